/** Headless Chromium, driven through its DevTools protocol. */
import { Buffer } from "node:buffer";
import assert from "node:assert/strict";
import { tempDir } from "../support/process.ts";
import { until } from "../support/signals.ts";

export const CHROMIUM_FLAGS = [
  "--headless",
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  // The page is on 127.0.0.1, and the browser has no business with any other host.
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  // Chromium's sandbox refuses to start as root.
  ...Deno.uid() === 0 ? ["--no-sandbox"] : [],
];

const CALL_FLAGS = [
  "--use-fake-device-for-media-stream",
  "--use-fake-ui-for-media-stream",
  "--allow-loopback-in-peer-connection",
  "--disable-features=WebRtcHideLocalIpsWithMdns,AudioServiceSandbox",
  "--disable-audio-output",
  "--remote-debugging-port=0",
  "--window-size=640,560",
];

/** Opens `url` in a browser whose microphone hears the WAV file `microphone`, over and over. */
export async function openPage(url, microphone) {
  const profile = tempDir();
  const own = [
    `--use-file-for-fake-audio-capture=${microphone}`,
    `--user-data-dir=${profile.path}`,
  ];
  const browser = new Deno.Command("chromium", {
    args: [...CHROMIUM_FLAGS, ...CALL_FLAGS, ...own, url],
    env: { PULSE_SERVER: "none" },
    stdout: "null",
    stderr: "piped",
    signal: AbortSignal.timeout(120_000),
  }).spawn();
  // Its helper processes hold the pipe, so this also waits until they have left the profile.
  const ended = browser.output();
  let page;
  await until(async () => {
    const ports = await Deno.readTextFile(`${profile.path}/DevToolsActivePort`).catch(() => "");
    const list = ports && await (await fetch(`http://127.0.0.1:${parseInt(ports)}/json`)).json();
    return page = list && list.find((target) => target.url === url);
  });

  const socket = new WebSocket(page.webSocketDebuggerUrl);
  const waiting = [];
  socket.onmessage = ({ data }) => ((reply) => waiting[reply.id]?.(reply))(JSON.parse(data));
  const closed = new Promise((resolve) => socket.onclose = resolve);
  await new Promise((resolve) => socket.onopen = resolve);
  const ask = async (method, params) => {
    const { result, error } = await new Promise((resolve) =>
      socket.send(JSON.stringify({ id: waiting.push(resolve) - 1, method, params }))
    );
    assert(!error && !result.exceptionDetails, JSON.stringify(error ?? result.exceptionDetails));
    return result;
  };
  const evaluate = async (expression) => {
    const options = { awaitPromise: true, returnByValue: true, userGesture: true };
    return (await ask("Runtime.evaluate", { expression, ...options })).result.value;
  };
  await until(() => evaluate("!!document.querySelector('button')?.onclick").catch(() => false));
  return {
    evaluate,
    press: () => evaluate("document.querySelector('button').click()"),
    /** The loudest frequency in what the page's audio element plays, or 0 if it is quiet. */
    pitch: () =>
      evaluate(`(() => {
        const { srcObject, paused } = document.querySelector("audio");
        if (!srcObject || paused) return 0;
        if (globalThis.ear?.stream !== srcObject) {
          const context = new AudioContext();
          globalThis.ear = Object.assign(context.createAnalyser(), { stream: srcObject });
          context.createMediaStreamSource(srcObject).connect(ear);
        }
        const levels = new Float32Array(ear.frequencyBinCount);
        ear.getFloatFrequencyData(levels);
        const peak = Math.max(...levels);
        return peak < -55 ? 0 : levels.indexOf(peak) * ear.context.sampleRate / ear.fftSize;
      })()`),
    screenshot: async () => Buffer.from((await ask("Page.captureScreenshot")).data, "base64"),
    async [Symbol.asyncDispose]() {
      browser.kill();
      await Promise.all([ended, closed]);
      profile[Symbol.dispose]();
    },
  };
}

import assert from "node:assert/strict";
import { answerRequest } from "../../src/webrtc/mod.ts";
import { ffmpeg, MAIN, toneFile } from "../cli/support.ts";
import { succeed, tempDir } from "../support/process.ts";
import { channel, pause, shorts, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import {
  connect,
  MONO,
  readShorts,
  serve,
  startProgram,
  tone,
  toneLength,
} from "../webrtc/support.ts";
import { openPage } from "./browser.ts";

const hears = (page, frequency) => until(async () => Math.abs(await page.pitch() - frequency) < 30);
const shows = (page, text) =>
  until(async () => (await page.evaluate("document.body.innerText")).includes(text));

/** A browser takes a steady tone for noise and removes it, so this one comes in bursts. */
async function bursts(dir, frequency, on, period) {
  const signal = `0.4*sin(2*PI*${frequency}*t)*lt(mod(t\\,${period})\\,${on})`;
  await ffmpeg(["-f", "lavfi", "-i", `aevalsrc=${signal}:s=48000:d=${period}`, `${dir}/in.wav`]);
  return `${dir}/in.wav`;
}

Deno.test("Chromium presses the button of answer, and each side hears the other's tone", async () => {
  using dir = tempDir();
  await using server = await startSoundServer();
  await succeed("pactl", ["load-module", "module-null-sink", "sink_name=room", "norewinds=1"]);
  await succeed("pactl", ["set-default-source", "room.monitor"]);
  await succeed("pactl", ["set-default-sink", "speaker"]);
  const ear = await server.listen();
  const args = ["-d", "room", "--latency-msec=20", await toneFile(`${dir.path}/a.wav`, [1000], 90)];
  await using _voice = new Deno.Command("paplay", { args }).spawn();
  await using command = await startProgram([...MAIN, "answer", "--json"]);
  const { url } = JSON.parse(command.firstLine);
  await using page = await openPage(url, await bursts(dir.path, 500, 0.3, 0.5));

  await shows(page, "Not connected");
  await page.press();
  await shows(page, "Connected");
  await hears(page, 1000);
  await pause(2000);
  await until(() =>
    page.evaluate("[...document.querySelectorAll('meter')].every((m) => m.value > 0.3)")
  );
  const screenshot = Deno.env.get("TEST_SCREENSHOT");
  if (screenshot) await Deno.writeFile(screenshot, await page.screenshot());
  await page.press();
  await until(() => command.stderr.includes("a call has ended"));
  const heard = channel(shorts(await ear.stop()), 0);
  assert(toneLength(heard, 500, 48000, 1000) > 500, `${toneLength(heard, 500, 48000, 1000)} ms`);

  // A second call works too, and the page tells when the command has gone.
  await page.press();
  await shows(page, "Connected");
  assert.equal((await command.interrupt()).code, 130);
  await until(async () => !(await page.evaluate("document.body.innerText")).includes("Connected"));
});

Deno.test("the example agent says a browser's words back", async () => {
  using dir = tempDir();
  const example = import.meta.resolve("../../examples/browser_agent.ts");
  const flags = /deno run (.*) examples\//.exec(await Deno.readTextFile(new URL(example)))[1];
  await using agent = await startProgram(["run", ...flags.split(" "), example]);
  await using page = await openPage(agent.firstLine, await bursts(dir.path, 700, 0.5, 3));
  await page.press();
  await hears(page, 700);
  await until(() => agent.stdout.includes("Spoke for"));
});

Deno.test("Chromium connects whatever else it offers, and its reports and hang-up arrive", async () => {
  using dir = tempDir();
  await using sessions = new AsyncDisposableStack();
  let session;
  await using server = serve(async (request) => {
    const html = "<button onclick=0></button><audio autoplay></audio>";
    if (request.method === "GET") {
      return new Response(html, { headers: { "content-type": "text/html" } });
    }
    const answered = await answerRequest(request, { format: MONO, host: "127.0.0.1" });
    session = sessions.use(answered.session);
    return answered.response;
  });
  await using page = await openPage(`${server.url}/`, await bursts(dir.path, 500, 0.3, 0.5));
  const onlyG711 = `audio.setCodecPreferences(RTCRtpReceiver.getCapabilities("audio").codecs
    .filter(({ mimeType }) => mimeType === "audio/PCMA"))`;
  for (
    const [bundlePolicy, before, after] of [
      ["balanced", 'call.addTransceiver("video")', 'call.createDataChannel("chat")'],
      ["max-bundle", "", 'call.addTransceiver("video"); call.createDataChannel("chat")'],
      ["max-bundle", 'call.addTransceiver("video")', ""],
      ["balanced", "", onlyG711],
    ]
  ) {
    await page.evaluate(`(async () => {
      const call = globalThis.call = new RTCPeerConnection({ bundlePolicy: "${bundlePolicy}" });
      const microphone = await navigator.mediaDevices.getUserMedia({ audio: true });
      ${before};
      const audio = call.addTransceiver(microphone.getAudioTracks()[0]);
      ${after};
      document.querySelector("audio").srcObject = new MediaStream([audio.receiver.track]);
      await call.setLocalDescription();
      const response = await fetch("/", { method: "POST", body: call.localDescription.sdp });
      await call.setRemoteDescription({ type: "answer", sdp: await response.text() });
    })()`);
    session.output.play(tone(1500, 30_000)).catch(() => {});
    await hears(page, 1500);
    await until(() => session.stats.received > 10 && session.stats.roundTripTime !== null);
    assert.equal(session.stats.ignored, 0);
    await page.evaluate("call.close()");
    await session.finished;
  }
});

Deno.test("a caller does not hear their own voice from a speaker beside the microphone", async () => {
  const speech = await succeed("espeak-ng", [
    "--stdout",
    "This sentence comes out of the speaker and into the microphone. ".repeat(2),
  ]);
  const voice = await ffmpeg(
    ["-i", "-", "-af", "volume=0.5", "-ar", "48000", "-f", "s16le", "-"],
    speech.stdout,
  );
  await using server = await startSoundServer();
  const ear = await server.listen();
  const levels = [];
  for (const options of [{ echoCancellation: false }, {}]) {
    await using call = await connect({ devices: true, ...options });
    const heard = readShorts(call.caller.input.readable);
    await until(() => call.caller.stats.received > 0);
    await call.caller.output.play(voice);
    await call.caller.close();
    const end = (await heard).slice(-3 * 48000);
    levels.push(10 * Math.log10(1 + end.reduce((sum, x) => sum + x * x, 0) / end.length));
  }
  await ear.stop();
  assert(levels[0] > 50 && levels[1] < levels[0] - 15, String(levels));
});

Deno.test("a session whose peer vanishes is freed", async () => {
  let session;
  await using server = serve(async (request) => {
    const answered = await answerRequest(request);
    session ??= answered.session;
    return answered.response;
  });
  const args = [...MAIN, "send", "mic", server.url, "--provider", "virtual"];
  const caller = new Deno.Command(Deno.execPath(), { args }).spawn();
  await until(() => session?.stats.received > 0);
  caller.kill("SIGKILL");
  await caller.status;
  await assert.rejects(session.finished, { code: "network", message: /has not answered/ });
});

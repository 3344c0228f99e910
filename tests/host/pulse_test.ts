// The PulseAudio provider, and the engine's blocking loop on it. tests/device has its contract.
import assert from "node:assert/strict";
import { audioFormat, openOutput, priorityInfo } from "../../mod.ts";
import { Engine } from "../../src/engine/engine.ts";
import { Speaker } from "../../src/engine/speaker.ts";
import { chooseDevice } from "../../src/host/choose.ts";
import { pulseProvider } from "../../src/host/pulse/provider.ts";
import { receiveRtp, sendRtp } from "../../src/live/mod.ts";
import { Inbox, Outbox } from "../../src/thread/mailbox.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import {
  channel,
  levelAt,
  marked,
  S16,
  shorts,
  tones,
  trimmed,
  until,
} from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { bytesOf } from "../support/streams.ts";

const MAIN = import.meta.resolve("../../src/cli/main.ts");
const PRELUDE = `
  import assert from "node:assert/strict";
  import { openOutput, openRenderer } from "${import.meta.resolve("../../mod.ts")}";
  const format = ${JSON.stringify(S16)};
  const module = (code) => "data:text/javascript," + encodeURIComponent(code);
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  /** The 41st field of a thread's status is its policy, which is 0 for a normal one. */
  const realTimeThreads = () => [...Deno.readDirSync("/proc/self/task")].filter(({ name }) =>
    Deno.readTextFileSync("/proc/self/task/" + name + "/stat").split(") ")[1].split(" ")[38] !== "0"
  ).length;`;
const script = (code, env) =>
  succeed("timeout", ["30", Deno.execPath(), "eval", PRELUDE + code], { env });

Deno.test("it is the default where a server answers, unless SDL is told to use another driver", async () => {
  await using server = await startSoundServer();
  const chosen = async (driver, device) => {
    Deno.env.set("SDL_AUDIODRIVER", driver);
    return (await chooseDevice("output", { device })).provider.name;
  };
  for (const driver of ["", "pulseaudio", "pipewire"]) assert.equal(await chosen(driver), "pulse");
  for (const driver of ["dummy", "alsa"]) assert.equal(await chosen(driver), "sdl2");
  await server.kill();
  assert.equal(await chosen(""), "sdl2");
});

Deno.test("its devices have the names that SDL2 gives them", async () => {
  await using _server = await startSoundServer();
  const twin = ["load-module", "module-null-sink", "sink_properties=device.description=speaker"];
  await succeed("pactl", twin);
  const names = async (provider) => {
    const { text } = await succeed(Deno.execPath(), [
      "run",
      "-A",
      MAIN,
      "devices",
      "--json",
      "--provider",
      provider,
    ]);
    return JSON.parse(text).map(({ kind, name }) => `${kind} ${name}`).sort();
  };
  assert.deepEqual(await names("pulse"), [
    "input microphone",
    "output speaker",
    "output speaker (2)",
  ]);
  assert.deepEqual(await names("pulse"), await names("sdl2"));
});

Deno.test("with SDL2 and OpenAL absent, a file is heard bit for bit", async () => {
  await using server = await startSoundServer();
  using dir = tempDir();
  const signal = marked(2 * 30011);
  const path = `${dir.path}/noise.wav`;
  await succeed("ffmpeg", ["-f", "s16le", "-ar", "48000", "-ac", "2", "-i", "-", path], {
    input: bytesOf(signal),
  });
  const ear = await server.listen();
  const env = { AUDIOPIPE_SDL2_PATH: "/nowhere", AUDIOPIPE_OPENAL_PATH: "/nowhere" };
  await succeed(Deno.execPath(), ["run", "-A", MAIN, "play", path], { env });
  assert.deepEqual(trimmed(shorts(await ear.stop())), signal);
});

for (const provider of ["pulse", "sdl2"]) {
  for (const mode of ["queue", "callback"]) {
    Deno.test(`${provider}, ${mode}: what was written sounds while the main thread never yields`, async () => {
      await using server = await startSoundServer();
      const ear = await server.listen();
      await script(`
        const options = { provider: "${provider}", mode: "${mode}", latency: 100, periodFrames: 2048 };
        const writer = (await openOutput({ format, ...options })).writable.getWriter();
        for (let count = 0; count < 4; count++) writer.write(new Int16Array(2 * 7200).fill(1000));
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1500);
        Deno.exit();`);
      const heard = shorts(await ear.stop()).filter((sample) => sample > 0).length / 2;
      // Callback mode fades into the silence that follows.
      assert(heard >= 4 * 7200 && heard < 4 * 7200 + 480, `${heard}`);
    });
  }
}

Deno.test("the engine takes the priority that priorityInfo tells, unless it is told not to", async () => {
  await using _server = await startSoundServer();
  const count = async (options, env) => {
    const { text } = await script(
      `await using _ = await openRenderer(module("export function render() {}"), ${options});
      console.log(realTimeThreads());`,
      env,
    );
    return Number(text);
  };
  // The second is its watchdog.
  assert.equal(await count("{}"), (await priorityInfo()).realtime ? 2 : 0);
  assert.equal(await count("{ realtime: false }"), 0);
  assert.equal(await count("{}", { AUDIOPIPE_REALTIME: "0" }), 0);
  const { text } = await run(Deno.execPath(), ["run", "-A", MAIN, "doctor"], {
    env: { AUDIOPIPE_REALTIME: "0" },
  });
  assert.match(text, /^Priority: normal\. AUDIOPIPE_REALTIME=0/m);
});

for (const provider of ["pulse", "sdl2"]) {
  Deno.test(`${provider}: a render module that spins loses real time, and closing reports it`, async () => {
    await using _server = await startSoundServer();
    await script(`
      const spinning = "let stuck; export const onMessage = () => stuck = true; " +
        "export function render(_, context) { if (stuck) for (context.postMessage(0);;); }";
      const spins = Promise.withResolvers();
      const renderer = await openRenderer(module(spinning), { provider: "${provider}", onMessage: spins.resolve });
      const { finished } = renderer;
      renderer.postMessage(0);
      await spins.promise;
      while (realTimeThreads() > 1) await pause(20);
      await renderer.close();
      await assert.rejects(finished, { code: "render-failed", message: /endless loop/ });`);
  });
}

for (const host of ["127.0.0.1", "[::1]"]) {
  Deno.test(`a call on ${host} carries a tone, and outlives a restart of the server`, async () => {
    await using server = await startSoundServer();
    const options = { provider: "pulse", reopen: true };
    await using receiver = await receiveRtp(`rtp://${host}:0`, options);
    const url = `rtp://${host}:${receiver.port}`;
    await assert.rejects(receiveRtp(url, options), { code: "network", message: /in use/ });
    await using microphone = await sendRtp(url, "mic", options);
    await until(() => receiver.stats.received > 5);
    await server.kill();
    await server.start();
    const ear = await server.listen();
    const { sent } = microphone.stats;
    await until(() => microphone.stats.sent > sent + 5);
    await microphone.close();

    const readable = ReadableStream.from([tones([500, 500], 24000, 48000)]);
    await (await sendRtp(url, { format: S16, readable })).finished;
    const heard = channel(trimmed(shorts(await ear.stop()), 2, 500), 0);
    const levels = [0, 1, 2, 3].map((part) =>
      levelAt(heard.slice(4800 * part, 4800 * part + 960), 500, 48000)
    );
    const expected = levelAt(tones([500], 960, 48000), 500, 48000);
    assert(Math.max(...levels) > 0.9 * expected, `${levels}`);
  });
}

Deno.test("a receiver opens its device again while packets keep coming", async () => {
  await using server = await startSoundServer();
  await using receiver = await receiveRtp("rtp://127.0.0.1:0", { reopen: true });
  const readable = new ReadableStream({ pull: (stream) => stream.enqueue(marked(2 * 4800)) });
  const url = `rtp://127.0.0.1:${receiver.port}`;
  await using _sender = await sendRtp(url, { format: S16, readable }, { frameDuration: 2.5 });
  await until(() => receiver.stats.received > 5);
  await server.kill();
  await server.start();
  await until(async () => (await succeed("pactl", ["list", "short", "sink-inputs"])).text !== "");
  const { received } = receiver.stats;
  await until(() => receiver.stats.received > received + 100);
  await receiver.close();
  await receiver.finished;
});

Deno.test("an engine that cannot block for a while still comes back to its speaker in time", async () => {
  await using _server = await startSoundServer();
  const outbox = new Outbox(new MessageChannel(), true, () => {});
  const engine = new Engine(pulseProvider, assert.ifError, new Inbox(outbox.end, () => undefined));
  engine.hold(new Promise(() => {}));
  const format = audioFormat(S16);
  const speaker = await Speaker.open(engine, { format, read: (_out, frames) => frames }, {
    request: { device: null, format, period: 5 },
    callback: true,
    volume: 1,
    pace: () => ({ depth: 20, lookahead: 20, guard: 0, reserve: 0, smooth: false }),
  });
  const wait = speaker.turn(performance.now());
  await speaker.close();
  engine[Symbol.dispose]();
  outbox.close();
  assert(wait < 20, `${wait}`);
});

Deno.test("a server that hangs up while it is being connected to is given as the cause", async () => {
  await using server = await startSoundServer();
  server.freeze(true);
  const refused = assert.rejects(openOutput({ format: S16, provider: "pulse" }), {
    code: "device-not-found",
    message: /Connection terminated/,
  });
  // By the first timer, the connection has been made and waits for its answer.
  await new Promise((resolve) => setTimeout(resolve));
  await server.kill();
  await refused;
});

Deno.test("a native socket still needs --allow-net", async () => {
  await using _server = await startSoundServer();
  const input = new TextEncoder().encode(`
    import { receiveRtp, sendRtp } from "${import.meta.resolve("../../src/live/mod.ts")}";
    for (const open of [() => receiveRtp("rtp://127.0.0.1:0"), () => sendRtp("rtp://127.0.0.1:9", "mic")]) {
      await open().then((session) => session.close(), (error) => console.log(error.code));
    }`);
  const { text } = await succeed(Deno.execPath(), [
    "run",
    "--no-prompt",
    "--allow-read",
    "--allow-ffi",
    "-",
  ], { input });
  assert.equal(text, "permission-denied\n".repeat(2));
});

Deno.test("the user's PULSE_LATENCY_MSEC neither holds a short sound back nor is lost", async () => {
  await using _server = await startSoundServer();
  Deno.env.set("PULSE_LATENCY_MSEC", "300");
  try {
    await using output = await openOutput({ format: S16, provider: "pulse" });
    await output.writable.getWriter().write(marked(2 * 480));
    await until(() => output.playedFrames === 480);
    assert.equal(Deno.env.get("PULSE_LATENCY_MSEC"), "300");
  } finally {
    Deno.env.delete("PULSE_LATENCY_MSEC");
  }
});

Deno.test("a server that hangs fails an open, or leaves it to the signal", async () => {
  await using server = await startSoundServer();
  server.freeze(true);
  await script(`
    await assert.rejects(openOutput({ format, signal: AbortSignal.timeout(100) }), { name: "TimeoutError" });
    await assert.rejects(openOutput({ format }), { code: "device-failed", message: /did not answer/ });`);
});

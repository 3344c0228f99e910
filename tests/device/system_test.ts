// Whole processes beside a real sound server, or with none.
import assert from "node:assert/strict";
import { audioFormat, openInput, openOutput, openRenderer } from "../../mod.ts";
import { sdlProvider } from "../../src/host/sdl/provider.ts";
import { run, succeed } from "../support/process.ts";
import { channel, marked, S16, shorts, tones, trimmed, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { bytesOf, readAll } from "../support/streams.ts";

const PRELUDE = `
  import assert from "node:assert/strict";
  import * as audiopipe from ${JSON.stringify(import.meta.resolve("../../mod.ts"))};
  const { openInput, openOutput, openRenderer } = audiopipe;
  const format = ${JSON.stringify(S16)};
  const tone = ${JSON.stringify(import.meta.resolve("./tone_module.ts"))};
  const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const sound = (ms) => new Int16Array(96 * ms).fill(3000);
`;
const PATHS = ["pulse", "sdl2"].flatMap((
  provider,
) => [[provider, "queue"], [provider, "callback"]]);
const script = (code, env) => succeed(Deno.execPath(), ["eval", PRELUDE + code], { env });

for (const mode of ["queue", "callback"]) {
  Deno.test(`${mode}: 5.1 lands on the right speakers of a six-channel card`, async () => {
    await using server = await startSoundServer({ channels: 6 });
    const ear = await server.listen();
    const hertz = { FL: 300, FR: 500, FC: 700, LFE: 80, BL: 1100, BR: 1300 };
    const layout = ["FL", "FC", "FR", "BL", "BR", "LFE"];
    const format = { ...S16, channels: 6, layout };
    const output = await openOutput({ format, mode, periodFrames: 2048 });
    await ReadableStream.from([tones(layout.map((at) => hertz[at]), 9600, 48000)]).pipeTo(
      output.writable,
    );
    const heard = shorts(await ear.stop());
    // A loaded machine can starve the sound server, which then puts silence in between.
    Object.values(hertz).forEach((frequency, index) => {
      const expected = tones([frequency], 9600, 48000).filter(Boolean);
      assert(channel(heard, index, 6).filter(Boolean).join() === expected.join(), `${index}`);
    });
  });
}

for (const [provider, mode] of PATHS) {
  Deno.test(`${provider}, ${mode}: a program that never closes exits by itself, or when it says so`, async () => {
    await using _server = await startSoundServer();
    const endings = [["", 0], ["Deno.exit(3);", 3], ["throw 0;", 1], ["Promise.reject(0);", 1]];
    for (const [ending, expected] of endings) {
      const { code, stderr } = await run(Deno.execPath(), [
        "eval",
        `${PRELUDE}
        const provider = "${provider}";
        const output = await openOutput({ format, provider, mode: "${mode}", latency: 5 });
        await openInput({ provider });
        await openRenderer(tone, { provider, periodFrames: 64 });
        await output.writable.getWriter().write(sound(50));
        ${ending}`,
      ]);
      assert.equal(code, expected, stderr);
    }
  });
}

for (const mode of ["queue", "callback"]) {
  Deno.test(`${mode}: SDL2 goes on beside a game, whichever starts or stops first`, async () => {
    await using _server = await startSoundServer();
    await script(
      `
      const { symbols: sdl } = Deno.dlopen("libSDL2-2.0.so.0", {
        SDL_Init: { parameters: ["u32"], result: "i32" },
        SDL_WasInit: { parameters: ["u32"], result: "u32" },
        SDL_Quit: { parameters: [], result: "void" },
      });
      const VIDEO = 0x20, AUDIO = 0x10;
      const open = () => openOutput({ format, mode: "${mode}", latency: 100, provider: "sdl2" });
      const play = (output) => ReadableStream.from([sound(400)]).pipeTo(output.writable);

      for (const flags of [VIDEO, VIDEO | AUDIO]) {
        assert.equal(sdl.SDL_Init(flags), 0);
        await play(await open());
        assert.equal(sdl.SDL_WasInit(VIDEO | AUDIO), flags);
        sdl.SDL_Quit();
      }
      const [output, input] = [await open(), await openInput({ provider: "sdl2" })];
      const played = play(output);
      assert.equal(sdl.SDL_Init(VIDEO), 0);
      await pause(100);
      sdl.SDL_Quit();
      await played;
      assert.equal(output.playedFrames, 400 * 48);
      assert((await input.readable.getReader().read()).value.length > 0);
      await input.close();
      assert.equal(sdl.SDL_WasInit(0), 0);
    `,
      { SDL_VIDEODRIVER: "dummy" },
    );
  });
}

for (const [provider, mode] of PATHS) {
  // Each callback round starts two Workers.
  const rounds = mode === "queue" ? 100 : 24;
  Deno.test(`${provider}, ${mode}: opening and closing leaves no thread, file or handle`, async () => {
    await using _server = await startSoundServer();
    await script(`
      import { openHandles } from ${JSON.stringify(import.meta.resolve("../../ffi/handles.ts"))};
      // The runtime's own pool grows and shrinks as it likes.
      const threads = () => [...Deno.readDirSync("/proc/self/task")]
        .map(({ name }) => Deno.readTextFileSync("/proc/self/task/" + name + "/comm"))
        .filter((name) => /^(SDL|Pulse|worker-)/.test(name));
      const files = () => [...Deno.readDirSync("/proc/self/fd")].length;
      const provider = "${provider}";
      const open = () => openOutput({ format, provider, mode: "${mode}", latency: 10 });
      const first = await open();
      // Plain queue playback on PulseAudio needs no thread at all.
      assert.equal(threads().length > 0, ${provider === "sdl2" || mode === "callback"});
      await first.writable.getWriter().write(sound(2));
      await Promise.all([first.close(), (await openInput({ provider })).close()]);
      await pause(200);
      const before = files();
      for (let round = 0; round < ${rounds}; round += 4) {
        await Promise.all([open, open, open, open].map(async (open) => {
          const output = await open();
          output.writable.getWriter().write(sound(2));
          await Promise.all([output.close(), output.close(), (await openInput({ provider })).close()]);
        }));
      }
      await pause(500);
      assert.deepEqual([threads(), openHandles()], [[], 0]);
      assert(files() <= before + 4);
    `);
  });
}

Deno.test("a card of another rate and depth gets our conversion, at its own rate", async () => {
  await using server = await startSoundServer({ rate: 44100, format: "float32le" });
  const ear = await server.listen();
  const output = await openOutput({ format: S16, periodFrames: 2048 });
  assert.deepEqual([output.deviceFormat.sampleRate, output.deviceFormat.sampleFormat], [
    44100,
    "f32",
  ]);
  await ReadableStream.from([marked(2 * 9600)]).pipeTo(output.writable);
  assert.equal(trimmed(new Float32Array((await ear.stop()).buffer)).length, 2 * 8820);
});

Deno.test("a render module sounds on while the main thread is blocked", async () => {
  await using _server = await startSoundServer();
  await script(`
    const renderer = await openRenderer(tone);
    while (renderer.playedFrames === 0) await pause(5);
    for (const end = renderer.playedFrames + 9600; renderer.playedFrames < end;);
    // An error that the program survives must not leave the device paused.
    addEventListener("error", (event) => event.preventDefault());
    setTimeout(() => { throw 0; });
    await pause(50);
    for (const end = renderer.playedFrames + 4800; renderer.playedFrames < end;) await pause(5);
    renderer.postMessage({ stray: "left behind" });
    await assert.rejects(renderer.finished, /left behind/);
    await assert.rejects(openRenderer(tone + ".missing"), { code: "render-failed" });
  `);
});

for (const provider of ["pulse", "sdl2"]) {
  Deno.test(`${provider}: an abort, and the close of a renderer, end in a fade`, async () => {
    await using server = await startSoundServer();
    const options = { format: S16, provider, periodFrames: 2048 };
    const abort = (mode) => async () => {
      const output = await openOutput({ ...options, mode });
      const writer = output.writable.getWriter();
      const write = assert.rejects(writer.write(new Int16Array(2 * 480000).fill(16000)), /stop/);
      await until(() => output.playedFrames > 0);
      await Promise.all([writer.abort(new Error("stop")), write]);
    };
    const render = async () => {
      await using renderer = await openRenderer(
        "data:text/javascript,export const render = (samples) => samples.fill(0.5);",
        options,
      );
      await until(() => renderer.playedFrames > 0);
    };
    for (const sound of [abort("queue"), abort("callback"), render]) {
      const ear = await server.listen();
      await sound();
      const heard = trimmed(shorts(await ear.stop()));
      assert(heard[0] >= 16000 && heard.at(-1) < 200, `${heard.at(-1)}`);
    }
  });
}

Deno.test("a render module that never loads, or throws what cannot be cloned, hangs nothing", async () => {
  await using _server = await startSoundServer();
  const module = (code) => `data:text/javascript,${encodeURIComponent(code)}`;
  const signal = AbortSignal.timeout(200);
  await assert.rejects(openRenderer(module("await new Promise(() => {});"), { signal }), {
    name: "TimeoutError",
  });
  const odd = "export function render() { throw new Error('odd', { cause() {} }); }";
  await assert.rejects(openRenderer(module(odd)).then(({ finished }) => finished), {
    code: "render-failed",
    message: /render: odd/,
  });
});

Deno.test("a program that never closes exits, though its devices wait to be reopened", async () => {
  await script(`
    import { VirtualProvider } from ${
    JSON.stringify(import.meta.resolve("../../src/testing/mod.ts"))
  };
    const options = { provider: new VirtualProvider(), format, reopen: true };
    await Promise.all([openInput(options), openOutput(options)]);
    options.provider.unplug();
    await pause(250);
  `);
});

Deno.test("OpenAL loses nothing for a reader that lags by more than its own buffer", async () => {
  await using _server = await startSoundServer();
  const input = await openInput({ provider: "openal", format: S16, maxDelay: 60_000 });
  await until(() => input.delay > 0);
  const signal = marked(2 * 4800);
  await succeed("pacat", ["-d", "speaker", "--rate=48000"], { input: bytesOf(signal) });
  await until(() => input.delay > 12_000);
  await input.close();
  assert.deepEqual(trimmed(shorts(await readAll(input.readable))), signal);
});

Deno.test("SIGINT and SIGTERM still end a program that plays", async () => {
  await using _server = await startSoundServer();
  for (const signal of ["SIGINT", "SIGTERM"]) {
    const code = `
      const output = await openOutput({ format });
      Deno.kill(Deno.pid, "${signal}");
      await ReadableStream.from([sound(5000)]).pipeTo(output.writable);`;
    assert.equal((await run(Deno.execPath(), ["eval", PRELUDE + code])).signal, signal);
  }
});

Deno.test("a named output that is unplugged is lost, though the server lives", async () => {
  await using _server = await startSoundServer();
  const sink = ["module-null-sink", "sink_properties=device.description=headset", "norewinds=1"];
  const module = (await succeed("pactl", ["load-module", ...sink])).text.trim();
  const output = await openOutput({ format: S16, device: "headset" });
  const write = output.writable.getWriter().write(marked(2 * 48000 * 30));
  const lost = assert.rejects(write, { code: "device-lost" });
  await until(() => output.playedFrames > 0);
  await succeed("pactl", ["unload-module", module]);
  await lost;
});

Deno.test("without libpulse and SDL2, OpenAL plays; without all, the error says what to install", async () => {
  await using _server = await startSoundServer();
  const env = {
    AUDIOPIPE_PULSE_PATH: "/nowhere/libpulse.so",
    AUDIOPIPE_SDL2_PATH: "/nowhere/libSDL2.so",
  };
  await script(
    `await ReadableStream.from([sound(20)]).pipeTo((await openOutput({ format })).writable);`,
    env,
  );
  await script(
    `await assert.rejects(openOutput({ format }), { code: "library-missing", message: /apt install libsdl2/ });`,
    { ...env, AUDIOPIPE_OPENAL_PATH: "/nowhere/libopenal.so" },
  );
});

Deno.test("with no sound system the error says so, from either thread", async () => {
  const { stderr } = await script(
    `
    for (const mode of ["queue", "callback"]) {
      await assert.rejects(openOutput({ format, mode }), { code: "device-not-found", message: /no audio device.*\\(.+\\)/ });
    }`,
    { SDL_AUDIODRIVER: "pulseaudio", PULSE_SERVER: "unix:/nowhere" },
  );
  assert.equal(stderr, "");
});

Deno.test("a missing permission names its flag", async () => {
  for (
    const [flags, mode, flag] of [[[], "queue", "--allow-ffi"], [
      ["--allow-ffi"],
      "callback",
      "--allow-read",
    ]]
  ) {
    const code = `await assert.rejects(openOutput({ format, mode: "${mode}" }),
      { code: "permission-denied", message: /${flag}/ });`;
    const input = new TextEncoder().encode(PRELUDE + code);
    await succeed(Deno.execPath(), ["run", "--no-prompt", ...flags, "-"], { input });
  }
});

Deno.test("a reserve deepens PulseAudio's buffer under a short period, and leaves no variable", async () => {
  await using _server = await startSoundServer();
  const request = { device: null, format: audioFormat(S16), period: 1.5, reserve: 80 };
  const port = await sdlProvider.openOutput(request);
  await until(async () => {
    const { text } = await succeed("pactl", ["list", "sink-inputs"], { env: { LC_ALL: "C" } });
    return /Buffer Latency: (\d+)/.exec(text)[1] > 30_000;
  });
  assert.deepEqual([port.periodFrames, Deno.env.get("PULSE_LATENCY_MSEC")], [64, undefined]);
  await port.close();
});

// The SDL2 provider's ports. tests/peers/ runs this file again on sdl2-compat.
import assert from "node:assert/strict";
import { audioFormat, listDevices, openInput, openOutput } from "../../mod.ts";
import { sdlProvider } from "../../src/host/sdl/provider.ts";
import { run, succeed } from "../support/process.ts";
import { channel, levelAt, pause, S16, shorts, tones, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { bytesOf, concat } from "../support/streams.ts";

const provider = "sdl2";
const REQUEST = { device: null, format: audioFormat(S16), period: 3 };

const pactl = async (...args) => (await succeed("pactl", args, { env: { LC_ALL: "C" } })).text;

/** Adds an output and an input that are both called "headset". */
async function plugHeadset(...format) {
  // PulseAudio numbers sinks and sources apart, but SDL3 drops whichever device it finds first with
  // the number of one that is gone. This uses up the sink number that the microphone also has.
  await pactl("unload-module", (await pactl("load-module", "module-null-sink")).trim());
  const sink = ["sink_name=headset", "sink_properties=device.description=headset", "norewinds=1"];
  const module = (await pactl("load-module", "module-null-sink", ...sink, ...format)).trim();
  const source = ["source_name=boom", "source_properties=device.description=headset"];
  await pactl("load-module", "module-remap-source", "master=headset.monitor", ...source);
  return { module, unplug: () => pactl("unload-module", module) };
}

async function makeDefault(sink = "headset", source = "boom") {
  await pactl("set-default-sink", sink);
  await pactl("set-default-source", source);
}

/** A queue and a callback of each kind. */
async function openEveryPort(request) {
  const ports = await Promise.all([
    sdlProvider.openOutput(request),
    sdlProvider.openInput(request),
    ...["output", "input"].map((kind) => sdlProvider.openCallback(kind, request, () => () => {})),
  ]);
  return {
    statuses: () => [...new Set(ports.map((port) => port.status))].join(),
    [Symbol.asyncDispose]: () => Promise.all(ports.map((port) => port.close())),
  };
}

/** A deadlock stops a whole thread, so whatever risks one runs in a process of its own. */
async function assertExits(code, expected = 0) {
  const prelude = `
    import assert from "node:assert/strict";
    import { openOutput, openRenderer } from "${import.meta.resolve("../../mod.ts")}";
    import { sdlProvider } from "${import.meta.resolve("../../src/host/sdl/provider.ts")}";
    const [provider, request] = ${JSON.stringify([provider, REQUEST])};
    const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));`;
  const result = await run("timeout", ["30", Deno.execPath(), "eval", prelude + code]);
  assert.equal(result.code, expected, result.stderr);
}

Deno.test("a thread that serves callbacks may read a status, list, open and close", async () => {
  await using _server = await startSoundServer();
  await assertExits(`
    const calls = { output: 0, input: 0 };
    const ports = [];
    const areOpen = () => ports.every((port) => port.status === "open");
    for (const kind of ["output", "input"]) {
      ports.push(await sdlProvider.openCallback(kind, request, () => () => calls[kind] += areOpen()));
    }
    const render = () => openRenderer("data:text/javascript,export function render() {}", { provider });
    while (calls.output < 50 || calls.input < 50) await pause(5);
    for (let round = 0; round < 3; round++) {
      // This is long enough for SDL's threads to be waiting for their callbacks.
      for (const end = performance.now() + 120; performance.now() < end;) assert(areOpen());
      const [devices, ...others] = await Promise.all([
        sdlProvider.devices(), sdlProvider.openOutput(request), sdlProvider.openInput(request), render(),
      ]);
      assert.equal(devices.length, 2);
      await Promise.all(others.map((other) => other.close()));
    }
    await Promise.all(ports.map((port) => port.close()));`);
});

Deno.test("the status may be read while a queue is being replaced", async () => {
  await using _server = await startSoundServer();
  await assertExits(`
    const port = await sdlProvider.openOutput(request);
    port.write(new Uint8Array(4 * 4800));
    while (port.queuedFrames === 4800) await pause(5);
    port.replace(() => {
      for (const end = performance.now() + 120; performance.now() < end;) assert.equal(port.status, "open");
    });
    await port.close();`);
});

Deno.test("a program exits though a callback runs, never returns, or waits for its own thread", async () => {
  await using _server = await startSoundServer();
  const render = (body) =>
    `await new Promise((onMessage) => openRenderer(
      "data:text/javascript,export function render(_, { postMessage }) { postMessage(0); ${body} }",
      { provider, periodFrames: 64, onMessage },
    ));`;
  const here = `await sdlProvider.openCallback("output", request, () => () => {});
    for (const end = performance.now() + 50; performance.now() < end;);`;
  await assertExits(`${render("")} throw 0;`, 1);
  await assertExits(`${render("for (;;);")} Deno.exit(3);`, 3);
  await assertExits(`${render("")} ${here} Deno.exit(3);`, 3);
});

for (
  const [rate, channels, format] of [[8000, 1, "u8"], [22050, 2, "s16le"], [48000, 1, "s16le"]]
) {
  Deno.test(`a ${format} card of ${rate} Hz and ${channels} channels plays and captures`, async () => {
    await using _server = await startSoundServer({ rate, channels, format });
    const options = { provider, format: { ...S16, channels: 1 }, periodFrames: 2048 };
    const input = await openInput({ ...options, maxDelay: 20_000 });
    const chunks = [];
    const read = input.readable.pipeTo(new WritableStream({ write: (it) => void chunks.push(it) }));
    let loudFrames = 0;
    const listener = await sdlProvider.openCallback("input", REQUEST, (format) => (bytes) => {
      const samples = format.sampleFormat === "u8"
        ? Array.from(bytes, (it) => (it - 128) << 8)
        : shorts(bytes);
      const loud = samples.filter((sample) => Math.abs(sample) > 4000);
      loudFrames += loud.length / format.channels * 48000 / format.sampleRate;
    });
    await until(() => chunks.length > 0);
    for (const mode of ["queue", "callback"]) {
      const output = await openOutput({ ...options, mode });
      await ReadableStream.from([new Int16Array(9600).fill(8000)]).pipeTo(output.writable);
    }
    await until(() => shorts(concat(chunks)).slice(-4800).every((it) => Math.abs(it) < 1000));
    await Promise.all([input.close(), listener.close(), read]);
    const queued = shorts(concat(chunks)).filter((sample) => sample > 4000).length;
    for (const frames of [queued, loudFrames]) assert(Math.abs(frames - 19200) < 100, `${frames}`);
  });
}

for (const [event, device] of [["its device is unplugged", "headset"], ["its server dies", null]]) {
  Deno.test(`every kind of port is lost when ${event}, and not before`, async () => {
    await using server = await startSoundServer();
    const { unplug } = await plugHeadset();
    await using ports = await openEveryPort({ ...REQUEST, device });
    await pause(500);
    assert.equal(ports.statuses(), "open");
    await (device ? unplug() : server.kill());
    await until(() => ports.statuses() === "lost");
    await assert.rejects(sdlProvider.openOutput({ ...REQUEST, device }), { name: "AudioError" });
  });
}

Deno.test("a port is lost and closes though its server dies during a callback", async () => {
  await using server = await startSoundServer();
  let killed;
  const kill = () => {
    killed = server.kill();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
  };
  const port = await sdlProvider.openCallback("input", REQUEST, () => () => killed ?? kill());
  await until(() => port.status === "lost");
  await killed;
  await server.start();
  // While that port is open, another may be refused, but must not be deaf.
  const early = await sdlProvider.openInput(REQUEST).catch(() => null);
  await port.close();
  const next = early ?? await sdlProvider.openInput(REQUEST);
  await until(() => next.queuedFrames > 0);
  await next.close();
});

Deno.test("a port is lost though its thread never yields, and a game keeps its events", async () => {
  await using _server = await startSoundServer();
  const { module } = await plugHeadset();
  await assertExits(`
    const { symbols: sdl } = Deno.dlopen(${JSON.stringify(sdlProvider.describe().path)}, {
      SDL_PushEvent: { parameters: ["buffer"], result: "i32" },
      SDL_HasEvent: { parameters: ["u32"], result: "i32" },
    });
    const USER_EVENT = 0x8000;
    const port = await sdlProvider.openOutput({ ...request, device: "headset" });
    assert.equal(sdl.SDL_PushEvent(Uint32Array.of(USER_EVENT, ...Array(13).fill(0))), 1);
    new Deno.Command("pactl", { args: ["unload-module", "${module}"] }).outputSync();
    const nap = new Int32Array(new SharedArrayBuffer(4));
    while (port.status === "open") Atomics.wait(nap, 0, 0, 5);
    assert.deepEqual([port.status, sdl.SDL_HasEvent(USER_EVENT)], ["lost", 1]);
    await port.close();`);
});

Deno.test("an output is lost though the microphone has the same number on the server", async () => {
  await using _server = await startSoundServer();
  const sink = ["module-null-sink", "norewinds=1", "sink_properties=device.description=headset"];
  const module = (await pactl("load-module", ...sink)).trim();
  await assertExits(`
    // Which device SDL3 finds first depends on its ids. After one listing it is the microphone.
    await sdlProvider.devices();
    const port = await sdlProvider.openOutput({ ...request, device: "headset" });
    await pause(300);
    assert.equal(port.status, "open");
    await new Deno.Command("pactl", { args: ["unload-module", "${module}"] }).output();
    for (let look = 0; look < 600 && port.status === "open"; look++) await pause(5);
    assert.equal(port.status, "lost");
    await port.close();`);
});

Deno.test("default ports are not lost when another device takes over", async () => {
  await using _server = await startSoundServer();
  const { unplug } = await plugHeadset();
  await makeDefault();
  await using ports = await openEveryPort(REQUEST);
  await unplug();
  for (let look = 0; look < 16; look++, await pause(50)) assert.equal(ports.statuses(), "open");
});

Deno.test("sound goes on whole when the default devices change to another format", async () => {
  await using _server = await startSoundServer({ rate: 44100, channels: 1 });
  await plugHeadset("rate=96000", "channels=2");
  const options = { provider, format: S16, periodFrames: 4096 };
  await using input = await openInput({ ...options, maxDelay: 20_000 });
  await using output = await openOutput(options);
  const written = output.writable.getWriter().write(
    bytesOf(tones([1000, 1000], 30 * 48000, 48000)),
  );
  await until(() => output.playedFrames > 0);
  await makeDefault();
  const movedAt = output.playedFrames;
  const chunks = [];
  const read = input.readable.pipeTo(new WritableStream({ write: (it) => void chunks.push(it) }));
  const latestLevel = () =>
    levelAt(channel(shorts(concat(chunks)).slice(-2 * 14400), 0), 1000, 48000);
  await until(() => output.playedFrames > movedAt + 48000 && latestLevel() > 7800);
  output.clear();
  await Promise.all([written, input.close(), read]);
});

Deno.test("the one default of each kind is the server's, and any listed name opens", async () => {
  await using _server = await startSoundServer();
  await plugHeadset();
  const defaults = async () => (await listDevices({ provider })).filter((it) => it.isDefault);
  for (const names of [["headset", "microphone"], ["speaker", "headset"]]) {
    await makeDefault(names[0], names[1].replace("headset", "boom"));
    assert.deepEqual((await defaults()).map(({ name }) => name), names);
  }
  // SDL lists no monitor.
  await makeDefault("speaker", "speaker.monitor");
  const [output, input, ...others] = await defaults();
  assert.deepEqual([output.kind, input.kind, others], ["output", "input", []]);
  await (await openInput({ provider, device: input.name })).close();
});

Deno.test("a port tells the period that it is served at, beside one with a longer period", async () => {
  await using _server = await startSoundServer();
  const slow = await sdlProvider.openOutput({ ...REQUEST, periodFrames: 8192 });
  const port = await sdlProvider.openOutput(REQUEST);
  port.write(new Uint8Array(4 * 48000));
  let least = Infinity;
  for (let before = 48000; before > 24000; await pause(1)) {
    const queued = port.queuedFrames;
    if (queued < before) least = Math.min(least, before - queued);
    before = queued;
  }
  await Promise.all([slow.close(), port.close()]);
  assert(least <= 4 * port.periodFrames, `${least} frames in a turn of ${port.periodFrames}`);
});

Deno.test("each port that asks for a reserve gets it from PulseAudio", async () => {
  await using _server = await startSoundServer();
  const holder = await sdlProvider.openInput(REQUEST);
  for (let round = 0; round < 2; round++) {
    const port = await sdlProvider.openOutput({ ...REQUEST, reserve: 80 });
    await until(async () =>
      /Buffer Latency: (\d+)/.exec(await pactl("list", "sink-inputs"))[1] > 30_000
    );
    await port.close();
  }
  await holder.close();
});

Deno.test("a callback gets whole periods, whatever lengths SDL asks for", async () => {
  await using _server = await startSoundServer();
  const lengths = [512, 1920, 4, 508, 512, 100, 2048, 540];
  const sound = Uint8Array.from({ length: 12 * 512 }, (_, index) => index % 251);
  for (const kind of ["output", "input"]) {
    // No driver here changes its length, so the test takes SDL's place.
    const { threadSafe } = Deno.UnsafeCallback;
    let serve, closing = false;
    Deno.UnsafeCallback.threadSafe = (shape, callback) => {
      serve = callback;
      return threadSafe(shape, (...args) => void (closing && callback(...args)));
    };
    const source = sound.slice();
    const target = new Uint8Array(sound.length);
    let moved = 0;
    const port = await sdlProvider.openCallback(kind, REQUEST, () => (bytes) => {
      if (kind === "output") bytes.set(source.subarray(moved, moved + 512));
      else target.set(bytes, moved);
      moved += bytes.length === 512 ? 512 : NaN;
    }).finally(() => Deno.UnsafeCallback.threadSafe = threadSafe);
    const native = kind === "output" ? target : source;
    lengths.reduce(
      (
        at,
        length,
      ) => (serve(null, Deno.UnsafePointer.of(native.subarray(at)), length), at + length),
      0,
    );
    closing = true;
    await port.close();
    assert.deepEqual([moved, target], [sound.length, sound]);
  }
});

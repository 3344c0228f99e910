// What holds for every provider in each mode. The real ones play to a sound server.
import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { listDevices, openInput, openOutput, openRenderer } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { succeed } from "../support/process.ts";
import {
  channel,
  levelAt,
  marked,
  pause,
  S16,
  shorts,
  tones,
  trimmed,
  until,
} from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { bytesOf, concat, cut } from "../support/streams.ts";

function virtualCard(strip) {
  const card = new VirtualProvider({ periodFrames: 512 });
  const bare = {
    name: "a provider of the user's, with only what the contract demands",
    devices: () => card.devices(),
    openInput: (request) => card.openInput(request),
    openOutput: async (request) => {
      const port = await card.openOutput(request);
      return port && Object.assign(port, { replace: undefined });
    },
  };
  return {
    provider: strip ? bare : card,
    listen: () => ({ stop: () => card.played }),
    speak: (pcm) => card.speak(pcm),
    kill: () => card.unplug(),
    start: () => card.plug(),
    [Symbol.asyncDispose]: () => card[Symbol.asyncDispose](),
  };
}

async function serverCard(provider) {
  const server = await startSoundServer();
  const speak = (pcm) =>
    succeed("pacat", ["-d", "speaker", "--rate=48000", "--latency-msec=200"], {
      input: bytesOf(pcm),
    });
  return { ...server, provider, speak };
}

const CARDS = {
  pulse: () => serverCard("pulse"),
  sdl2: () => serverCard("sdl2"),
  openal: () => serverCard("openal"),
  virtual: () => virtualCard(false),
  custom: () => virtualCard(true),
};

// A long period, so that a loaded machine does not starve the sound server.
const SAFE = { format: S16, periodFrames: 2048 };

function contract(title, body, modes = ["queue", "callback"]) {
  for (const [name, open] of Object.entries(CARDS)) {
    for (const mode of modes) {
      Deno.test(`${name}${mode ? `, ${mode}` : ""}: ${title}`, async () => {
        const held = openHandles();
        await using card = await open();
        await body(card, { provider: card.provider, ...(mode && { mode }) }, name);
        await until(() => openHandles() === held);
      });
    }
  }
}

/** OpenAL mixes in floats and dithers to the card's depth. */
function assertSame(heard, signal, name) {
  const slack = name === "openal" ? 2 : 0;
  const sound = trimmed(shorts(heard), 2, slack);
  assert.equal(sound.length, signal.length);
  assert.equal(sound.findIndex((sample, i) => Math.abs(sample - signal[i]) > slack), -1);
}

contract("what is played comes back sample for sample", async (card, options, name) => {
  const ear = await card.listen();
  const signal = marked(2 * 14411);
  // The server holds one period, and one gap fails this test, so it must outlast a longer stall.
  const output = await openOutput({ ...SAFE, ...options, periodFrames: 8192, device: "SPEAK" });
  // A device that took its turn between the first two chunks would rightly put a gap there.
  output.pause();
  const piped = ReadableStream.from(cut(bytesOf(signal), [4001, 3, 777])).pipeTo(output.writable);
  await pause(10);
  output.resume();
  await piped;
  assert.deepEqual([output.playedFrames, output.underruns, output.delay], [14411, 0, 0]);
  assertSame(await ear.stop(), signal, name);
});

contract("pause loses nothing, and clear tells what was heard", async (card, options, name) => {
  const ear = await card.listen();
  await using output = await openOutput({ ...SAFE, ...options, latency: 200 });
  const writer = output.writable.getWriter();
  const written = writer.write(new Int16Array(2 * 480000).fill(9000));
  await until(() => output.playedFrames > 2000);
  output.pause();
  await pause(100);
  output.resume();
  const resumedAt = output.playedFrames;
  await until(() => output.playedFrames > resumedAt + 12000);
  const { playedFrames, droppedFrames } = output.clear();
  await written;
  await writer.close();
  assert.equal(playedFrames + droppedFrames, 480000);
  const heard = channel(shorts(await ear.stop()), 0).filter((sample) => sample > 4).length;
  // A fade ends on silence, and OpenAL adds one of its own.
  assert(
    Math.abs(heard - playedFrames) < (name === "openal" ? 200 : 5),
    `${heard}, ${playedFrames}`,
  );
});

contract("an underrun is counted, and aborting or closing never hangs", async (_card, options) => {
  const output = await openOutput({ ...options, format: S16, latency: 100 });
  const writer = output.writable.getWriter();
  await writer.write(marked(2 * 100));
  await until(() => output.playedFrames === 100);
  await pause(150);
  await writer.write(marked(2 * 100));
  assert.equal(output.underruns, 1);
  const long = assert.rejects(writer.write(marked(2 * 48000 * 30)), /enough/);
  await pause(20);
  await writer.abort(new Error("enough"));
  await Promise.all([long, output.close(), output.close()]);
  assert(output.playedFrames < 48000 * 5);
  assert.throws(() => output.pause(), { code: "closed" });
});

contract("a lost device fails the write, or is reopened on request", async (card, options) => {
  await using plain = await openOutput({ ...SAFE, ...options });
  await using patient = await openOutput({ ...SAFE, ...options, reopen: true });
  const steady = new Int16Array(2 * 48000 * 30).fill(5000);
  const lost = assert.rejects(plain.writable.getWriter().write(steady), { code: "device-lost" });
  const writer = patient.writable.getWriter();
  const written = writer.write(steady);
  await until(() => patient.playedFrames > 0);
  await card.kill();
  await lost;
  await card.start();
  const ear = await card.listen();
  const before = patient.playedFrames;
  await until(() => patient.playedFrames > before + 20000);
  patient.clear();
  await written;
  const heard = shorts(await ear.stop()).filter((sample) => Math.abs(sample - 5000) < 3);
  assert(heard.length > 2 * 10000);
});

contract("devices are listed, and an unknown name lists them", async (_card, options) => {
  const devices = await listDevices(options);
  const defaults = devices.filter((device) => device.isDefault);
  assert.deepEqual(defaults.map(({ kind, name }) => [kind, name.split(" ").at(-1)]), [
    ["output", "speaker"],
    ["input", "microphone"],
  ]);
  await assert.rejects(openOutput({ ...options, format: S16, device: "headset" }), {
    code: "device-not-found",
    message: /no output matches "headset"\. Outputs: ".*speaker"/,
  });
  const odd = { ...S16, channels: 3, sampleFormat: "s24" };
  assert.equal(await openOutput({ ...options, format: odd, exact: true }), null);
  assert.equal(await openInput({ ...options, format: odd, exact: true }), null);
}, [null]);

contract(
  "what is heard is captured sample for sample, until it is lost",
  async (card, options, name) => {
    const input = await openInput({
      ...options,
      format: S16,
      device: "microphone",
      maxDelay: 20000,
    });
    const chunks = [];
    const read = input.readable.pipeTo(
      new WritableStream({ write: (pcm) => void chunks.push(pcm) }),
    );
    const lost = assert.rejects(read, { code: "device-lost" });
    await until(() => chunks.length > 0);
    const signal = marked(2 * 9000);
    await card.speak(signal);
    await until(() => trimmed(shorts(concat(chunks))).length >= signal.length);
    await card.kill();
    await lost;
    await input.close();
    assertSame(concat(chunks), signal, name);
  },
  [null],
);

contract("a render module sounds, takes messages, and fails aloud", async (card, options, name) => {
  const ear = await card.listen();
  const replies = [];
  const renderer = await openRenderer(import.meta.resolve(`./tone_module.ts?${name}`), {
    ...options,
    format: { sampleRate: 44100, channels: 1 },
    periodFrames: 2048,
    onMessage: (reply) => replies.push(reply),
  });
  renderer.postMessage({ frequency: 1000 });
  await until(() => renderer.playedFrames > 20000);
  renderer.postMessage({ fail: "out of tune" });
  await assert.rejects(renderer.finished, { code: "render-failed", message: /out of tune/ });
  await renderer.close();
  assert.deepEqual(replies, [44100, 44100]);
  const sound = channel(trimmed(shorts(await ear.stop()), 2, 4), 1).slice(1000, 5800);
  const expected = levelAt(tones([1000], 4800, 48000, 8192), 1000, 48000);
  assert(Math.abs(levelAt(sound, 1000, 48000) - expected) < 20);
}, [null]);

import assert from "node:assert/strict";
import { Mixer, openOutput } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import {
  channel,
  largestStep,
  levelAt,
  marked,
  S16,
  shorts,
  tones,
  trimmed,
} from "../support/signals.ts";
import { bytesOf, cut } from "../support/streams.ts";

const steady = (frames, level) => new Int16Array(2 * frames).fill(level);
const left = (provider) => channel(shorts(provider.played), 0);
const feed = (source, ...chunks) => ReadableStream.from(chunks).pipeTo(source.writable);

async function rig() {
  const provider = new VirtualProvider({ clock: "manual", periodFrames: 96 });
  const output = await openOutput({ provider, format: S16 });
  return { provider, output, mixer: new Mixer(output) };
}

Deno.test("sources that start together are summed exactly, however they are cut", async () => {
  const { provider, output, mixer } = await rig();
  const [a, b] = [marked(2 * 30000, 1), marked(2 * 11111, 2)];
  await provider.advanceUntil(Promise.all([
    feed(mixer.add(), a),
    feed(mixer.add(), ...cut(bytesOf(b), [333, 7])),
  ]));
  assert.deepEqual(
    shorts(provider.played).slice(0, a.length),
    a.map((sample, i) => sample + (b[i] ?? 0)),
  );
  assert.equal(output.underruns, 0);
});

Deno.test("each source has its own format and gain", async () => {
  const { provider, mixer } = await rig();
  const voice = mixer.add({
    format: { sampleRate: 8000, channels: 1, sampleFormat: "s16" },
    gain: 0.5,
  });
  const music = mixer.add({ format: { ...S16, sampleRate: 44100 } });
  await provider.advanceUntil(Promise.all([
    feed(voice, tones([300], 8000, 8000)),
    feed(music, tones([1000, 2000], 44100, 44100)),
  ]));
  const levels = [300, 1000, 2000].map((hz) => levelAt(left(provider).slice(0, 48000), hz, 48000));
  assert.deepEqual(levels.map((level) => Math.round(level / 10)), [400, 800, 0]);
});

Deno.test("a starved source holds up no other, and one that joins is heard within the latency", async () => {
  const { provider, output, mixer } = await rig();
  const music = feed(mixer.add(), steady(48000, 1000));
  const writer = mixer.add().writable.getWriter();
  await writer.write(steady(10, 1));
  await provider.advance(500);
  writer.write(steady(480, 5000));
  await provider.advanceUntil(music);
  const heard = trimmed(left(provider), 1);
  assert.deepEqual([heard.length, output.underruns], [48000, 0]);
  assert(heard.indexOf(6000) <= 550 * 48);
  assert.equal(heard.lastIndexOf(6000) - heard.indexOf(6000), 479);
});

Deno.test("a source that is a little late is waited for, and gets no gap", async () => {
  const { provider, mixer } = await rig();
  const music = feed(mixer.add(), steady(24000, 1000));
  const writer = mixer.add().writable.getWriter();
  // The mixer would be 50 ms ahead of the device, and this source falls back to 40 ms.
  writer.write(steady(48 * 60, 5000));
  for (let piece = 0; piece < 10; piece++) {
    await provider.advance(20);
    writer.write(steady(48 * 20, 5000));
  }
  await provider.advanceUntil(music);
  const heard = trimmed(left(provider), 1);
  assert.equal(heard.lastIndexOf(6000) - heard.indexOf(6000) + 1, 48 * 260);
});

Deno.test("a sum that is too loud is limited, not wrapped or clipped", async () => {
  const { provider, mixer } = await rig();
  const loud = tones([500, 500], 24000, 48000, 30000);
  await provider.advanceUntil(Promise.all([1, 2, 3].map(() => feed(mixer.add(), loud))));
  const heard = left(provider).slice(4800, 24000);
  assert(heard.every((sample, i) => sample * loud[2 * (i + 4800)] >= 0));
  assert(levelAt(heard, 1500, 48000) < levelAt(heard, 500, 48000) / 30);
});

Deno.test("a change of gain and an abort do not click", async () => {
  const { provider, mixer } = await rig();
  const source = mixer.add();
  const writer = source.writable.getWriter();
  const write = assert.rejects(writer.write(steady(480000, 10000)), /gone/);
  await provider.advance(100);
  source.gain = 2;
  await provider.advance(100);
  assert.equal(left(provider).at(-1), 20000);
  await Promise.all([writer.abort(new Error("gone")), write]);
  await provider.advance(100);
  assert.equal(left(provider).at(-1), 0);
  assert(largestStep(left(provider)) < 50);
});

Deno.test("a signal fades one source out in the middle of a long chunk, and no other", async () => {
  const { provider, mixer } = await rig();
  const stop = new AbortController();
  const { signal } = stop;
  const stopped = assert.rejects(feed(mixer.add({ signal }), steady(480000, 10000)), /gone/);
  const other = feed(mixer.add(), steady(24000, 1000));
  await provider.advance(100);
  stop.abort(new Error("gone"));
  await stopped;
  await provider.advance(100);
  assert.equal(left(provider).at(-1), 1000);
  assert(largestStep(left(provider).slice(480)) < 50);
  assert.throws(() => mixer.add({ signal }), /gone/);
  assert.throws(() => mixer.add({ signal: stop }), /signal must be an AbortSignal/);
  await provider.advanceUntil(Promise.all([other, mixer.close()]));
});

Deno.test("closing plays what the sources hold, and closes the output", async () => {
  const { provider, output, mixer } = await rig();
  const writer = mixer.add().writable.getWriter();
  const write = writer.write(steady(20000, 1000));
  mixer.add();
  await provider.advance(1);
  await provider.advanceUntil(Promise.all([mixer.close(), write]));
  assert.equal(trimmed(left(provider), 1).length, 20000);
  await assert.rejects(writer.write(steady(1, 1)), { code: "closed" });
  assert.throws(() => mixer.add(), { code: "closed" });
  assert.throws(() => output.pause(), { code: "closed" });
  assert.throws(() => new Mixer(output), { code: "closed" });
});

Deno.test("a lost device fails every source", async () => {
  const { provider, mixer } = await rig();
  const sources = [48000, 100].map((frames) => feed(mixer.add(), steady(frames, 1)));
  await provider.advance(0);
  provider.unplug();
  const results = await provider.advanceUntil(Promise.allSettled(sources));
  assert.deepEqual(results.map(({ reason }) => reason.code), ["device-lost", "device-lost"]);
  await mixer.close();
});

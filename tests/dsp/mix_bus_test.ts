import assert from "node:assert/strict";
import { MixBus } from "../../src/dsp/mix_bus.ts";
import { check, concat, cut, cuts, fc } from "../support/streams.ts";
import { errorLevel, noise, sine } from "../pcm/signals.ts";

/** One period. Each source is the arguments of `add`. */
function period(bus, channels, frames, ...sources) {
  const output = new Float32Array(frames * channels).fill(9);
  bus.begin(frames);
  for (const source of sources) bus.add(...source);
  bus.finish(output);
  return output;
}

/** A signal of any level through a bus, in periods of the given sizes. */
function limited(samples, channels = 1, sizes = [480]) {
  const bus = new MixBus(channels, 48000);
  const periods = cut(samples, sizes.map((frames) => frames * channels))
    .map((piece) => period(bus, channels, piece.length / channels, [piece, 1, 1]));
  return new Float32Array(concat(periods).buffer);
}

Deno.test("a sum within ±1 comes out exactly, and a short source ends in silence", async () => {
  const frameCounts = fc.oneof(fc.nat(50), fc.nat(40_000));
  const holds = (channels, frames, otherFrames) => {
    const a = noise(frames * channels, 1), b = noise(otherFrames * channels, 2);
    const sum = period(new MixBus(channels, 48000), channels, frames, [a, .5, .5], [b, .25, .25]);
    assert.deepEqual(sum, a.map((sample, i) => sample / 2 + (b[i] ?? 0) / 4));
  };
  await check(fc.property(fc.integer({ min: 1, max: 7 }), frameCounts, frameCounts, holds));
  const fullScale = Float32Array.of(1, -1, 0.999, 1);
  assert.deepEqual(limited(fullScale), fullScale);
});

Deno.test("a gain ramp is a line, the same for all channels, that ends on its target", () => {
  for (const channels of [1, 2, 3, 4, 6, 255]) {
    for (const frames of [1, 7, Math.ceil(70_000 / channels)]) {
      const ones = new Float32Array(frames * channels).fill(1);
      period(new MixBus(channels, 48000), channels, frames, [ones, 0.9, 0.1]).forEach((gain, i) => {
        const expected = 0.9 - 0.8 * (Math.floor(i / channels) + 1) / frames;
        assert.ok(Math.abs(gain - expected) < 1e-6, `${channels} × ${frames} at ${i}`);
      });
    }
  }
});

Deno.test("two buses can be in the middle of a period at once", () => {
  const [outer, inner] = [new MixBus(1, 48000), new MixBus(1, 48000)];
  const output = new Float32Array(2);
  outer.begin(2);
  outer.add(Float32Array.of(0.5, 0.25), 1, 1);
  outer.add(period(inner, 1, 2, [Float32Array.of(0.25, 0.25), 0.5, 0.5]), 1, 1);
  outer.finish(output);
  assert.deepEqual([...output], [0.625, 0.375]);
});

Deno.test("NaN or infinity in one source leaves the others alone", () => {
  const good = noise(4), bad = Float32Array.of(NaN, Infinity, -Infinity, 3e38);
  const bus = new MixBus(1, 48000);
  assert.deepEqual(period(bus, 1, 4, [bad, 1, 1], [good, 1, 1], [good, NaN, 1]), good);
});

Deno.test("a loud sum never passes ±1, whatever the periods", async () => {
  const loud = noise(2 * 20_000).map((x, i) => x * (i % 9000 < 1000 ? 50 : 0.7));
  const expected = limited(loud, 2, [20_000]);
  assert.ok(expected.every((sample) => Math.abs(sample) <= 1));
  await check(
    fc.property(cuts(), (sizes) => assert.deepEqual(limited(loud, 2, sizes), expected)),
    10,
  );
});

Deno.test("a tone that is too loud is turned down, not distorted", () => {
  for (const hertz of [30, 440, 5000]) {
    const tone = sine(hertz / 48000, 48000);
    const peak = tone.reduce((a, b) => Math.max(a, Math.abs(b)));
    assert.ok(errorLevel(limited(tone.map((x) => x * 3)), (i) => tone[i] / peak, 2400) < -80);
  }
});

Deno.test("the limiter keeps the balance between channels", () => {
  assert.deepEqual([...limited(Float32Array.of(4, 1, 0.5, -2), 2)], [1, 0.25, 0.125, -0.5]);
});

Deno.test("after a peak the gain glides back, and is exactly 1 within a third of a second", () => {
  const samples = new Float32Array(24_000).fill(0.5);
  samples[0] = 1e6;
  const output = limited(samples);
  assert.ok(output.slice(2).every((sample, i) => Math.abs(sample - output[i + 1]) < 0.001));
  assert.deepEqual(output.subarray(16_000), samples.subarray(16_000));
});

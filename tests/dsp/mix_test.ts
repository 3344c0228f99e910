import assert from "node:assert/strict";
import { Block } from "../../src/core/block.ts";
import { Mix } from "../../src/dsp/mix.ts";
import { Turn } from "../../src/dsp/source.ts";
import { noise } from "../pcm/signals.ts";

const MONO = { sampleRate: 48000, channels: 1, sampleFormat: "f32" };

/** Gives the samples that have been added to it. A `patient` one keeps them until it is urgent. */
function source(samples = [], { flowing = true, patient = false, format = MONO } = {}) {
  return {
    format,
    flowing,
    samples: [...samples],
    read(out, frames, turn) {
      const given = this.samples.splice(0, patient && !turn.urgent ? 0 : frames * format.channels);
      out.floats.set(given);
      return given.length / format.channels;
    },
  };
}

function mixOf(...sources) {
  const mix = new Mix(sources[0].format);
  for (const each of sources) mix.add(each);
  return mix;
}

function read(mix, frames, urgent) {
  const { channels } = mix.format;
  const out = new Block().reserve(4 * frames * channels);
  const count = mix.read(out, frames, Object.assign(new Turn(), { urgent }));
  return [...out.floats.subarray(0, count * channels)];
}

/** Sums of these are exact in floats. */
const steps = (...counts) => counts.map((count) => count / 128);

Deno.test("while there is time, a mix waits for a late source and puts no gap in it", () => {
  const late = source(steps(10));
  const mix = mixOf(source(steps(1, 2, 3, 4)), late);
  assert.deepEqual(read(mix, 4, false), steps(11));
  assert.deepEqual(read(mix, 3, false), []);
  late.samples.push(...steps(20, 30, 40));
  assert.deepEqual(read(mix, 3, false), steps(22, 33, 44));
});

Deno.test("once it is urgent, a mix goes on without a late source, which then loses nothing", () => {
  const late = source(steps(10));
  const mix = mixOf(source(steps(1, 2, 3, 4, 5)), late);
  assert.deepEqual(read(mix, 5, false), steps(11));
  assert.deepEqual(read(mix, 2, true), steps(2, 3));
  late.samples.push(...steps(20, 30));
  assert.deepEqual(read(mix, 2, false), steps(24, 35));
});

Deno.test("a mix does not wait for a source that expects nothing, or one that was removed", () => {
  const late = source();
  const mix = mixOf(source(steps(1, 2, 3)), source(steps(10), { flowing: false }), late);
  assert.deepEqual(read(mix, 3, false), []);
  mix.remove(late);
  assert.deepEqual(read(mix, 3, false), steps(11, 2, 3));
});

Deno.test("a source that is not waited for may still conceal under the others", () => {
  const concealing = source(steps(10, 20, 30), { flowing: false, patient: true });
  const mix = mixOf(source(steps(1, 2)), concealing);
  assert.deepEqual(read(mix, 3, false), steps(11, 22));
  assert.deepEqual(concealing.samples, steps(30));
});

Deno.test("a lone source passes bit for bit, however it arrives and is read", () => {
  const samples = [1, -1, 2 ** -140, ...noise(19_997)];
  const lone = source([], { format: { ...MONO, channels: 2 } });
  const mix = mixOf(lone);
  const heard = [];
  for (let at = 0, turn = 0; heard.length < samples.length && turn < 1000; turn++) {
    lone.samples.push(...samples.slice(at, at += 2 * (turn * 37 % 300)));
    heard.push(...read(mix, 1 + turn * 53 % 400, turn % 3 === 0));
  }
  assert.equal(heard.length, samples.length);
  assert.equal(heard.findIndex((sample, i) => !Object.is(sample, samples[i])), -1);
});

import assert from "node:assert/strict";
import { PcmConverter } from "../../src/pcm/converter.ts";
import { bytesPerFrame, SAMPLE_BYTES } from "../../src/pcm/format.ts";
import { bytesOf, check, cut, cuts, fc } from "../support/streams.ts";
import { convert, feed, format, noise } from "./signals.ts";

const formats = fc.record({
  sampleRate: fc.constantFrom(8000, 22050, 44100, 44101, 48000, 48000, 48000, 96000),
  channels: fc.constantFrom(1, 2, 2, 3, 6, 11),
  sampleFormat: fc.constantFrom(...Object.keys(SAMPLE_BYTES)),
  byteOrder: fc.constantFrom("little", "big"),
});

function pcm(to, frames) {
  const from = format({ sampleRate: to.sampleRate, channels: to.channels });
  return convert(from, to, noise(frames * to.channels));
}

Deno.test("any cutting of the input gives the same output, of the exact length", async () => {
  const pieces = fc.oneof(cuts(40), cuts(), cuts(300_000));
  const holds = (from, to, frames, sizes) => {
    const input = pcm(from, frames);
    const converter = new PcmConverter(from, to);
    const whole = feed(converter, [input]);
    const expectedFrames = Math.round(frames * to.sampleRate / from.sampleRate);
    assert.equal(whole.length, expectedFrames * bytesPerFrame(to));
    assert.deepEqual(feed(converter, cut(input, sizes)), whole);
  };
  await check(fc.property(formats, formats, fc.nat(1500), pieces, holds), 300);
  await check(fc.property(formats, formats, fc.nat(70_000), cuts(300_000), holds), 20);
});

Deno.test("one conversion does what its parts do one after the other", async () => {
  const holds = (from, to) => {
    const input = pcm(from, 500);
    const stages = [
      from,
      { ...from, sampleFormat: "f64" },
      { ...from, sampleFormat: "f64", channels: to.channels },
      { ...to, sampleFormat: "f64", byteOrder: "little" },
    ];
    const staged = stages.slice(1).reduce((bytes, to, i) => convert(stages[i], to, bytes), input);
    const actual = new Float64Array(convert(to, stages[3], convert(from, to, input)).buffer);
    const step = { u8: 2 ** -7, mulaw: 2 ** -5, alaw: 2 ** -5 }[to.sampleFormat] ?? 2 ** -15;
    const clip = (value) => Math.max(-1, Math.min(1, value));
    new Float64Array(staged.buffer).forEach((ideal, i) =>
      assert.ok(Math.abs(clip(actual[i]) - clip(ideal)) <= step)
    );
  };
  await check(fc.property(formats, formats, holds), 200);
});

Deno.test("views at any offset work, and no byte outside the result changes", async () => {
  const offsets = fc.integer({ min: 1, max: 15 });
  await check(
    fc.property(formats, formats, offsets, offsets, (from, to, inputOffset, outputOffset) => {
      const input = pcm(from, 333);
      const expected = convert(from, to, input);
      const shifted = new Uint8Array(input.length + inputOffset).subarray(inputOffset);
      shifted.set(input);
      const room = new Uint8Array(outputOffset + expected.length + 64).fill(0xaa);
      const untouched = room.slice();
      untouched.set(expected, outputOffset);
      const converter = new PcmConverter(from, to);
      const bytes = converter.convert(shifted, room.subarray(outputOffset));
      converter.flush(room.subarray(outputOffset + bytes));
      assert.deepEqual(room, untouched);
      assert.deepEqual(shifted, input);
    }),
  );
});

Deno.test("a typed array means the same as its bytes, also after half a sample", () => {
  const arrays = { s16: Int16Array, s32: Int32Array, f32: Float32Array, f64: Float64Array };
  for (const [sampleFormat, Typed] of Object.entries(arrays)) {
    const from = format({ sampleFormat, channels: 2 });
    for (const to of [from, format({ sampleFormat: "s24" })]) {
      for (const frames of [100, 40_000]) {
        const typed = new Typed(pcm(from, frames).buffer).subarray(1);
        const converter = new PcmConverter(from, to);
        const chunks = [typed, typed, Uint8Array.of(1), typed];
        assert.deepEqual(feed(converter, chunks), feed(converter, chunks.map(bytesOf)));
      }
    }
  }
});

Deno.test("converters that take turns do not disturb each other, whatever their filters", () => {
  const input = noise(2000);
  // These filters together are several times what the workspace can hold at once.
  const targets = Array.from({ length: 40 }, (_, i) => format({ sampleRate: 30_050 + i * 100 }));
  const converters = [...targets, ...targets].map((to) => new PcmConverter(format(), to));
  const outputs = converters.map(() => new Uint8Array(input.byteLength));
  const lengths = converters.map(() => 0);
  for (const piece of cut(bytesOf(input), [1501])) {
    converters.forEach((converter, i) => {
      lengths[i] += converter.convert(piece, outputs[i].subarray(lengths[i]));
    });
  }
  converters.forEach((converter, i) => {
    lengths[i] += converter.flush(outputs[i].subarray(lengths[i]));
    assert.deepEqual(
      outputs[i].subarray(0, lengths[i]),
      convert(format(), converter.format, input),
    );
  });
});

Deno.test("the largest frames work at the most extreme ratios", () => {
  const widest = (sampleRate, channels) => format({ sampleRate, channels, sampleFormat: "f64" });
  const level = (samples) => new Float64Array(samples).fill(0.5);
  const up = convert(widest(1000, 1), widest(768_000, 255), level(3), {
    matrix: Array(255).fill([1]),
  });
  const frames = new Float64Array(up.buffer);
  assert.equal(frames.length, 3 * 768 * 255);
  const mono = new Float64Array(convert(widest(1000, 1), widest(768_000, 1), level(3)).buffer);
  assert.ok(frames.every((sample, i) => sample === mono[Math.floor(i / 255)]));

  const down = convert(widest(768_000, 255), widest(8000, 255), level(255 * 960));
  const alone = convert(widest(768_000, 1), widest(8000, 1), level(960));
  const expected = new Float64Array(alone.buffer);
  assert.equal(down.length, 10 * 255 * 8);
  new Float64Array(down.buffer).forEach((sample, i) =>
    assert.ok(Math.abs(sample - expected[Math.floor(i / 255)]) < 1e-6)
  );
});

Deno.test("pendingBytes counts an incomplete frame, and reset forgets all input", () => {
  const from = format({ sampleFormat: "s24", channels: 2, sampleRate: 44100 });
  const converter = new PcmConverter(from, format());
  const input = pcm(from, 400);
  converter.convert(input.subarray(0, 604), new Uint8Array(1000));
  assert.equal(converter.pendingBytes, 4);
  converter.reset();
  assert.equal(converter.pendingBytes, 0);
  assert.deepEqual(feed(converter, [input]), convert(from, format(), input));
});

Deno.test("an output that is too small is refused before any input is taken", () => {
  const converter = new PcmConverter(format({ sampleRate: 44100 }), format());
  const input = noise(441);
  const refusal = { code: "invalid-option", message: /maxOutputBytes/ };
  assert.throws(() => converter.convert(input, new Uint8Array(100)), refusal);
  const output = new Uint8Array(480 * 4);
  const bytes = converter.convert(input, output);
  assert.throws(() => converter.flush(new Uint8Array(8)), refusal);
  converter.flush(output.subarray(bytes));
  assert.deepEqual(output, feed(converter, [input]));
});

Deno.test("wrong formats, options and chunks are refused by name", () => {
  const converter = new PcmConverter(format({ sampleFormat: "u8" }), format());
  const room = new Uint8Array(64);
  const mistakes = [
    [() => new PcmConverter(format({ sampleRate: 999 }), format()), /sampleRate .* 1000 to 768000/],
    [() => new PcmConverter(format(), format({ sampleFormat: "s8" })), /sampleFormat .* "s16"/],
    [() => new PcmConverter(format(), format({ layout: ["FL", "FR"] })), /layout/],
    [() => new PcmConverter(format(), undefined), /format must be an object/],
    [() => new PcmConverter(format(), format(), { matirx: [[1]] }), /"matirx".* matrix/],
    [() => converter.convert(new Float32Array(2), room), /u8 PCM must be a Uint8Array/],
    [() => converter.convert(new DataView(room.buffer), room), /DataView/],
    [() => converter.convert(null, room), /not null/],
    [() => converter.convert(room, new Float32Array(256)), /output must be a Uint8Array/],
  ];
  for (const [mistake, message] of mistakes) {
    assert.throws(mistake, { code: "invalid-option", message });
  }
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { succeed } from "../support/process.ts";
import { bytesOf, check, concat, fc } from "../support/streams.ts";
import { convert, format, noise } from "./signals.ts";

const BYTES = { u8: 1, s16: 2, s24: 3, s32: 4, f32: 4, f64: 8 };
const LINEAR = Object.keys(BYTES).flatMap((sampleFormat) =>
  ["little", "big"].map((byteOrder) => format({ sampleFormat, byteOrder }))
);
const EVERY_S16 = Int16Array.from({ length: 65536 }, (_, i) => i - 32768);

function roundHalfEven(value) {
  const rounded = Math.round(value);
  return rounded - value === 0.5 && rounded % 2 !== 0 ? rounded - 1 : rounded;
}

/** The documented rules, one sample at a time, with Node's reading and writing of numbers. */
function encode(value, { sampleFormat, byteOrder }) {
  const bytes = Buffer.alloc(BYTES[sampleFormat]);
  const scale = 2 ** (bytes.length * 8 - 1);
  const integer = Math.max(-scale, Math.min(scale - 1, roundHalfEven(value * scale) || 0));
  if (sampleFormat === "f32") bytes.writeFloatLE(value);
  else if (sampleFormat === "f64") bytes.writeDoubleLE(value);
  else if (sampleFormat === "u8") bytes[0] = integer + 128;
  else bytes.writeIntLE(integer, 0, bytes.length);
  return byteOrder === "big" ? bytes.reverse() : bytes;
}

function decode(stored, { sampleFormat, byteOrder }) {
  const bytes = Buffer.from(stored);
  if (byteOrder === "big") bytes.reverse();
  if (sampleFormat === "f32") return bytes.readFloatLE();
  if (sampleFormat === "f64") return bytes.readDoubleLE();
  if (sampleFormat === "u8") return bytes[0] / 128 - 1;
  return bytes.readIntLE(0, bytes.length) / 2 ** (bytes.length * 8 - 1);
}

async function ffmpeg(from, to, input) {
  const args = ["-v", "error", "-f", from, "-ar", "8000", "-i", "-", "-f", to, "-"];
  return (await succeed("ffmpeg", args, { input: bytesOf(input) })).stdout;
}

Deno.test("every pair of linear formats and byte orders rounds once, to the nearest", () => {
  const nearTies = [7, 15, 23, 31].flatMap((bits) =>
    [0.5, 1.5, -0.5, -1.5, 100.5].flatMap((steps) =>
      [0, 2 ** -31, -(2 ** -31)].map((nudge) => 0.25 + steps / 2 ** bits + nudge)
    )
  );
  const edges = [0, 1, -1, 1.5, -1.5, 1e30, -1e30, Infinity, -Infinity, 1 - 2 ** -40, 1e-42];
  const values = [...edges, ...nearTies, ...Array.from(noise(301), (x) => x * 1.0123456789)];
  for (const from of LINEAR) {
    const stored = values.map((value) => encode(value, from));
    for (const to of LINEAR) {
      const expected = concat(stored.map((bytes) => encode(decode(bytes, from), to)));
      assert.deepEqual(convert(from, to, concat(stored)), expected, JSON.stringify([from, to]));
    }
  }
});

Deno.test("+1.0 becomes 32767, overshoot clips and NaN becomes 0", () => {
  const input = Float32Array.of(1, -1, 1.01, -7, Infinity, -Infinity, NaN, -NaN);
  const output = new Int16Array(convert(format(), format({ sampleFormat: "s16" }), input).buffer);
  assert.deepEqual([...output], [32767, -32768, 32767, -32768, 32767, -32768, 0, 0]);
});

Deno.test("NaN is silence in every integer format", () => {
  for (const from of [format(), format({ sampleFormat: "f64" })]) {
    for (const sampleFormat of ["u8", "s16", "s24", "s32", "mulaw", "alaw"]) {
      const to = format({ sampleFormat });
      assert.deepEqual(convert(from, to, encode(NaN, from)), convert(from, to, encode(0, from)));
    }
  }
});

Deno.test("every s16 survives a trip through each wider format", () => {
  const s16 = format({ sampleFormat: "s16" });
  for (const wide of LINEAR.filter(({ sampleFormat }) => sampleFormat !== "u8")) {
    assert.deepEqual(convert(wide, s16, convert(s16, wide, EVERY_S16)), bytesOf(EVERY_S16));
  }
});

Deno.test("a byte swap with a reorder keeps every bit, even those of a NaN", async () => {
  const sampleFormats = fc.constantFrom(...Object.keys(BYTES));
  const frames = fc.uint8Array({ minLength: 480, maxLength: 480 });
  await check(fc.property(sampleFormats, frames, (sampleFormat, bytes) => {
    const size = BYTES[sampleFormat] * 2;
    const from = format({ sampleFormat, channels: 2, byteOrder: "little" });
    const to = { ...from, byteOrder: "big", layout: ["FR", "FL"] };
    bytes.fill(0xff, 1, size);
    const framesReversed = bytes.map((_, i) => bytes[i - i % size + size - 1 - i % size]);
    assert.deepEqual(convert(from, to, bytes), framesReversed);
  }));
});

Deno.test("linear formats read as ffmpeg reads them", async () => {
  const bytes = bytesOf(noise(3000));
  for (const name of ["u8", "s16be", "s24le", "s24be", "s32be", "f32le"]) {
    const byteOrder = name.endsWith("be") ? "big" : "little";
    const from = format({ sampleFormat: name.slice(0, 3), byteOrder });
    const ours = convert(from, format({ sampleFormat: "f64" }), bytes);
    assert.deepEqual(ours, await ffmpeg(name, "f64le", bytes), name);
  }
});

for (const sampleFormat of ["mulaw", "alaw"]) {
  const law = format({ sampleFormat });

  Deno.test(`every ${sampleFormat} code decodes as in ffmpeg`, async () => {
    const codes = Uint8Array.from({ length: 256 }, (_, i) => i);
    for (const linear of ["s16", "s24", "s32", "f32", "f64"]) {
      const ours = convert(law, format({ sampleFormat: linear }), codes);
      assert.deepEqual(ours, await ffmpeg(sampleFormat, `${linear}le`, codes), linear);
    }
  });

  Deno.test(`every s16 encodes to ${sampleFormat} as in ffmpeg, from any format`, async () => {
    const expected = await ffmpeg("s16le", sampleFormat, EVERY_S16);
    for (const from of LINEAR.filter(({ sampleFormat }) => sampleFormat !== "u8")) {
      const input = convert(format({ sampleFormat: "s16" }), from, EVERY_S16);
      assert.deepEqual(convert(from, law, input), expected);
    }
  });
}

Deno.test("one law converts to the other as in ffmpeg", async () => {
  const codes = Uint8Array.from({ length: 256 }, (_, i) => i);
  for (const [from, to] of [["mulaw", "alaw"], ["alaw", "mulaw"]]) {
    const ours = convert(format({ sampleFormat: from }), format({ sampleFormat: to }), codes);
    assert.deepEqual(ours, await ffmpeg(from, to, codes));
  }
});

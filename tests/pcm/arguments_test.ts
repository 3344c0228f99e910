import assert from "node:assert/strict";
import { audioFormat, bytesPerFrame, PcmConverter } from "../../src/pcm/mod.ts";
import { assertRefused, NOT_ARRAYS, NOT_OPTIONS, unusable } from "../support/arguments.ts";

const FROM = { sampleRate: 48000, channels: 2, sampleFormat: "s16" };

Deno.test("a converter refuses a wrong argument, and takes no input from it", () => {
  const notArrays = [...NOT_ARRAYS, ...unusable(Uint8Array), ...unusable(Int16Array)];
  for (const to of [FROM, { ...FROM, sampleRate: 8000 }]) {
    const converter = new PcmConverter(FROM, to);
    const [input, output] = [new Uint8Array(1), new Uint8Array(9999)];
    const notBytes = [...notArrays, new Int16Array(9999)];
    assertRefused([...notArrays, new Float32Array(4)], (wrong) => converter.convert(wrong, output));
    assertRefused(notBytes, (wrong) => converter.convert(input, wrong));
    assertRefused(notBytes, (wrong) => converter.flush(wrong));
    assertRefused(
      [undefined, null, "4", 4n, -1, NaN, input],
      (wrong) => converter.maxOutputBytes(wrong),
    );
    assert.equal(converter.pendingBytes, 0);
  }
});

Deno.test("a wrong format is refused by all that takes one", () => {
  const fields = [{ channels: "2" }, { channels: 2n }, { sampleFormat: "toString" }];
  const notFormats = [...NOT_OPTIONS, {}, ...fields.map((field) => ({ ...FROM, ...field }))];
  assertRefused(notFormats, bytesPerFrame);
  // deno-lint-ignore no-sparse-arrays
  notFormats.push({ ...FROM, layout: [, "FL"] });
  assertRefused(notFormats, audioFormat);
  assertRefused(notFormats, (wrong) => new PcmConverter(wrong, FROM));
  assertRefused(notFormats, (wrong) => new PcmConverter(FROM, wrong));
  const given = NOT_OPTIONS.filter((wrong) => wrong !== undefined);
  assertRefused(given, (wrong) => new PcmConverter(FROM, FROM, wrong));
  assertRefused(given, (matrix) => new PcmConverter(FROM, FROM, { matrix }));
});

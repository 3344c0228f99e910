import assert from "node:assert/strict";
import { audioFormat, bytesPerFrame, SampleRate } from "../../src/pcm/mod.ts";
import { format } from "./signals.ts";

Deno.test("a format cannot change, not even through the layout that it was made from", () => {
  const layout = ["FR", "FL"];
  const made = audioFormat(format({ channels: 2, layout }));
  layout.reverse();
  assert.deepEqual(made.layout, ["FR", "FL"]);
  assert.throws(() => made.channels = 1, TypeError);
  assert.throws(() => made.layout.reverse(), TypeError);
});

Deno.test("a default layout follows a change of the channel count", () => {
  const stereo = audioFormat(format({ channels: 2 }));
  assert.deepEqual(audioFormat({ ...stereo, channels: 1 }).layout, ["FC"]);
  assert.equal(audioFormat({ ...stereo, channels: 9 }).layout, null);
});

Deno.test("frame sizes and named rates are the usual ones", () => {
  const sizes = ["u8", "mulaw", "alaw", "s16", "s24", "s32", "f32", "f64"]
    .map((sampleFormat) => bytesPerFrame(format({ sampleFormat, channels: 2 })));
  assert.deepEqual(sizes, [2, 2, 2, 4, 6, 8, 8, 16]);
  assert.deepEqual(Object.values(SampleRate), [8000, 16000, 44100, 48000, 96000, 192000]);
});

Deno.test("each wrong field is refused by name", () => {
  const mistakes = {
    sampleRate: [999, 768_001, 44100.5, "48000", NaN, undefined],
    channels: [0, 256, 1.5],
    sampleFormat: ["s16le", undefined],
    byteOrder: ["LE"],
    layout: [["left"], [], "FC"],
    rate: [48000],
  };
  for (const [field, values] of Object.entries(mistakes)) {
    for (const value of values) {
      const refusal = { code: "invalid-option", message: new RegExp(field) };
      assert.throws(() => audioFormat(format({ [field]: value })), refusal);
    }
  }
});

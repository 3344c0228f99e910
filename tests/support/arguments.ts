/** What a caller without types may pass by mistake. */
import assert from "node:assert/strict";

export const NOT_OPTIONS = [undefined, null, "text", 1, 1n, true, Symbol(), () => {}];

export const NOT_ARRAYS = [
  ...NOT_OPTIONS,
  Array(1920).fill(0),
  { length: 1920, byteLength: 1920, byteOffset: 0 },
  new ArrayBuffer(1920),
  new DataView(new ArrayBuffer(1920)),
  new Proxy(new Uint8Array(1920), {}),
];

/** Views of the right kind whose memory has gone: transferred, and shrunk. */
export function unusable(View) {
  const moved = new View(960);
  moved.buffer.transfer();
  const shrunk = new View(new ArrayBuffer(3840, { maxByteLength: 3840 }), 0, 960);
  shrunk.buffer.resize(0);
  return [moved, shrunk];
}

export function assertRefused(values, call) {
  for (const [i, value] of values.entries()) {
    const refusal = { name: "AudioError", code: "invalid-option" };
    assert.throws(() => call(value), refusal, `${call} with value ${i}`);
  }
}

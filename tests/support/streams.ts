import * as fc from "npm:fast-check@5.0.1";

export { fc };

/** Checks a property with a fixed seed, so that a failure repeats. */
export const check = (property, numRuns = 50) => fc.assert(property, { seed: 20261221, numRuns });

/** Piece sizes for `cut`. */
export const cuts = (max = 5000) =>
  fc.array(fc.integer({ min: 1, max }), { minLength: 1, maxLength: 20 });

/** Copies of the pieces of `bytes`, with the sizes repeated until nothing is left. */
export function cut(bytes, sizes) {
  const pieces = [];
  for (let at = 0; at < bytes.length; at += pieces.at(-1).length) {
    pieces.push(bytes.slice(at, at + sizes[pieces.length % sizes.length]));
  }
  return pieces;
}

export const bytesOf = (view) => new Uint8Array(view.buffer, view.byteOffset, view.byteLength);

export function concat(chunks) {
  const whole = new Uint8Array(chunks.reduce((sum, chunk) => sum + chunk.byteLength, 0));
  let at = 0;
  for (const chunk of chunks) {
    whole.set(bytesOf(chunk), at);
    at += chunk.byteLength;
  }
  return whole;
}

export const readAll = async (stream) => concat(await Array.fromAsync(stream));

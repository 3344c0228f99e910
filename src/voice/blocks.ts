/** All voice processing works on blocks of 10 ms of one channel. */
import { type AudioFormat, audioFormat } from "../pcm/format.ts";

export const BLOCK_DURATION = 10;

export function monoFloats(sampleRate: number): AudioFormat {
  return audioFormat({ sampleRate, channels: 1, sampleFormat: "f32" });
}

/** Clips to ±1, and turns NaN into silence. One NaN would stay in a filter for good. */
export function cleanBlock(block: Float32Array): void {
  for (let i = 0; i < block.length; i++) {
    if (!(Math.abs(block[i]) <= 1)) block[i] = Math.sign(block[i]) || 0;
  }
}

/** Multiplies by a gain that moves in a line, which makes no click. */
export function scaleBlock(block: Float32Array, from: number, to: number): void {
  if (from === 1 && to === 1) return;
  const step = (to - from) / block.length;
  for (let i = 0; i < block.length; i++) block[i] *= from + step * (i + 1);
}

/** The power in dB below full scale, and at least -120. A constant offset is no sound. */
export function blockLevel(block: Float32Array): number {
  let sum = 0;
  let squares = 0;
  for (let i = 0; i < block.length; i++) {
    sum += block[i];
    squares += block[i] * block[i];
  }
  return 10 * Math.log10(Math.max(1e-12, squares / block.length - (sum / block.length) ** 2));
}

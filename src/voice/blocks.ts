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

/** A gain that moves in a line over each block, which makes no click. */
export class Fader {
  /** The gain at the end of the next block. */
  target = 1;
  #gain = 1;

  apply(block: Float32Array): void {
    const from = this.#gain;
    const step = (this.target - from) / block.length;
    this.#gain = this.target;
    if (from === 1 && step === 0) return;
    for (let i = 0; i < block.length; i++) block[i] *= from + step * (i + 1);
  }
}

/**
 * The power in dB below full scale, and at least -120. A constant offset is no sound. It is a whole
 * number, since V8 allocates for a fraction that passes between functions.
 */
export function blockLevel(block: Float32Array): number {
  let sum = 0;
  let squares = 0;
  for (let i = 0; i < block.length; i++) {
    sum += block[i];
    squares += block[i] * block[i];
  }
  const power = Math.max(1e-12, squares / block.length - (sum / block.length) ** 2);
  return Math.round(10 * Math.log10(power)) | 0;
}

/** Signals for the PCM tests, and measures of how far a result lies from the ideal one. */
import { PcmConverter, type PcmConverterOptions } from "../../src/pcm/converter.ts";
import type { AudioFormatInit, PcmChunk } from "../../src/pcm/format.ts";
import { concat } from "../support/streams.ts";

/** A full-scale sine. `cycles` is its frequency divided by the rate. */
export const sine = (cycles: number, frames: number): Float32Array =>
  Float32Array.from({ length: frames }, (_, i) => idealSine(cycles, i));

export const idealSine = (cycles: number, time: number): number =>
  Math.sin(2 * Math.PI * cycles * time + 1);

/** Repeatable noise within ±1. */
export function noise(samples: number, seed = 1): Float32Array {
  return Float32Array.from({ length: samples }, () => {
    seed = Math.imul(seed, 1664525) + 1013904223 | 0;
    return seed / 2 ** 31;
  });
}

/** All that differs from `ideal`, in dB of a full-scale sine, leaving out `margin` at each end. */
export function errorLevel(
  actual: Float32Array,
  ideal: (index: number) => number,
  margin: number,
): number {
  if (actual.length <= 2 * margin) throw new Error("the signal is too short to measure");
  let energy = 0;
  for (let i = margin; i < actual.length - margin; i++) energy += (actual[i] - ideal(i)) ** 2;
  return 10 * Math.log10(2 * energy / (actual.length - 2 * margin));
}

/** All the output for some chunks, each written to a buffer of the promised size. */
export function feed(converter: PcmConverter, chunks: PcmChunk[]): Uint8Array<ArrayBuffer> {
  const outputs = chunks.map((chunk) => {
    const output = new Uint8Array(converter.maxOutputBytes(chunk.byteLength));
    return output.slice(0, converter.convert(chunk, output));
  });
  const tail = new Uint8Array(converter.maxOutputBytes(0));
  return concat([...outputs, tail.subarray(0, converter.flush(tail))]);
}

export const convert = (
  from: AudioFormatInit,
  to: AudioFormatInit,
  input: PcmChunk,
  options?: PcmConverterOptions,
): Uint8Array<ArrayBuffer> => feed(new PcmConverter(from, to, options), [input]);

/** Mono f32 at 48 kHz, but for `changes`. */
export const format = (changes: Partial<AudioFormatInit> = {}): AudioFormatInit => ({
  sampleRate: 48000,
  channels: 1,
  sampleFormat: "f32",
  ...changes,
});

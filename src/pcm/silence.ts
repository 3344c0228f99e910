import { type AudioFormat, bytesPerFrame, SAMPLE_BYTES, type SampleFormat } from "./format.ts";

const QUIET_BYTES: Partial<Record<SampleFormat, number>> = { u8: 0x80, mulaw: 0xff, alaw: 0xd5 };

/** The byte that silence consists of. */
export function quietByte(format: AudioFormat): number {
  return QUIET_BYTES[format.sampleFormat] ?? 0;
}

export function silence(format: AudioFormat, frames: number): Uint8Array {
  return new Uint8Array(frames * bytesPerFrame(format)).fill(quietByte(format));
}

/** Turns NaN and infinity into silence. One of them can stop a sound server's filters for good. */
export function silenceNonFinite(bytes: Uint8Array, length: number, format: AudioFormat): void {
  const { sampleFormat } = format;
  if (sampleFormat !== "f32" && sampleFormat !== "f64") return;
  // Both have an exponent of all ones: seven bits of the top byte, and the rest in the next.
  const size = SAMPLE_BYTES[sampleFormat];
  const rest = size === 4 ? 0x80 : 0xf0;
  const big = format.byteOrder === "big";
  const top = big ? 0 : size - 1;
  const next = big ? 1 : size - 2;
  for (let at = 0; at < length; at += size) {
    if ((bytes[at + top] & 0x7f) !== 0x7f || (bytes[at + next] & rest) !== rest) continue;
    bytes.fill(0, at, at + size);
  }
}

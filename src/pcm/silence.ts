import { type AudioFormat, bytesPerFrame, type SampleFormat } from "./format.ts";

const QUIET_BYTES: Partial<Record<SampleFormat, number>> = { u8: 0x80, mulaw: 0xff, alaw: 0xd5 };

/** The byte that silence consists of. */
export function quietByte(format: AudioFormat): number {
  return QUIET_BYTES[format.sampleFormat] ?? 0;
}

export function silence(format: AudioFormat, frames: number): Uint8Array {
  return new Uint8Array(frames * bytesPerFrame(format)).fill(quietByte(format));
}

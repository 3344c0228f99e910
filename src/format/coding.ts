/** What Ogg and Matroska must know of a codec, since neither stores the length of each packet. */
import type { CodecSetup } from "../codec/packet.ts";

export interface Coding {
  readonly setup: CodecSetup;
  /** Frames to drop from the start: the encoder's look-ahead. */
  readonly preSkip: number;
  readonly maxPacketBytes: number;
  /** Every packet starts on a multiple of this, which can correct a rounded timestamp. */
  readonly stepFrames?: number;
  /** Whether each packet completes the second half of the one before it, as in Vorbis. */
  readonly overlaps?: boolean;
  /** Negative for a malformed packet, and 0 for one that is to be ignored. */
  packetFrames(packet: Uint8Array): number;
}

/** The frames that decoding gives, from `packetFrames` of a packet and the last, or 0 for none. */
export function decodedFrames({ overlaps }: Coding, frames: number, previous: number): number {
  return overlaps ? previous && (previous + frames) / 2 : frames;
}

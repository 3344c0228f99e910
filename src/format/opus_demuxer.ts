/** What every container of Opus packets gives. */
import type { OpusHeader } from "./opus_header.ts";

/** A packet with its place in the file. All counts are frames at 48 kHz. */
export interface StoredPacket {
  /** Valid until the demuxer's next call. */
  readonly data: Uint8Array;
  /** A new object for each link of a chain. */
  readonly header: OpusHeader;
  /** Where its first decoded frame lies; before the start of the audio if it is pre-skipped. */
  readonly position: number;
  /** The part of its decoded frames that belongs to the audio. */
  readonly keepFrom: number;
  readonly keepTo: number;
}

/** A container of Opus packets. */
export interface OpusDemuxer {
  readonly header: OpusHeader;
  readonly frames: number | null;
  readonly estimatedDuration?: number;
  /** At least one packet, or `null` at the end. */
  read(): Promise<StoredPacket[] | null>;
  /** Moves to a packet at or before `frame - PRE_ROLL_FRAMES`, or to the start of its link. */
  seek(frame: number): Promise<void>;
}

/**
 * Decoded and dropped before a seek's target. The specification asks for at least 80 ms, after
 * which the error is inaudible but still there; at 600 ms it is lost in rounding.
 */
export const PRE_ROLL_FRAMES = 28_800;

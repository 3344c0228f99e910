/** What every format that stores packets gives. It decodes none of them. */
import type { CodecSetup } from "../codec/packet.ts";

/** A packet with its place in the file. */
export interface StoredPacket {
  /** Valid until the demuxer's next call. */
  readonly data: Uint8Array;
  /** Another object than the last packet's starts a new decoder, as each link of a chain needs. */
  readonly setup: CodecSetup;
  /**
   * Where its first decoded frame lies in the audio, in frames at the rate of the demuxer's setup.
   * It is below zero for an encoder's delay, or for what an edit list cuts from the start.
   */
  readonly position: number;
  /**
   * The part of its decoded frames that belongs to the audio. Frames that the decoder does not
   * give are silence, unless `keepTo` is `Infinity`, which keeps as many as there are.
   */
  readonly keepFrom: number;
  readonly keepTo: number;
}

/** The packets of one audio track. One call at a time. */
export interface Demuxer {
  /** Of the first packet. */
  readonly setup: CodecSetup;
  /** Exact, after all trimming. */
  readonly frames: number | null;
  /** In milliseconds, where only an estimate can be had. */
  readonly estimatedDuration?: number;
  /** At least one packet, or `null` at the end. Never waits while it has a packet to give. */
  read(): Promise<StoredPacket[] | null>;
  /**
   * Moves to any packet at or before `frame - preRollFrames`, or to the first of the stream that
   * holds `frame`. Packets that come too early cost no decoding. The source has a size.
   */
  seek(frame: number, preRollFrames: number): Promise<void>;
}

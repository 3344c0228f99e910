/** The parts of Vorbis I that need no codec: what a decoder is told, and the length of a packet. */
import type { CodecSetup } from "../packet.ts";

/** The largest packet that we decode, which is what the embedded decoder has room for. */
export const MAX_PACKET_BYTES = 128 * 1024;
export const MAX_BLOCK_SIZE = 8192;

export interface VorbisSetup extends CodecSetup {
  /** The first and third header packets. */
  readonly identification: Uint8Array;
  readonly codebooks: Uint8Array;
  /** The block size of each mode, by the number that a packet starts with. */
  readonly blockSizes: readonly number[];
}

/**
 * Half of a packet's block size. Blocks overlap, so a packet decodes to the mean of this and the
 * same of the packet before it. It is 0 for a packet that is to be ignored, and -1 if malformed.
 */
export function packetFrames(packet: Uint8Array, { blockSizes }: VorbisSetup): number {
  if (packet.length === 0 || packet[0] & 1) return 0;
  const modeBits = 32 - Math.clz32(blockSizes.length - 1);
  const size = blockSizes[packet[0] >> 1 & (1 << modeBits) - 1];
  return size === undefined ? -1 : size / 2;
}

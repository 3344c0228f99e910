/** Reads and writes the header of an Opus packet (RFC 6716, section 3). Needs no codec. */
import { OpusStatus } from "./status.ts";

/** Packet lengths, granule positions and RTP timestamps all count at this rate. */
export const OPUS_RATE = 48000;
/** 2.5 ms. Every packet lasts a multiple of it. */
export const MIN_PACKET_FRAMES = 120;
/** 120 ms. */
export const MAX_PACKET_FRAMES = 5760;
/** The largest packet that we decode, for each of its streams (RFC 7845, section 6). */
export const MAX_STREAM_BYTES = 61_440;

const CELT = 0x80;
const STEREO = 0x04;
const CELT_FULLBAND = 0xe0;

/** The length at 48 kHz of each coded frame, from the packet's first byte. */
function codedFrames(toc: number): number {
  const size = (toc >> 3) & 3;
  if (toc & CELT) return 120 << size;
  if (toc >= 0x60) return 480 << (size & 1);
  return size === 3 ? 2880 : 480 << size;
}

/**
 * The length of a packet at 48 kHz, or a negative status if its header is malformed. The header
 * is the same for multistream. Damage beyond it shows only when the packet is decoded.
 */
export function packetFrames(packet: Uint8Array): number {
  if (packet.length === 0) return OpusStatus.invalidPacket;
  const code = packet[0] & 3;
  const count = code === 0 ? 1 : code < 3 ? 2 : packet.length < 2 ? 0 : packet[1] & 0x3f;
  const frames = count * codedFrames(packet[0]);
  return frames === 0 || frames > MAX_PACKET_FRAMES ? OpusStatus.invalidPacket : frames;
}

/** The channels that a packet's first stream codes. A stereo encoder may send mono packets. */
export function packetChannels(packet: Uint8Array): 1 | 2 {
  return packet[0] & STEREO ? 2 : 1;
}

/** Whether a packet is in the mode that has no FEC, and after which libopus uses none. */
export function isCeltOnly(packet: Uint8Array): boolean {
  return (packet[0] & CELT) !== 0;
}

/** Where the first coded frame begins, or -1 if it is empty. */
function firstFrameOffset(packet: Uint8Array, selfDelimited: boolean): number {
  const code = packet[0] & 3;
  let at = 1;
  let end = packet.length;
  let lengths = code === 2 ? 1 : 0;
  if (code === 3) {
    const flags = packet[at++];
    for (let more = (flags & 0x40) !== 0; more && at < end; at++) {
      more = packet[at] === 255;
      end -= more ? 254 : packet[at];
    }
    if (flags & 0x80) lengths = (flags & 0x3f) - 1;
  }
  if (selfDelimited) lengths++;
  if (lengths > 0 && packet[at] === 0) return -1;
  for (; lengths > 0; lengths--) at += packet[at] < 252 ? 1 : 2;
  return at < end ? at : -1;
}

/** Whether a packet carries a copy of the one before it. Of several streams, the first counts. */
export function packetHasFec(packet: Uint8Array, streams = 1): boolean {
  if (packetFrames(packet) < 0 || isCeltOnly(packet)) return false;
  const at = firstFrameOffset(packet, streams > 1);
  if (at < 0) return false;
  // Each channel opens with a voice flag for every 20 ms and then its FEC flag, all as plain bits.
  const flags = Math.ceil(codedFrames(packet[0]) / 960) + 1;
  const mask = (0x100 >> flags) | (packet[0] & STEREO ? 0x100 >> (2 * flags) : 0);
  return (packet[at] & mask) !== 0;
}

function emptyFramesPacket(toc: number, count: number, streams: number): Uint8Array {
  const last = count === 1 ? [toc] : [toc | 3, count];
  // All streams but the last also state the length of their frames.
  return Uint8Array.from([...Array(streams - 1).fill([...last, 0]).flat(), ...last]);
}

/**
 * Packets of zero-length frames, which a decoder conceals, that fill a gap of `frames` at 48 kHz,
 * rounded down to 2.5 ms. As RFC 7845 advises, they keep the mode of `previous` as far as it fits.
 */
export function* gapPackets(
  frames: number,
  previous?: Uint8Array,
  streams = 1,
): Generator<Uint8Array> {
  const first = previous?.length ? previous[0] & ~3 : CELT_FULLBAND | 3 << 3;
  const shorter = [3, 2, 1, 0].map((size) => CELT_FULLBAND | size << 3 | first & STEREO);
  for (const toc of [first, ...shorter]) {
    const each = codedFrames(toc);
    while (frames >= each) {
      const count = Math.floor(Math.min(frames, MAX_PACKET_FRAMES) / each);
      yield emptyFramesPacket(toc, count, streams);
      frames -= count * each;
    }
  }
}

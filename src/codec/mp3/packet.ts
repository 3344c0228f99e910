/** What the header of an MPEG audio frame tells. A packet of this codec is one frame. */
import { audioFormat } from "../../pcm/format.ts";
import type { CodecSetup } from "../packet.ts";

export const FRAME_HEADER_BYTES = 4;

/** A frame in free format has room for its side information, and mpg123 takes none larger. */
export const MIN_FREE_BYTES = 21;
export const MAX_FREE_BYTES = 3456;

export interface FrameHeader {
  /** The whole frame, header included. */
  readonly bytes: number;
  /** The PCM frames that it decodes to. */
  readonly frames: number;
  readonly sampleRate: number;
  readonly channels: number;
  readonly layer: number;
  /** In bits a second. */
  readonly bitrate: number;
  /** In free format, the size of a frame that has no padding. Otherwise 0. */
  readonly freeBytes: number;
}

/** In kb/s, for layers I to III of MPEG-1, then of MPEG-2 and 2.5. */
const BITRATES = [
  [32, 64, 96, 128, 160, 192, 224, 256, 288, 320, 352, 384, 416, 448],
  [32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384],
  [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320],
  [32, 48, 56, 64, 80, 96, 112, 128, 144, 160, 176, 192, 224, 256],
  [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
  [8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160],
];
const SAMPLE_RATES = [44_100, 48_000, 32_000];
/** By the version's two bits: MPEG-2.5, none, MPEG-2, MPEG-1. */
const RATE_DIVISORS = [4, NaN, 2, 1];

/** A header in free format states no bitrate, so it only counts as one if `freeBytes` is given. */
export function parseHeader(bytes: Uint8Array, at = 0, freeBytes = 0): FrameHeader | null {
  if (at + FRAME_HEADER_BYTES > bytes.length) return null;
  if (bytes[at] !== 0xff || bytes[at + 1] < 0xe0) return null;
  const divisor = RATE_DIVISORS[bytes[at + 1] >> 3 & 3];
  const layer = 4 - (bytes[at + 1] >> 1 & 3);
  const sampleRate = SAMPLE_RATES[bytes[at + 2] >> 2 & 3] / divisor;
  if (layer === 4 || !sampleRate) return null;
  const frames = layer === 1 ? 384 : layer === 3 && divisor > 1 ? 576 : 1152;
  const bitrateIndex = bytes[at + 2] >> 4;
  if (bitrateIndex > 0) freeBytes = 0;
  const bitrate = bitrateIndex > 0
    ? 1000 * BITRATES[(divisor === 1 ? 0 : 3) + layer - 1][bitrateIndex - 1]
    : 8 * freeBytes * sampleRate / frames;
  if (!bitrate) return null;
  const slotBytes = layer === 1 ? 4 : 1;
  const unpadded = freeBytes ||
    slotBytes * Math.floor(frames * bitrate / (8 * slotBytes * sampleRate));
  const size = unpadded + slotBytes * paddingAt(bytes, at);
  const channels = bytes[at + 3] >> 6 === 3 ? 1 : 2;
  return { bytes: size, frames, sampleRate, channels, layer, bitrate, freeBytes };
}

/** 1 if the frame has one slot more than its bitrate gives it, and else 0. */
export function paddingAt(bytes: Uint8Array, at = 0): number {
  return bytes[at + 2] >> 1 & 1;
}

/** The header of a whole frame, whose length tells what a header in free format does not. */
export function headerOfPacket(packet: Uint8Array): FrameHeader | null {
  const freeBytes = packet.length - paddingAt(packet);
  const isPossible = freeBytes >= MIN_FREE_BYTES && freeBytes <= MAX_FREE_BYTES;
  return parseHeader(packet, 0, isPossible ? freeBytes : 0);
}

/** For every layer. A stereo setup also takes mono frames, and gives them on both sides. */
export function mp3Setup({ sampleRate, channels }: FrameHeader): CodecSetup {
  return { codec: "MP3", format: audioFormat({ sampleRate, channels, sampleFormat: "s16" }) };
}

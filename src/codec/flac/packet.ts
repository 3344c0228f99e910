/** The parts of FLAC (RFC 9639) that need no codec: STREAMINFO, frame headers and checksums. */
import type { CodecSetup } from "../packet.ts";

export const MARKER = "fLaC";
export const STREAM_INFO_BYTES = 34;
export const MAX_FRAME_HEADER_BYTES = 16;
export const MAX_BLOCK_FRAMES = 65_535;
export const MAX_FLAC_CHANNELS = 8;

/** What the samples of a stream, or of one frame, are. */
export interface SampleShape {
  readonly sampleRate: number;
  readonly channels: number;
  readonly bits: number;
}

export interface StreamInfo extends SampleShape {
  readonly minBlockFrames: number;
  readonly maxBlockFrames: number;
  /** 0 if the writer did not know. */
  readonly frames: number;
}

export interface FlacSetup extends CodecSetup {
  readonly info: StreamInfo;
}

export interface FrameHeader extends SampleShape {
  readonly headerBytes: number;
  /** The PCM frames that it decodes to. */
  readonly frames: number;
  /** Counts PCM frames if `variable`, and else blocks. */
  readonly number: number;
  readonly variable: boolean;
  /** The channel that holds a difference and so has one more bit, or -1. */
  readonly sideChannel: number;
}

/** By their codes in a frame header. Code 0 refers to STREAMINFO. */
// deno-fmt-ignore
export const RATE_CODES: readonly number[] = [
  0, 88_200, 176_400, 192_000, 8000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000,
];
export const BITS_CODES: readonly number[] = [0, 8, 12, NaN, 16, 20, 24, 32];
/** Rates that follow the header's fixed part, by their code less 12. */
export const STATED_RATES: readonly { readonly bytes: number; readonly unit: number }[] = [
  { bytes: 1, unit: 1000 },
  { bytes: 2, unit: 1 },
  { bytes: 2, unit: 10 },
];
export const Subframe = {
  constant: 0,
  verbatim: 1,
  firstFixed: 8,
  lastFixed: 12,
  firstLinear: 32,
} as const;
export const Stereo = { leftSide: 8, sideRight: 9, midSide: 10 } as const;

/** The body of the metadata block, which has `STREAM_INFO_BYTES`. */
export function parseStreamInfo(body: Uint8Array): StreamInfo {
  const view = new DataView(body.buffer, body.byteOffset, body.length);
  const packed = view.getUint32(10);
  return {
    minBlockFrames: view.getUint16(0),
    maxBlockFrames: view.getUint16(2),
    sampleRate: packed >>> 12,
    channels: (packed >> 9 & 7) + 1,
    bits: (packed >> 4 & 31) + 1,
    frames: (packed & 15) * 2 ** 32 + view.getUint32(14),
  };
}

/** The marker and the STREAMINFO block that a stream starts with. */
export function buildStreamStart(
  info: StreamInfo,
  { isLast, md5 }: { isLast: boolean; md5?: Uint8Array },
): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(8 + STREAM_INFO_BYTES);
  bytes.set([...new TextEncoder().encode(MARKER), isLast ? 0x80 : 0, 0, 0, STREAM_INFO_BYTES]);
  const body = new DataView(bytes.buffer, 8);
  // A length that does not fit its 36 bits is stated as unknown.
  const frames = info.frames < 2 ** 36 ? info.frames : 0;
  body.setUint16(0, info.minBlockFrames);
  body.setUint16(2, info.maxBlockFrames);
  const shape = info.sampleRate << 12 | info.channels - 1 << 9 | info.bits - 1 << 4;
  body.setUint32(10, shape | frames / 2 ** 32);
  body.setUint32(14, frames % 2 ** 32);
  if (md5) bytes.set(md5, bytes.length - md5.length);
  return bytes;
}

export function sameShape(a: SampleShape, b: SampleShape): boolean {
  return a.sampleRate === b.sampleRate && a.channels === b.channels && a.bits === b.bits;
}

/** The checksum of a frame's header. It is 0 for a sound header with its checksum. */
export function crc8(bytes: Uint8Array, start: number, end: number): number {
  let crc = 0;
  for (let at = start; at < end; at++) {
    crc ^= bytes[at];
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x80 ? crc << 1 ^ 0x107 : crc << 1;
  }
  return crc;
}

let crc16Table: Uint16Array | undefined;

/** The checksum of a frame. It is 0 for a sound frame with its checksum. */
export function crc16(bytes: Uint8Array, end: number): number {
  const table = crc16Table ??= Uint16Array.from({ length: 256 }, (_, byte) => {
    let crc = byte << 8;
    for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? crc << 1 ^ 0x18005 : crc << 1;
    return crc;
  });
  let crc = 0;
  for (let at = 0; at < end; at++) crc = (crc & 0xff) << 8 ^ table[crc >> 8 ^ bytes[at]];
  return crc;
}

/** `null` unless a whole, sound header starts at `start`. It may leave fields to `stream`. */
export function parseFrameHeader(
  bytes: Uint8Array,
  start: number,
  stream: SampleShape,
): FrameHeader | null {
  if (bytes[start] !== 0xff || (bytes[start + 1] & 0xfe) !== 0xf8) return null;
  const sizeCode = bytes[start + 2] >> 4;
  const rateCode = bytes[start + 2] & 15;
  const channelCode = bytes[start + 3] >> 4;
  const bits = BITS_CODES[bytes[start + 3] >> 1 & 7];
  const reserved = sizeCode === 0 || rateCode === 15 || channelCode > Stereo.midSide ||
    Number.isNaN(bits) || (bytes[start + 3] & 1) !== 0;
  if (reserved) return null;

  // The number is coded as UTF-8 codes a character, in up to seven bytes.
  let at = start + 4;
  const ones = Math.clz32(~bytes[at] << 24);
  if (ones === 1 || ones > 7) return null;
  let number = bytes[at++] & 0x7f >> ones;
  for (let i = 1; i < ones; i++) {
    if (bytes[at] >> 6 !== 2) return null;
    number = number * 64 + (bytes[at++] & 63);
  }

  let frames = sizeCode === 1 ? 192 : sizeCode < 6 ? 144 << sizeCode : 1 << sizeCode;
  if (sizeCode === 6) frames = bytes[at++] + 1;
  if (sizeCode === 7) frames = (bytes[at++] << 8 | bytes[at++]) + 1;
  let sampleRate = RATE_CODES[rateCode] || stream.sampleRate;
  if (rateCode >= RATE_CODES.length) {
    const stated = STATED_RATES[rateCode - RATE_CODES.length];
    sampleRate = stated.unit * (stated.bytes === 1 ? bytes[at++] : bytes[at++] << 8 | bytes[at++]);
  }
  if (++at > bytes.length || frames > MAX_BLOCK_FRAMES || crc8(bytes, start, at) !== 0) return null;
  const isJoint = channelCode >= Stereo.leftSide;
  return {
    headerBytes: at - start,
    frames,
    number,
    variable: (bytes[start + 1] & 1) === 1,
    sampleRate,
    channels: isJoint ? 2 : channelCode + 1,
    bits: bits || stream.bits,
    sideChannel: !isJoint ? -1 : channelCode === Stereo.sideRight ? 0 : 1,
  };
}

/** Whether `next` is the frame after `header`. Early encoders count PCM frames without the flag. */
export function follows(header: FrameHeader, next: FrameHeader): boolean {
  const step = next.number - header.number;
  return sameShape(header, next) && (step === header.frames || (step === 1 && !header.variable));
}

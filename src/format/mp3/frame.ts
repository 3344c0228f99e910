/** MPEG audio frames: their headers, and the summary that encoders put in the first one. */
import { bigEndianValue, hasText, idAt } from "../../io/bytes.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";

export const FRAME_HEADER_BYTES = 4;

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
}

/** From a Xing, Info or VBRI frame, which holds no audio. */
export interface Summary {
  readonly frameCount: number | null;
  readonly bytes: number | null;
  readonly constantBitrate: boolean;
  /** Decoded PCM frames to drop at each end. */
  readonly startTrim: number;
  readonly endTrim: number;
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

/** For mono and stereo in MPEG-1, then in MPEG-2 and 2.5. */
const SIDE_INFO_BYTES = [[17, 32], [9, 17]];

/** At 640 kb/s and 32 kHz, with some to spare. */
const MAX_FREE_FRAME_BYTES = 3000;

/** The filter bank's delay, which every layer III decoder adds to the encoder's own. */
const DECODER_DELAY_FRAMES = 529;

export function parseHeader(bytes: Uint8Array, at = 0): FrameHeader | null {
  if (at + FRAME_HEADER_BYTES > bytes.length) return null;
  if (bytes[at] !== 0xff || bytes[at + 1] < 0xe0) return null;
  const divisor = RATE_DIVISORS[bytes[at + 1] >> 3 & 3];
  const layer = 4 - (bytes[at + 1] >> 1 & 3);
  const sampleRate = SAMPLE_RATES[bytes[at + 2] >> 2 & 3] / divisor;
  if (layer === 4 || !sampleRate) return null;
  const bitrate = 1000 * BITRATES[(divisor === 1 ? 0 : 3) + layer - 1][(bytes[at + 2] >> 4) - 1];
  if (!bitrate) return null;
  const frames = layer === 1 ? 384 : layer === 3 && divisor > 1 ? 576 : 1152;
  const slotBytes = layer === 1 ? 4 : 1;
  const slots = Math.floor(frames * bitrate / (8 * slotBytes * sampleRate));
  const padding = bytes[at + 2] >> 1 & 1;
  const channels = bytes[at + 3] >> 6 === 3 ? 1 : 2;
  return { bytes: (slots + padding) * slotBytes, frames, sampleRate, channels, layer, bitrate };
}

export function sameStream(a: FrameHeader, b: FrameHeader): boolean {
  return a.sampleRate === b.sampleRate && a.layer === b.layer;
}

const integerAt = (frame: Uint8Array, at: number) => bigEndianValue(frame.subarray(at, at + 4));

export function parseSummary(frame: Uint8Array, header: FrameHeader): Summary | null {
  if (header.layer !== 3) return null;
  let at = FRAME_HEADER_BYTES +
    SIDE_INFO_BYTES[header.frames === 1152 ? 0 : 1][header.channels - 1];
  const constantBitrate = hasText(frame, at, "Info");
  if (hasText(frame, 36, "VBRI")) {
    const [bytes, frameCount] = [integerAt(frame, 46) || null, integerAt(frame, 50) || null];
    return { frameCount, bytes, constantBitrate, startTrim: 0, endTrim: 0 };
  }
  if (!constantBitrate && !hasText(frame, at, "Xing")) return null;
  const flags = integerAt(frame, at += 4);
  const frameCount = flags & 1 ? integerAt(frame, at += 4) || null : null;
  const bytes = flags & 2 ? integerAt(frame, at += 4) || null : null;
  at += 4 + (flags & 4 ? 100 : 0) + (flags & 8 ? 4 : 0);
  const gapless = /^(LAME|Lav[fc]|L3\.9)/.test(idAt(frame, at));
  const trims = integerAt(frame, at + 20);
  return {
    frameCount,
    bytes,
    constantBitrate,
    startTrim: gapless ? (trims >> 12 & 0xfff) + DECODER_DELAY_FRAMES : 0,
    endTrim: gapless ? Math.max(0, (trims & 0xfff) - DECODER_DELAY_FRAMES) : 0,
  };
}

/** Whether `count` frames like this one stand in a row, or as many as the file has room for. */
async function leadsRun(reader: ByteCursor, first: FrameHeader, count: number): Promise<boolean> {
  for (let at = first.bytes, found = 1; found < count; found++) {
    const ended = !await reader.fill(at + FRAME_HEADER_BYTES);
    if (ended || /^(TAG|ID3|APE)/.test(idAt(reader.bytes, at))) return count - found <= 2;
    const next = parseHeader(reader.bytes, at);
    if (!next || !sameStream(first, next)) return false;
    at += next.bytes;
  }
  return true;
}

/** The header of the frame that should start here, if one does. */
export async function expectFrame(reader: ByteCursor): Promise<FrameHeader | null> {
  await reader.fill(FRAME_HEADER_BYTES);
  const header = parseHeader(reader.bytes);
  return header && await leadsRun(reader, header, 3) ? header : null;
}

/** Moves to the next frame that starts before `limit`. Among other bytes, it takes more proof. */
export async function findFrame(reader: ByteCursor, limit = Infinity): Promise<FrameHeader | null> {
  while (await reader.find("\xff", limit) && await reader.fill(FRAME_HEADER_BYTES)) {
    const header = parseHeader(reader.bytes);
    // Quiet PCM is full of layer I headers.
    if (header && header.layer > 1 && await leadsRun(reader, header, 5)) return header;
    reader.take(1);
  }
  return null;
}

/** Whether frames that state no bitrate start here, so that only their spacing tells their size. */
export async function startsFreeFormat(reader: ByteCursor): Promise<boolean> {
  await reader.fill(FRAME_HEADER_BYTES);
  const [sync, kind, rate, mode] = reader.bytes;
  // Any bitrate makes the rest of the header checkable. Quiet PCM is full of layer I headers.
  const header = rate >> 4 === 0 && parseHeader(Uint8Array.of(sync, kind, rate | 0x10, mode));
  if (!header || header.layer === 1) return false;
  await reader.fill(2 * MAX_FREE_FRAME_BYTES);
  const { bytes } = reader;
  const repeats = (at: number) =>
    bytes[at] === sync && bytes[at + 1] === kind && bytes[at + 2] >> 2 === rate >> 2;
  for (let size = 2 * FRAME_HEADER_BYTES; size < MAX_FREE_FRAME_BYTES; size++) {
    if (repeats(size) && [-1, 0, 1].some((padding) => repeats(2 * size + padding))) return true;
  }
  return false;
}

import { BitWriter } from "./bit_writer.ts";
import {
  BITS_CODES,
  crc16,
  crc8,
  MAX_FRAME_HEADER_BYTES,
  RATE_CODES,
  type SampleShape,
  STATED_RATES,
  Stereo,
} from "./packet.ts";
import { deinterleave } from "./planes.ts";
import { SubframeEncoder } from "./subframe_encoder.ts";

/** The size of every block but the last. Any player takes it, at any rate. */
export const BLOCK_FRAMES = 4096;
const BLOCK_FRAMES_CODE = 12;
/** Says that the size follows in two bytes. */
const STATED_FRAMES_CODE = 7;

/** How hard a channel is to predict: the logarithm of the sum of its second differences. */
function roughness(samples: Int32Array, frames: number): number {
  let sum = 1;
  // Every third sample tells enough.
  for (let i = 2; i < frames; i += 3) {
    sum += Math.abs(samples[i] - 2 * samples[i - 1] + samples[i - 2]);
  }
  return Math.log2(sum);
}

/** Turns blocks of PCM into FLAC frames (RFC 9639, section 9). */
export class FrameEncoder {
  readonly #shape: SampleShape;
  readonly #planes: Int32Array[];
  readonly #mid = new Int32Array(BLOCK_FRAMES);
  readonly #side = new Int32Array(BLOCK_FRAMES);
  readonly #writer: BitWriter;
  readonly #subframes: SubframeEncoder;
  #number = 0;

  /** The depth is 8, 16, 24 or 32 bits. */
  constructor(shape: SampleShape) {
    const { channels, bits } = this.#shape = shape;
    this.#planes = Array.from({ length: channels }, () => new Int32Array(BLOCK_FRAMES));
    const subframeBytes = 8 + BLOCK_FRAMES * (bits + 1) / 8;
    this.#writer = new BitWriter(MAX_FRAME_HEADER_BYTES + channels * subframeBytes + 2);
    this.#subframes = new SubframeEncoder(this.#writer, BLOCK_FRAMES);
  }

  /** Takes up to a block of little-endian PCM. The result lasts until the next call. */
  encode(pcm: Uint8Array): Uint8Array {
    const { channels, bits } = this.#shape;
    const writer = this.#writer;
    const frames = pcm.length / (channels * bits / 8);
    deinterleave(pcm, frames, bits, this.#planes);
    const [channelCode, planes] = this.#arrange(frames);
    writer.length = 0;
    this.#writeHeader(frames, channelCode);
    for (const plane of planes) {
      this.#subframes.encode(plane, frames, plane === this.#side ? bits + 1 : bits);
    }
    writer.align();
    writer.write(crc16(writer.bytes, writer.length), 16);
    return writer.bytes.subarray(0, writer.length);
  }

  /** Two channels are often cheaper to code as their mean or their difference. */
  #arrange(frames: number): [code: number, planes: Int32Array[]] {
    const { channels, bits } = this.#shape;
    // The difference of two 32-bit channels would not fit the arrays.
    if (channels !== 2 || bits === 32) return [channels - 1, this.#planes];
    const [left, right] = this.#planes;
    const [mid, side] = [this.#mid, this.#side];
    for (let i = 0; i < frames; i++) {
      mid[i] = left[i] + right[i] >> 1;
      side[i] = left[i] - right[i];
    }
    const [l, r, m, s] = [left, right, mid, side].map((plane) => roughness(plane, frames));
    const least = Math.min(l + r, l + s, s + r, m + s);
    if (least === l + r) return [channels - 1, this.#planes];
    if (least === l + s) return [Stereo.leftSide, [left, side]];
    return least === s + r ? [Stereo.sideRight, [side, right]] : [Stereo.midSide, [mid, side]];
  }

  #writeHeader(frames: number, channelCode: number): void {
    const { sampleRate, bits } = this.#shape;
    const writer = this.#writer;
    const common = RATE_CODES.indexOf(sampleRate);
    const statedAt = common >= 0
      ? -1
      : STATED_RATES.findIndex(({ bytes, unit }) =>
        sampleRate % unit === 0 && sampleRate / unit < 256 ** bytes
      );
    writer.write(0xfff8, 16);
    writer.write(frames === BLOCK_FRAMES ? BLOCK_FRAMES_CODE : STATED_FRAMES_CODE, 4);
    writer.write(statedAt >= 0 ? RATE_CODES.length + statedAt : Math.max(0, common), 4);
    writer.write(channelCode, 4);
    writer.write(BITS_CODES.indexOf(bits) << 1, 4);
    this.#writeNumber(this.#number++);
    if (frames !== BLOCK_FRAMES) writer.write(frames - 1, 16);
    const stated = STATED_RATES[statedAt];
    if (stated) writer.write(sampleRate / stated.unit, 8 * stated.bytes);
    writer.write(crc8(writer.bytes, 0, writer.length), 8);
  }

  /** As UTF-8 codes a character: the first byte counts the bytes, and each other has six bits. */
  #writeNumber(number: number): void {
    if (number < 0x80) return this.#writer.write(number, 8);
    const bytes = Math.ceil((31 - Math.clz32(number)) / 5);
    this.#writer.write(0xff00 >> bytes | number >> 6 * (bytes - 1), 8);
    for (let i = bytes - 2; i >= 0; i--) this.#writer.write(0x80 | number >> 6 * i & 63, 8);
  }
}

/** The three header packets of Vorbis I (section 4.2), as far as a format needs them. */
import { AudioError } from "../core/errors.ts";
import {
  MAX_BLOCK_SIZE,
  MAX_PACKET_BYTES,
  packetFrames,
  type VorbisSetup,
} from "../codec/vorbis/packet.ts";
import { audioFormat } from "../pcm/format.ts";
import { hasText, viewOf } from "../io/bytes.ts";
import type { Coding } from "./coding.ts";
import type { Tag } from "./tags/tag_list.ts";
import { parseComments } from "./tags/vorbis_comments.ts";
import { checkClaims, type ReadContext, unreadable } from "./track.ts";

/** What each of the three starts with. */
export const IDENTIFICATION = "\x01vorbis";
const COMMENTS = "\x03vorbis";
export const CODEBOOKS = "\x05vorbis";

const IDENTIFICATION_BYTES = 30;
const CODEBOOK_SYNC = 0x564342;
/** A few bytes can ask the decoder for gigabytes. Real encoders stay under a tenth of this. */
const MAX_CODEBOOK_VALUES = 2 ** 22;

function damaged(): AudioError {
  return new AudioError(
    "corrupt",
    "the Vorbis headers are damaged or missing, and the audio cannot be decoded without them.",
  );
}

/** The bits that a number up to `value` takes. */
const bitsFor = (value: number) => 32 - Math.clz32(value);

/** Reads from the lowest bit of each byte up. */
class Bits {
  readonly #bytes: Uint8Array;
  #at = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  skip(count: number): void {
    this.#at += count;
    if (this.#at > 8 * this.#bytes.length) throw damaged();
  }

  /** Up to 24 bits. */
  read(count: number): number {
    const [bytes, at] = [this.#bytes, this.#at >> 3];
    const word = bytes[at] | bytes[at + 1] << 8 | bytes[at + 2] << 16 | bytes[at + 3] << 24;
    const value = word >>> (this.#at & 7) & (1 << count) - 1;
    this.skip(count);
    return value;
  }

  /** Reads a count, which is stored less one, and then that many items. */
  list<T>(countBits: number, item: () => T): T[] {
    return Array.from({ length: this.read(countBits) + 1 }, item);
  }
}

/** Gives the count of values that a decoder makes of it. */
function skipCodebook(bits: Bits): number {
  if (bits.read(24) !== CODEBOOK_SYNC) throw damaged();
  const dimensions = bits.read(16);
  const entries = bits.read(24);
  const isOrdered = bits.read(1) === 1;
  const isSparse = !isOrdered && bits.read(1) === 1;
  if (isOrdered) {
    bits.skip(5);
    for (let left = entries; left > 0;) left -= bits.read(bitsFor(left));
  } else if (isSparse) {
    for (let i = 0; i < entries; i++) bits.skip(5 * bits.read(1));
  } else bits.skip(5 * entries);
  const lookup = bits.read(4);
  if (lookup === 0) return entries;
  if (lookup > 2 || dimensions === 0) throw damaged();
  bits.skip(64);
  const valueBits = bits.read(4) + 1;
  // A lattice has the most values whose power of the dimensions is within the entries.
  let lattice = Math.round(entries ** (1 / dimensions));
  if (lattice ** dimensions > entries + 0.5) lattice--;
  bits.skip(1 + valueBits * (lookup === 1 ? lattice : entries * dimensions));
  return entries * dimensions;
}

function skipFloor(bits: Bits): void {
  if (bits.read(16) === 0) {
    bits.skip(8 + 16 + 16 + 6 + 8);
    return void bits.list(4, () => bits.skip(8));
  }
  const partitions = Array.from({ length: bits.read(5) }, () => bits.read(4));
  const classDimensions = Array.from({ length: Math.max(-1, ...partitions) + 1 }, () => {
    const dimensions = bits.read(3) + 1;
    const subclasses = bits.read(2);
    bits.skip((subclasses ? 8 : 0) + (8 << subclasses));
    return dimensions;
  });
  bits.skip(2);
  const rangeBits = bits.read(4);
  for (const partition of partitions) bits.skip(rangeBits * classDimensions[partition]);
}

function skipResidue(bits: Bits): void {
  bits.skip(16 + 3 * 24);
  const classes = bits.read(6) + 1;
  bits.skip(8);
  let books = 0;
  for (let i = 0; i < classes; i++) {
    let cascade = bits.read(3) | (bits.read(1) ? bits.read(5) << 3 : 0);
    for (; cascade > 0; cascade >>= 1) books += cascade & 1;
  }
  bits.skip(8 * books);
}

function skipMapping(bits: Bits, channels: number): void {
  bits.skip(16);
  const submaps = bits.read(1) ? bits.read(4) + 1 : 1;
  if (bits.read(1)) bits.list(8, () => bits.skip(2 * bitsFor(channels - 1)));
  bits.skip(2 + (submaps > 1 ? 4 * channels : 0) + 24 * submaps);
}

/** Which modes use long blocks. They stand last, behind records that state no size. */
function readModes(packet: Uint8Array, channels: number): boolean[] {
  const bits = new Bits(packet.subarray(CODEBOOKS.length));
  const values = bits.list(8, () => skipCodebook(bits)).reduce((sum, count) => sum + count);
  if (values > MAX_CODEBOOK_VALUES || packet.length > MAX_PACKET_BYTES) {
    throw new AudioError(
      "limit-exceeded",
      `the Vorbis codebooks claim ${values} values in ${packet.length} bytes; the limits are ` +
        `${MAX_CODEBOOK_VALUES} and ${MAX_PACKET_BYTES}.`,
    );
  }
  bits.list(6, () => bits.skip(16));
  bits.list(6, () => skipFloor(bits));
  bits.list(6, () => skipResidue(bits));
  bits.list(6, () => skipMapping(bits, channels));
  const modes = bits.list(6, () => {
    const isLong = bits.read(1) === 1;
    bits.skip(16 + 16 + 8);
    return isLong;
  });
  if (bits.read(1) !== 1) throw damaged();
  return modes;
}

export function vorbisCoding(headers: readonly Uint8Array[]): Coding {
  const [identification, codebooks] = [IDENTIFICATION, CODEBOOKS]
    .map((magic) => headers.find((packet) => hasText(packet, 0, magic))?.slice());
  if (!identification || identification.length < IDENTIFICATION_BYTES || !codebooks) {
    throw damaged();
  }
  const view = viewOf(identification);
  const version = view.getUint32(7, true);
  if (version !== 0) throw unreadable(`Vorbis of version ${version}`);
  const [channels, sampleRate] = [identification[11], view.getUint32(12, true)];
  checkClaims("Vorbis", sampleRate, channels);
  const [short, long] = [1 << (identification[28] & 15), 1 << (identification[28] >> 4)];
  if (short < 64 || short > long || long > MAX_BLOCK_SIZE) throw damaged();
  const setup: VorbisSetup = {
    codec: "Vorbis",
    format: audioFormat({ sampleRate, channels, sampleFormat: "s16" }),
    identification: identification.subarray(0, IDENTIFICATION_BYTES),
    codebooks,
    blockSizes: readModes(codebooks, channels).map((isLong) => isLong ? long : short),
  };
  return {
    setup,
    preSkip: 0,
    maxPacketBytes: MAX_PACKET_BYTES,
    overlaps: true,
    packetFrames: (packet) => packetFrames(packet, setup),
  };
}

export function vorbisTags(headers: readonly Uint8Array[], warn: ReadContext["warn"]): Tag[] {
  const packet = headers.find((packet) => hasText(packet, 0, COMMENTS));
  return packet ? parseComments(packet.subarray(COMMENTS.length), warn) : [];
}

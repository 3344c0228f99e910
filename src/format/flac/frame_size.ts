/** A FLAC frame states no size. This finds its end by passing over its fields (RFC 9639, 9.2). */
import { crc16, type FrameHeader, Subframe } from "../../codec/flac/packet.ts";

/** Reads from the highest bit of each byte down. Past the end it reads zeros. */
class Bits {
  readonly #bytes: Uint8Array;
  at: number;

  constructor(bytes: Uint8Array, at: number) {
    this.#bytes = bytes;
    this.at = at;
  }

  get isPastEnd(): boolean {
    return this.at > 8 * this.#bytes.length;
  }

  read(count: number): number {
    let value = 0;
    for (const end = this.at + count; this.at < end; this.at++) {
      value = value << 1 | this.#bytes[this.at >> 3] >> (~this.at & 7) & 1;
    }
    return value;
  }

  /** Passes `count` codes, each of zeros, a one, and `tailBits` more. */
  skipCodes(count: number, tailBits: number): void {
    const bytes = this.#bytes;
    let { at } = this;
    while (count > 0 && at >> 3 < bytes.length) {
      const rest = bytes[at >> 3] << 24 + (at & 7);
      if (rest === 0) at = (at | 7) + 1;
      else {
        at += Math.clz32(rest) + 1 + tailBits;
        count--;
      }
    }
    this.at = at + count;
  }
}

function skipResidual(bits: Bits, frames: number, order: number): boolean {
  const method = bits.read(2);
  const partitions = 1 << bits.read(4);
  const partitionFrames = frames / partitions;
  if (method > 1 || !Number.isInteger(partitionFrames) || partitionFrames < order) return false;
  const parameterBits = 4 + method;
  for (let i = 0; i < partitions && !bits.isPastEnd; i++) {
    const count = partitionFrames - (i === 0 ? order : 0);
    const parameter = bits.read(parameterBits);
    const isEscape = parameter === (1 << parameterBits) - 1;
    const plainBits = isEscape ? bits.read(5) : 0;
    if (isEscape) bits.at += count * plainBits;
    else bits.skipCodes(count, parameter);
  }
  return true;
}

function skipSubframe(bits: Bits, frames: number, depth: number): boolean {
  const type = bits.read(7);
  if (bits.read(1)) {
    const start = bits.at;
    bits.skipCodes(1, 0);
    depth -= bits.at - start;
  }
  if (depth < 1) return false;
  if (type === Subframe.constant || type === Subframe.verbatim) {
    bits.at += depth * (type === Subframe.constant ? 1 : frames);
    return true;
  }
  const isLinear = type >= Subframe.firstLinear && type < 2 * Subframe.firstLinear;
  if (!isLinear && (type < Subframe.firstFixed || type > Subframe.lastFixed)) return false;
  const order = isLinear ? type - Subframe.firstLinear + 1 : type - Subframe.firstFixed;
  bits.at += order * depth;
  const precision = isLinear ? bits.read(4) + 1 : 0;
  if (isLinear) bits.at += 5 + order * precision;
  return skipResidual(bits, frames, order);
}

/** The size of the frame that `bytes` start with. "short" if they end before it does. */
export function frameSize(bytes: Uint8Array, header: FrameHeader): number | "short" | "damaged" {
  const bits = new Bits(bytes, 8 * header.headerBytes);
  for (let channel = 0; channel < header.channels; channel++) {
    const depth = header.bits + (channel === header.sideChannel ? 1 : 0);
    const isValid = skipSubframe(bits, header.frames, depth);
    if (bits.isPastEnd) return "short";
    if (!isValid) return "damaged";
  }
  const size = Math.ceil(bits.at / 8) + 2;
  if (size > bytes.length) return "short";
  return crc16(bytes, size) === 0 ? size : "damaged";
}

import { copyBytes } from "../core/block.ts";
import { AudioError } from "../core/errors.ts";
import { checkInteger } from "../core/checks.ts";
import { type Loan, NO_BYTES, SegmentSequence } from "./byte_sequence.ts";
import {
  MAX_SEGMENT_BYTES,
  MIN_SEGMENT_BYTES,
  rentSegment,
  returnSegment,
  type Segment,
} from "./segment_pool.ts";
import type { ByteSequence } from "./types.ts";

const MIN_HAND_OVER_BYTES = 16384;

/** Bytes in a chain of pooled segments, for a pipe or a device. It knows nothing of waiting. */
export class SegmentQueue {
  /** Bytes written and not consumed. */
  length = 0;
  readonly #minSegmentBytes: number;
  #nextSegmentBytes: number;
  #head: Segment | null = null;
  #headOffset = 0;
  #tail: Segment | null = null;
  /** The size of the buffer that the writer holds. */
  #lentBytes = 0;
  #readLoan: Loan | null = null;

  constructor(minSegmentBytes: number = MIN_SEGMENT_BYTES) {
    this.#minSegmentBytes = this.#nextSegmentBytes = minSegmentBytes;
  }

  get isLentToReader(): boolean {
    return this.#readLoan !== null;
  }

  /** Lends at least `sizeHint` bytes; or `wishBytes`, if that takes a new segment anyway. */
  getBuffer(sizeHint: number, wishBytes = 0): Uint8Array {
    // A sliver would cost the caller a whole system call for a few bytes.
    const minBytes = Math.max(sizeHint, this.#minSegmentBytes >> 2);
    let tail = this.#tail;
    if (!tail || tail.bytes.length - tail.end < minBytes) {
      tail = this.#grow(Math.max(minBytes, wishBytes));
    }
    this.#lentBytes = tail.bytes.length - tail.end;
    return tail.bytes.subarray(tail.end);
  }

  advance(bytes: number): void {
    if (this.#lentBytes === 0 && bytes > 0) {
      throw new AudioError("invalid-state", "each advance needs its own getBuffer before it.");
    }
    checkInteger("advance's byte count", bytes, 0, this.#lentBytes);
    this.#lentBytes = 0;
    if (this.#tail) this.#tail.end += bytes;
    this.length += bytes;
  }

  write(bytes: Uint8Array): void {
    this.#lentBytes = 0;
    for (let at = 0; at < bytes.length;) {
      let tail = this.#tail;
      if (!tail || tail.end === tail.bytes.length) {
        tail = this.#grow(Math.min(bytes.length - at, MAX_SEGMENT_BYTES));
      }
      const size = Math.min(bytes.length - at, tail.bytes.length - tail.end);
      copyBytes(bytes, at, tail.bytes, tail.end, size);
      tail.end += size;
      at += size;
    }
    this.length += bytes.length;
  }

  /** Fills `target` with the bytes from `offset` on, or with as many as there are. They stay. */
  peek(offset: number, target: Uint8Array): number {
    let filled = 0;
    let start = this.#headOffset + offset;
    for (let segment = this.#head; segment && filled < target.length; segment = segment.next) {
      const size = Math.min(segment.end - start, target.length - filled);
      if (size > 0) {
        copyBytes(segment.bytes, start, target, filled, size);
        filled += size;
      }
      start = Math.max(0, start - segment.end);
    }
    return filled;
  }

  /** Moves what fits to the start of `target`, and returns its size. */
  read(target: Uint8Array): number {
    const size = this.peek(0, target);
    this.consume(size);
    return size;
  }

  /** Takes over a segment that was filled elsewhere. */
  append(segment: Segment): void {
    if (this.#tail) this.#tail.next = segment;
    else this.#head = segment;
    this.#tail = segment;
    this.length += segment.end;
  }

  /** Lends the reader the first `length` bytes, until `consume`. */
  lend(length: number): ByteSequence {
    if (length === 0) return NO_BYTES;
    this.#readLoan = { head: this.#head };
    return new SegmentSequence(this.#readLoan, this.#headOffset, length);
  }

  consume(bytes: number): void {
    if (this.#readLoan) this.#readLoan.head = null;
    this.#readLoan = null;
    this.length -= bytes;
    this.#headOffset += bytes;
    for (let head = this.#head; head && this.#headOffset >= head.end; head = this.#head) {
      if (head === this.#tail) {
        if (this.#lentBytes > 0) break;
        this.#tail = null;
      }
      this.#headOffset -= head.end;
      this.#head = head.next;
      returnSegment(head);
    }
    if (this.length === 0) this.#nextSegmentBytes = this.#minSegmentBytes;
  }

  /** Moves whole large segments from the front to `heir` with no copy, and gives their byte count. */
  handOver(heir: SegmentQueue, maxBytes: number): number {
    let bytes = 0;
    for (let head = this.#head; head && this.#headOffset === 0; head = this.#head) {
      const isBusy = heir.#lentBytes > 0 || (head === this.#tail && this.#lentBytes > 0);
      const isWorthIt = head.end >= MIN_HAND_OVER_BYTES && head.end * 2 > head.bytes.length;
      if (isBusy || !isWorthIt || bytes + head.end > maxBytes) break;
      this.#head = head.next;
      if (head === this.#tail) this.#tail = null;
      head.next = null;
      heir.append(head);
      bytes += head.end;
    }
    this.length -= bytes;
    return bytes;
  }

  /** Drops every byte. Memory that the reader still holds is left to the garbage collector. */
  clear(): void {
    if (!this.#readLoan) return this.consume(this.length);
    this.#readLoan = this.#head = this.#tail = null;
    this.length = this.#headOffset = 0;
  }

  #grow(minBytes: number): Segment {
    const segment = rentSegment(Math.max(minBytes, this.#nextSegmentBytes));
    this.#nextSegmentBytes = Math.min(this.#nextSegmentBytes * 2, MAX_SEGMENT_BYTES);
    this.append(segment);
    return segment;
  }
}

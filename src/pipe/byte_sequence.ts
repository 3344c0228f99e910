import { AudioError } from "../core/errors.ts";
import { checkBytes, checkInteger, invalidOption } from "../core/checks.ts";
import type { Segment } from "./segment_pool.ts";
import type { ByteSequence } from "./types.ts";

/** Where a read's bytes start. `head` turns `null` when the reader gives them back. */
export interface Loan {
  head: Segment | null;
}

/** The bytes of any typed array. `name` is for the error when it is something else. */
export function bytesOf(name: string, view: unknown): Uint8Array {
  const isOtherView = ArrayBuffer.isView(view) && !(view instanceof Uint8Array);
  if (isOtherView && !(view.buffer as ArrayBuffer).detached) {
    return new Uint8Array(view.buffer, view.byteOffset, view.byteLength);
  }
  return checkBytes(name, view as Uint8Array);
}

/** A window on a chain of segments. Making one costs the same however long the chain is. */
export class SegmentSequence implements ByteSequence {
  readonly length: number;
  readonly #loan: Loan;
  readonly #offset: number;
  #views: Uint8Array[] | undefined;

  constructor(loan: Loan, offset: number, length: number) {
    this.#loan = loan;
    this.#offset = offset;
    this.length = length;
  }

  get segments(): readonly Uint8Array[] {
    if (this.length === 0) return [];
    this.#head();
    return this.#views ??= this.#viewsOf(0, this.length);
  }

  at(index: number): number {
    let at = this.#offset + checkInteger("index", index, 0, this.length - 1);
    let segment = this.#head();
    for (; at >= segment.end; segment = segment.next!) at -= segment.end;
    return segment.bytes[at];
  }

  indexOf(byte: number, start = 0): number {
    this.#checkRange(start, this.length);
    for (const view of this.#viewsOf(start, this.length)) {
      const index = view.indexOf(byte);
      if (index >= 0) return start + index;
      start += view.length;
    }
    return -1;
  }

  subarray(start: number, end = this.length): ByteSequence {
    this.#checkRange(start, end);
    return new SegmentSequence(this.#loan, this.#offset + start, end - start);
  }

  copyTo(
    target: Uint8Array,
    start = 0,
    end = Math.min(this.length, start + target.length),
  ): number {
    this.#checkRange(start, end);
    const size = end - start;
    if (size > target.length) throw invalidOption("target", `${size} bytes or more`, target.length);
    let at = 0;
    for (const view of this.#viewsOf(start, end)) {
      target.set(view, at);
      at += view.length;
    }
    return size;
  }

  toBytes(start = 0, end = this.length): Uint8Array<ArrayBuffer> {
    this.#checkRange(start, end);
    if (start < end) {
      const head = this.#head();
      const to = this.#offset + end;
      if (to <= head.end) return head.bytes.slice(this.#offset + start, to);
    }
    const copy = new Uint8Array(end - start);
    this.copyTo(copy, start, end);
    return copy;
  }

  #viewsOf(start: number, end: number): Uint8Array[] {
    const views: Uint8Array[] = [];
    if (start === end) return views;
    let from = this.#offset + start;
    let to = this.#offset + end;
    for (let segment = this.#head(); to > 0; segment = segment.next!) {
      const first = Math.max(from, 0);
      const last = Math.min(to, segment.end);
      if (first < last) views.push(segment.bytes.subarray(first, last));
      from -= segment.end;
      to -= segment.end;
    }
    return views;
  }

  #checkRange(start: number, end: number): void {
    checkInteger("start", start, 0, this.length);
    checkInteger("end", end, start, this.length);
  }

  #head(): Segment {
    if (this.#loan.head) return this.#loan.head;
    throw new AudioError(
      "invalid-state",
      "these bytes went back to the pipe with advanceTo. Copy what you need before that call.",
    );
  }
}

export const NO_BYTES: ByteSequence = new SegmentSequence({ head: null }, 0, 0);

/**
 * The queue between two threads: a chain of the pool's segments in shared memory, with one writer
 * and one reader and no lock.
 *
 * Memory can only reach another thread in a message, so the writer sends a `SegmentNews` for each
 * segment that joins or leaves. Segments that the reader has passed are used again without one, so
 * a steady stream allocates and sends nothing.
 */
import { copyBytes } from "../core/block.ts";
import {
  MAX_SEGMENT_BYTES,
  MIN_SEGMENT_BYTES,
  rentSharedSegment,
  returnSegment,
  type Segment,
} from "./segment_pool.ts";

/** The cells at the start of a segment: how far it is written and read, and the next one's id. */
const END = 0, READ = 1, NEXT = 2;
const HEADER_BYTES = 16;
/** In `NEXT`: there is none yet, or the reader has gone on to it. */
const NONE = 0, PASSED = -1;
const FIRST_ID = 1;
/** Enough for a stream whose writer and reader take turns. The rest go back to the pool. */
const MAX_SPARES = 2;

/** `memory` is `null` for a segment that the reader may forget. */
export interface SegmentNews {
  readonly id: number;
  readonly memory: SharedArrayBuffer | null;
}

interface Link {
  readonly id: number;
  readonly cells: Int32Array;
  readonly bytes: Uint8Array;
}

type Rented = Link & { readonly segment: Segment<SharedArrayBuffer> };

function linkTo(id: number, memory: SharedArrayBuffer): Link {
  return { id, cells: new Int32Array(memory, 0, 3), bytes: new Uint8Array(memory) };
}

export class SharedQueueWriter {
  /** Bytes written so far. */
  position = 0;
  readonly #tell: (news: SegmentNews) => void;
  readonly #chain: Rented[] = [];
  readonly #spares: Rented[] = [];
  #nextId = FIRST_ID;

  /** `tell` must bring each piece of news to the reader's `learn`, in order. */
  constructor(tell: (news: SegmentNews) => void) {
    this.#tell = tell;
  }

  get unreadBytes(): number {
    return this.#chain.reduce((sum, { cells }) => sum + cells[END] - Atomics.load(cells, READ), 0);
  }

  write(bytes: Uint8Array): void {
    for (let at = 0; at < bytes.length;) {
      let tail = this.#chain.at(-1);
      if (!tail || tail.cells[END] === tail.bytes.length) tail = this.#grow(bytes.length - at);
      const end = tail.cells[END];
      const size = Math.min(bytes.length - at, tail.bytes.length - end);
      copyBytes(bytes, at, tail.bytes, end, size);
      Atomics.store(tail.cells, END, end + size);
      at += size;
    }
    this.position += bytes.length;
  }

  /** Takes back the segments that the reader has passed. */
  reclaim(): void {
    const chain = this.#chain;
    while (chain.length > 1 && Atomics.load(chain[0].cells, NEXT) === PASSED) {
      this.#spares.push(chain.shift()!);
      if (this.#spares.length > MAX_SPARES) this.#giveBack(this.#spares.shift()!);
    }
  }

  /** Gives all memory back. The reader must have stopped for good. */
  close(): void {
    const links = [...this.#chain.splice(0), ...this.#spares.splice(0)];
    for (const { segment } of links) returnSegment(segment, true);
  }

  #giveBack({ id, segment }: Rented): void {
    this.#tell({ id, memory: null });
    returnSegment(segment, true);
  }

  /** A segment as large as all that is unread, so that sizes double while the queue fills. */
  #grow(comingBytes: number): Rented {
    this.reclaim();
    const tail = this.#chain.at(-1);
    const wanted = Math.max(MIN_SEGMENT_BYTES, this.unreadBytes + comingBytes + HEADER_BYTES);
    let link = this.#spares.shift();
    const size = Math.min(wanted, MAX_SEGMENT_BYTES);
    if (link && (link.bytes.length < size / 2 || link.bytes.length > 4 * size)) {
      this.#giveBack(link);
      link = undefined;
    }
    const isNew = !link;
    if (!link) {
      const segment = rentSharedSegment(wanted);
      link = { ...linkTo(this.#nextId++, segment.bytes.buffer), segment };
    }
    Atomics.store(link.cells, END, HEADER_BYTES);
    Atomics.store(link.cells, READ, HEADER_BYTES);
    Atomics.store(link.cells, NEXT, NONE);
    if (isNew) this.#tell({ id: link.id, memory: link.segment.bytes.buffer });
    if (tail) Atomics.store(tail.cells, NEXT, link.id);
    this.#chain.push(link);
    return link;
  }
}

export class SharedQueueReader {
  /** Bytes read or skipped so far. */
  position = 0;
  readonly #links = new Map<number, Link>();
  #head: Link | undefined;
  #offset = HEADER_BYTES;

  learn({ id, memory }: SegmentNews): void {
    if (memory) this.#links.set(id, linkTo(id, memory));
    else this.#links.delete(id);
    this.#head ??= this.#links.get(FIRST_ID);
  }

  /** How many bytes can be read now, counted no further than `most`. */
  available(most: number): number {
    let bytes = HEADER_BYTES - this.#offset;
    for (let link = this.#head; link && bytes < most;) {
      // A segment only gets a successor once it is full, so that has to be looked at first.
      const next = this.#links.get(Atomics.load(link.cells, NEXT));
      bytes += Atomics.load(link.cells, END) - HEADER_BYTES;
      link = next;
    }
    return Math.min(bytes, most);
  }

  /** Moves `length` bytes, which must be available, to the start of `target` if there is one. */
  read(length: number, target?: Uint8Array): void {
    for (let at = 0; at < length;) {
      let head = this.#head!;
      if (this.#offset === head.bytes.length) {
        head = this.#head = this.#links.get(Atomics.exchange(head.cells, NEXT, PASSED))!;
        this.#offset = HEADER_BYTES;
      }
      const size = Math.min(length - at, head.bytes.length - this.#offset);
      if (target) copyBytes(head.bytes, this.#offset, target, at, size);
      Atomics.store(head.cells, READ, this.#offset += size);
      at += size;
    }
    this.position += length;
  }
}

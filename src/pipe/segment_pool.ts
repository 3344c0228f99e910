/** The memory of every pipe and of every queue that feeds a device. */

export const MIN_SEGMENT_BYTES = 4096;
export const MAX_SEGMENT_BYTES = 1 << 20;
export const MAX_POOL_BYTES = 8 << 20;
const MAX_PER_SHELF = 256;

/** A block of memory whose first `end` bytes are written. */
export interface Segment<Memory extends ArrayBufferLike = ArrayBuffer> {
  bytes: Uint8Array<Memory>;
  end: number;
  next: Segment<Memory> | null;
}

interface Pool {
  /** Shelf `n` holds segments of 2ⁿ bytes, and shelf `SHARED + n` those that threads can share. */
  shelves: Segment<ArrayBufferLike>[][];
  bytes: number;
}

// Held weakly, so that a full garbage collection gives the memory back and no timer is needed.
let weakPool: WeakRef<Pool> | undefined;

const SHARED = 32;

const shelfOf = (bytes: number): number => 32 - Math.clz32(bytes - 1);

function takeFromShelf(shelf: number, size: number): Segment<ArrayBufferLike> | undefined {
  const pool = weakPool?.deref();
  const segment = pool?.shelves[shelf]?.pop();
  if (!pool || !segment) return undefined;
  pool.bytes -= size;
  return segment.bytes.length === size ? segment : undefined;
}

/** An empty segment of at least `minBytes`: a power of two, or exact above the largest size. */
export function rentSegment(minBytes: number): Segment {
  const shelf = shelfOf(minBytes);
  const pooled = minBytes <= MAX_SEGMENT_BYTES;
  const size = pooled ? 1 << shelf : minBytes;
  const segment = pooled ? takeFromShelf(shelf, size) as Segment | undefined : undefined;
  return segment ?? { bytes: new Uint8Array(size), end: 0, next: null };
}

/** The same in shared memory, and of the largest size at most. */
export function rentSharedSegment(minBytes: number): Segment<SharedArrayBuffer> {
  const shelf = shelfOf(Math.min(minBytes, MAX_SEGMENT_BYTES));
  return takeFromShelf(SHARED + shelf, 1 << shelf) as Segment<SharedArrayBuffer> | undefined ??
    { bytes: new Uint8Array(new SharedArrayBuffer(1 << shelf)), end: 0, next: null };
}

/** Takes back a segment that nothing refers to any more. */
export function returnSegment(segment: Segment<ArrayBufferLike>, shared = false): void {
  const size = segment.bytes.length;
  // A size of zero means that a user transferred the buffer away.
  if (size === 0 || size > MAX_SEGMENT_BYTES) return;
  let pool = weakPool?.deref();
  if (!pool) weakPool = new WeakRef(pool = { shelves: [], bytes: 0 });
  const shelf = pool.shelves[(shared ? SHARED : 0) + shelfOf(size)] ??= [];
  if (shelf.length === MAX_PER_SHELF || pool.bytes + size > MAX_POOL_BYTES) return;
  segment.end = 0;
  segment.next = null;
  shelf.push(segment);
  pool.bytes += size;
}

export const pooledBytes = (): number => weakPool?.deref()?.bytes ?? 0;

/** The memory that all pipes share. */

export const MAX_SEGMENT_BYTES = 1 << 20;
export const MAX_POOL_BYTES = 8 << 20;
const MAX_PER_SHELF = 256;

/** A block of memory whose first `end` bytes are written. */
export interface Segment {
  bytes: Uint8Array<ArrayBuffer>;
  end: number;
  next: Segment | null;
}

interface Pool {
  /** Shelf `n` holds segments of 2ⁿ bytes. */
  shelves: Segment[][];
  bytes: number;
}

// Held weakly, so that a full garbage collection gives the memory back and no timer is needed.
let weakPool: WeakRef<Pool> | undefined;

const shelfOf = (bytes: number): number => 32 - Math.clz32(bytes - 1);

/** An empty segment of at least `minBytes`: a power of two, or exact above the largest size. */
export function rentSegment(minBytes: number): Segment {
  let size = minBytes;
  if (minBytes <= MAX_SEGMENT_BYTES) {
    const shelf = shelfOf(minBytes);
    size = 1 << shelf;
    const pool = weakPool?.deref();
    const segment = pool?.shelves[shelf]?.pop();
    if (pool && segment) {
      pool.bytes -= size;
      if (segment.bytes.length === size) return segment;
    }
  }
  return { bytes: new Uint8Array(size), end: 0, next: null };
}

/** Takes back a segment that nothing refers to any more. */
export function returnSegment(segment: Segment): void {
  const size = segment.bytes.length;
  // A size of zero means that a user transferred the buffer away.
  if (size === 0 || size > MAX_SEGMENT_BYTES) return;
  let pool = weakPool?.deref();
  if (!pool) weakPool = new WeakRef(pool = { shelves: [], bytes: 0 });
  const shelf = pool.shelves[shelfOf(size)] ??= [];
  if (shelf.length === MAX_PER_SHELF || pool.bytes + size > MAX_POOL_BYTES) return;
  segment.end = 0;
  segment.next = null;
  shelf.push(segment);
  pool.bytes += size;
}

export const pooledBytes = (): number => weakPool?.deref()?.bytes ?? 0;

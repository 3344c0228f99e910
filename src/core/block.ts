/** Moving bytes and samples in real time, where making a view or a buffer is already too much. */

const MAX_CACHED_VIEWS = 512;
/** Up to this size, a loop costs a few microseconds and spares the view that `set` would need. */
const MAX_LOOPED_BYTES = 4096;

/** Keeps the views that `make` gives, by length. A stream needs the same few again and again. */
export function viewCache<View>(make: (length: number) => View): (length: number) => View {
  const views = new Map<number, View>();
  return (length) => {
    let view = views.get(length);
    if (view === undefined) {
      if (views.size === MAX_CACHED_VIEWS) views.clear();
      views.set(length, view = make(length));
    }
    return view;
  };
}

export function copyBytes(
  source: Uint8Array,
  start: number,
  target: Uint8Array,
  at: number,
  length: number,
): void {
  if (length === source.length) target.set(source, at);
  else if (length > MAX_LOOPED_BYTES) target.set(source.subarray(start, start + length), at);
  else for (let i = 0; i < length; i++) target[at + i] = source[start + i];
}

/** A buffer that is used again and again. It allocates only to grow, or for a new length of view. */
export class Block {
  bytes: Uint8Array<ArrayBuffer> = new Uint8Array(0);
  floats: Float32Array<ArrayBuffer> = new Float32Array(0);
  #byteViews = viewCache((length) => this.bytes.subarray(0, length));
  #floatViews = viewCache((length) => this.floats.subarray(0, length));

  /** Makes room for `length` bytes and keeps the content. Views from before may be stale. */
  reserve(length: number): this {
    if (length > this.bytes.length) this.#grow(length);
    return this;
  }

  /** Apart from `reserve`, because a function that makes closures allocates on every call. */
  #grow(length: number): void {
    const floats = new Float32Array(Math.ceil(Math.max(length, 1.5 * this.bytes.length) / 4));
    const bytes = new Uint8Array(floats.buffer);
    bytes.set(this.bytes);
    this.bytes = bytes;
    this.floats = floats;
    this.#byteViews = viewCache((length) => bytes.subarray(0, length));
    this.#floatViews = viewCache((length) => floats.subarray(0, length));
  }

  firstBytes(length: number): Uint8Array<ArrayBuffer> {
    return this.reserve(length).#byteViews(length);
  }

  firstFloats(length: number): Float32Array<ArrayBuffer> {
    return this.reserve(4 * length).#floatViews(length);
  }

  /** Stands in for `source.subarray(start, start + length)`, until the block is next used. */
  copyOf(source: Uint8Array, start: number, length: number): Uint8Array<ArrayBuffer> {
    const view = this.firstBytes(length);
    copyBytes(source, start, view, 0, length);
    return view;
  }
}

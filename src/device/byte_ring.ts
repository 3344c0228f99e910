/** A window on an endless run of bytes, addressed by their place in that run. */
export class ByteRing {
  readonly #bytes: Uint8Array;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  write(position: number, source: Uint8Array): void {
    const start = position % this.#bytes.length;
    const first = this.#bytes.length - start;
    if (source.length <= first) return this.#bytes.set(source, start);
    this.#bytes.set(source.subarray(0, first), start);
    this.#bytes.set(source.subarray(first));
  }

  /** Up to `length` bytes in place; fewer where the ring wraps. */
  view(position: number, length: number): Uint8Array {
    const start = position % this.#bytes.length;
    return this.#bytes.subarray(start, start + length);
  }

  read(position: number, target: Uint8Array): void {
    const first = this.view(position, target.length);
    target.set(first);
    target.set(this.view(0, target.length - first.length), first.length);
  }
}

/** Bytes that come out in the order that they went in. */
export class ByteQueue {
  #chunks: Uint8Array[] = [];
  length = 0;

  /** Keeps a copy. */
  push(bytes: Uint8Array): void {
    this.#chunks.push(new Uint8Array(bytes));
    this.length += bytes.length;
  }

  /** Moves what fits to the start of `target`, and returns its size. */
  shift(target: Uint8Array): number {
    let filled = 0;
    let used = 0;
    while (filled < target.length && used < this.#chunks.length) {
      const chunk = this.#chunks[used];
      const size = Math.min(chunk.length, target.length - filled);
      target.set(chunk.subarray(0, size), filled);
      filled += size;
      if (size === chunk.length) used++;
      else this.#chunks[used] = chunk.subarray(size);
    }
    this.#chunks.splice(0, used);
    this.length -= filled;
    return filled;
  }

  /** A copy of everything, which stays in the queue. */
  peek(): Uint8Array<ArrayBuffer> {
    const whole = new Uint8Array(this.length);
    this.shift(whole);
    this.push(whole);
    return whole;
  }

  clear(): void {
    this.#chunks = [];
    this.length = 0;
  }
}

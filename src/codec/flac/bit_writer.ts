/** Writes from the highest bit of each byte down, into a buffer that must be large enough. */
export class BitWriter {
  readonly bytes: Uint8Array;
  /** Whole bytes so far. */
  length = 0;
  /** The lowest `#count` bits of this are not written yet. */
  #held = 0;
  #count = 0;

  constructor(capacity: number) {
    this.bytes = new Uint8Array(capacity);
  }

  /** The lowest `count` bits of `value`, up to 32. */
  write(value: number, count: number): void {
    if (count > 24) {
      this.write(value >> 16, count - 16);
      count = 16;
    }
    this.#held = this.#held << count | value & (1 << count) - 1;
    for (this.#count += count; this.#count >= 8;) {
      this.bytes[this.length++] = this.#held >> (this.#count -= 8);
    }
  }

  /** Rice codes: for each value, its high part as that many zeros and a one, then its low bits. */
  writeRice(values: Uint32Array, start: number, end: number, lowBits: number): void {
    const stop = 1 << lowBits;
    for (let i = start; i < end; i++) {
      let zeros = values[i] >>> lowBits;
      const code = stop | values[i] & stop - 1;
      for (; zeros > 0 && zeros + lowBits >= 32; zeros -= Math.min(zeros, 24)) {
        this.write(0, Math.min(zeros, 24));
      }
      this.write(code, zeros + 1 + lowBits);
    }
  }

  /** Fills the last byte with zeros. */
  align(): void {
    this.write(0, -this.#count & 7);
  }
}

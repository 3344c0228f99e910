/** Enough for the statistics of the most senders that a receiver may have. */
const MAX_BYTES = 8 << 20;
/** The cells before the text: its version, which is odd while it is written, and its length. */
const VERSION = 0, LENGTH = 1;
const HEADER_BYTES = 8;
/** A reader that meets the writer this often in a row keeps what it read last. */
const MAX_TRIES = 1000;

/**
 * Plain data that one thread replaces now and then, and another reads when it likes. A message
 * would wake the reader's thread each time, and would never arrive at one that does not yield.
 */
export class Note<Value> {
  readonly memory: SharedArrayBuffer;
  readonly #cells: Int32Array;
  /** It grows with the memory. */
  readonly #text: Uint8Array;
  #version = 0;
  #value: Value | undefined;

  constructor(memory = new SharedArrayBuffer(HEADER_BYTES, { maxByteLength: MAX_BYTES })) {
    this.memory = memory;
    this.#cells = new Int32Array(memory, 0, 2);
    this.#text = new Uint8Array(memory, HEADER_BYTES);
  }

  write(value: Value): void {
    const text = new TextEncoder().encode(JSON.stringify(value));
    if (text.length > this.#text.length) this.memory.grow(HEADER_BYTES + text.length);
    Atomics.add(this.#cells, VERSION, 1);
    this.#text.set(text);
    Atomics.store(this.#cells, LENGTH, text.length);
    Atomics.add(this.#cells, VERSION, 1);
  }

  /** Gives `undefined` before the first `write`. */
  read(): Value | undefined {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const version = Atomics.load(this.#cells, VERSION);
      if (version === this.#version) break;
      const text = this.#text.slice(0, Atomics.load(this.#cells, LENGTH));
      if (version % 2 === 1 || Atomics.load(this.#cells, VERSION) !== version) continue;
      this.#value = JSON.parse(new TextDecoder().decode(text));
      this.#version = version;
    }
    return this.#value;
  }
}

/** A reader that meets a writer this often in a row takes what is there, and never hangs. */
const MAX_TRIES = 10_000;

/** A few numbers that one thread keeps up to date, and another reads as one consistent set. */
export class Board<Name extends string> {
  readonly memory: SharedArrayBuffer;
  /** The writer sets these before `publish`, and `read` fills them. */
  readonly values: Record<Name, number>;
  readonly #names: readonly Name[];
  /** Odd while the cells are being written. */
  readonly #version: Int32Array;
  readonly #cells: Float64Array;

  constructor(names: readonly Name[], memory = new SharedArrayBuffer(8 + 8 * names.length)) {
    this.memory = memory;
    this.values = Object.fromEntries(names.map((name) => [name, 0])) as Record<Name, number>;
    this.#names = names;
    this.#version = new Int32Array(memory, 0, 1);
    this.#cells = new Float64Array(memory, 8);
  }

  publish(): void {
    Atomics.add(this.#version, 0, 1);
    for (let i = 0; i < this.#cells.length; i++) this.#cells[i] = this.values[this.#names[i]];
    Atomics.add(this.#version, 0, 1);
  }

  read(): Readonly<Record<Name, number>> {
    for (let tries = 0; tries < MAX_TRIES; tries++) {
      const version = Atomics.load(this.#version, 0);
      for (let i = 0; i < this.#cells.length; i++) this.values[this.#names[i]] = this.#cells[i];
      if (version % 2 === 0 && Atomics.load(this.#version, 0) === version) break;
    }
    return this.values;
  }
}

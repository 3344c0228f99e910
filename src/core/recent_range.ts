/** The least and greatest of the values seen in the last one or two windows. */
export class RecentRange {
  min = Infinity;
  max = -Infinity;
  #newMin = Infinity;
  #newMax = -Infinity;
  #since = -Infinity;
  readonly #window: number;

  constructor(window: number) {
    this.#window = window;
  }

  add(value: number, time: number): void {
    const age = Math.abs(time - this.#since);
    if (age >= this.#window) {
      this.min = age < 2 * this.#window ? this.#newMin : value;
      this.max = age < 2 * this.#window ? this.#newMax : value;
      this.#newMin = this.#newMax = value;
      this.#since = time;
    }
    this.#newMin = Math.min(this.#newMin, value);
    this.#newMax = Math.max(this.#newMax, value);
    this.min = Math.min(this.min, value);
    this.max = Math.max(this.max, value);
  }

  /** Forgets all values, with the next `add`. */
  reset(): void {
    this.#since = -Infinity;
  }
}

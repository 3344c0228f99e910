const WINDOW_MS = 500;

/** The least and greatest of the values seen in the last one or two windows. */
class RecentRange {
  min = Infinity;
  max = -Infinity;
  #newMin = Infinity;
  #newMax = -Infinity;
  #since = -Infinity;

  add(value: number, time: number): void {
    if (Math.abs(time - this.#since) >= WINDOW_MS) {
      this.min = this.#newMin;
      this.max = this.#newMax;
      this.#newMin = this.#newMax = value;
      this.#since = time;
    }
    this.#newMin = Math.min(this.#newMin, value);
    this.#newMax = Math.max(this.#newMax, value);
    this.min = Math.min(this.min, value);
    this.max = Math.max(this.max, value);
  }
}

/**
 * Relates the output's clock, which is the count of audio pulled, to the clock of the arrival
 * times. Devices pull unevenly, so it describes the earliest pulls: those that a packet must beat.
 */
export class OutputClock {
  /** Milliseconds pulled so far. */
  pulled = 0;
  /** `pulled + offset` is the time of the next pull on the arrival clock. */
  offset = 0;

  #told = false;
  #bound = -Infinity;
  readonly #offsets = new RecentRange();
  readonly #periods = new RecentRange();

  /** The longest recent pull, in milliseconds. */
  get period(): number {
    return Math.max(0, this.#periods.max);
  }

  /** Counts a pull, and returns its time on the arrival clock. */
  pull(duration: number, now?: number): number {
    this.#periods.add(duration, this.pulled);
    if (now !== undefined && Number.isFinite(now)) {
      this.#told = true;
      this.#offsets.add(now - this.pulled, this.pulled);
      this.offset = this.#offsets.min;
    }
    const time = this.pulled + this.offset;
    this.pulled += duration;
    return time;
  }

  /** Where pulls come with no time, an arrival gives it away: it fell between two of them. */
  arrive(arrival: number): void {
    if (this.#told) return;
    const { period } = this;
    const offset = arrival - this.pulled;
    this.#offsets.add(offset, arrival);
    // A bound that lies a whole pull above an arrival is out of date: the output has run ahead.
    const stale = this.#bound - offset > period - 1e-6;
    this.#bound = stale ? this.#offsets.max : Math.max(this.#bound, offset);
    this.offset = period > 0 ? Math.min(this.#bound, this.#offsets.min + period) : this.#bound;
  }
}

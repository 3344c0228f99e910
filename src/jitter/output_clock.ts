import { RecentRange } from "../core/recent_range.ts";

/**
 * The offset follows the earliest pull of one to two such windows. A longer window would be slow to
 * see time that the output has lost, and a shorter one would follow every late pull.
 */
const WINDOW_MS = 100;
/**
 * The window for arrivals and for the lengths of pulls. Packets are fewer than pulls, and pulls
 * vary in length, so a short window would miss the extremes and make the target jump about.
 */
const LONG_WINDOW_MS = 500;
/**
 * Drift moves the offset by less than this in a long window. More is time that the output lost, and
 * is left out, or each underrun would be measured as drift.
 */
const MAX_DRIFT_STEP_MS = 2;

/** Follows an offset as far as drift explains it, and leaves out its jumps. */
class SteadyOffset {
  value = 0;
  #step = 0;
  #low = Infinity;
  #lastLow = NaN;
  #since = -Infinity;

  add(offset: number, time: number): void {
    if (Math.abs(time - this.#since) >= LONG_WINDOW_MS) {
      const step = this.#low - this.#lastLow;
      if (Math.abs(step) < MAX_DRIFT_STEP_MS) this.#step = step;
      this.value += this.#step;
      this.#lastLow = this.#low;
      this.#low = Infinity;
      this.#since = time;
    }
    this.#low = Math.min(this.#low, offset);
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
  #lastLateness = 0;
  #bound = -Infinity;
  readonly #pulls = new RecentRange(WINDOW_MS);
  readonly #arrivals = new RecentRange(LONG_WINDOW_MS);
  readonly #periods = new RecentRange(LONG_WINDOW_MS);
  readonly #steady = new SteadyOffset();

  /** Changes as `offset` does through drift, and not through an underrun of the device. */
  get driftOffset(): number {
    return this.#told ? this.#steady.value : this.offset;
  }

  /** The longest recent pull, in milliseconds. */
  get period(): number {
    return Math.max(0, this.#periods.max);
  }

  /** How late the output is running at `time`, by its last pull or by the wait for its next. */
  overdue(time: number): number {
    return this.#told ? Math.max(this.#lastLateness, time - this.pulled - this.offset) : 0;
  }

  /** Notes the length of a pull that had to be filled. */
  notePeriod(duration: number): void {
    this.#periods.add(duration, this.pulled);
  }

  /** The time of the next frame on the arrival clock. `dueAt` is that as told, or `NaN`. */
  next(dueAt: number): number {
    if (Number.isFinite(dueAt)) {
      this.#told = true;
      this.#pulls.add(dueAt - this.pulled, dueAt);
      this.#steady.add(dueAt - this.pulled, dueAt);
      this.offset = this.#pulls.min;
      this.#lastLateness = dueAt - this.pulled - this.offset;
    }
    return this.pulled + this.offset;
  }

  /**
   * For a caller who gives `pull` no time. A packet arrives between two pulls, so each arrival
   * bounds the offset to within one period.
   */
  arrive(arrival: number): void {
    if (this.#told) return;
    const { period } = this;
    const offset = arrival - this.pulled;
    this.#arrivals.add(offset, arrival);
    // A bound that lies a whole pull above an arrival is out of date: the output has run ahead.
    const stale = this.#bound - offset > period - 1e-6;
    this.#bound = stale ? this.#arrivals.max : Math.max(this.#bound, offset);
    this.offset = period > 0 ? Math.min(this.#bound, this.#arrivals.min + period) : this.#bound;
  }
}

import { RecentRange } from "../core/recent_range.ts";

/**
 * The milliseconds over which takes are compared. A longer window would lag behind a device that
 * drifts. A shorter one might hold only takes that we saw late, and put the deadline too late.
 */
const WINDOW = 100;
/**
 * A device counts as taking whole periods after this many such takes in a row. One that takes any
 * amount can do so by chance, and would run dry if it were given `graceFrames`.
 */
const REGULAR_TAKES = 8;

/**
 * Learns when a device takes frames from its queue, and so when it will need the next one that is
 * written. We can notice a take late but never early, so the estimate follows the earliest of the
 * recent ones. An average would put the deadline after the moment at which the device runs dry.
 */
export class TakeClock {
  /** Frames written to the queue and not taken back. Its user keeps this up to date. */
  writtenFrames = 0;

  readonly #framesPerMs: number;
  readonly #offsets = new RecentRange(WINDOW);
  readonly #bursts = new RecentRange(WINDOW);
  readonly #periodFrames: number;
  /** Frame `n` is needed at `offset + n / framesPerMs`. */
  #offset = 0;
  #takenFrames = 0;
  #wholeTakes = 0;

  constructor(sampleRate: number, periodFrames: number) {
    this.#framesPerMs = sampleRate / 1000;
    this.#periodFrames = periodFrames;
  }

  observe(now: number, queuedFrames: number, starved: boolean): void {
    const taken = this.writtenFrames - queuedFrames;
    const offset = now - taken / this.#framesPerMs;
    // A device that ran dry has played silence, which no count includes.
    if (starved) {
      this.#offsets.reset();
      this.#offset = offset;
    } else if (taken > this.#takenFrames) {
      this.#offsets.add(offset, now);
      this.#bursts.add(taken - this.#takenFrames, now);
      this.#offset = this.#offsets.min;
      const isWhole = (taken - this.#takenFrames) % this.#periodFrames === 0;
      this.#wholeTakes = isWhole ? this.#wholeTakes + 1 : 0;
    }
    this.#takenFrames = taken;
  }

  /**
   * How many frames after `dueAt` the device really needs more. `dueAt` assumes a device that may
   * take any amount at any moment. One that takes whole periods needs nothing until the period that
   * is being written is due.
   */
  get graceFrames(): number {
    if (this.#wholeTakes < REGULAR_TAKES) return 0;
    return this.#periodFrames - (this.writtenFrames - this.#takenFrames) % this.#periodFrames;
  }

  /** When the device will need the next frame that is written. */
  dueAt(now: number): number {
    // The queue lasts at least as long as its sound, less one take. Without this bound, a device
    // that has stalled would always seem overdue, and be written to without end.
    const burst = Math.max(this.#periodFrames, this.#bursts.max);
    const soonest = now + (this.writtenFrames - this.#takenFrames - burst) / this.#framesPerMs;
    return Math.max(soonest, this.#offset + this.writtenFrames / this.#framesPerMs);
  }
}

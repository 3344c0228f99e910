import { RecentRange } from "../core/recent_range.ts";

/** In milliseconds. Longer would follow a device's drift worse, and shorter our own lateness. */
const WINDOW = 100;
/** So many takes of whole periods in a row are no accident. */
const REGULAR_TAKES = 8;

/**
 * Learns when a device takes frames from its queue, and so when it will need the next one that is
 * written. News of a take can come late and never early, so the earliest of the recent ones counts.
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
   * `dueAt` allows for a device that takes any number of frames at any moment. One that takes whole
   * periods needs nothing until the period that is being written is due, so many frames later.
   */
  get graceFrames(): number {
    if (this.#wholeTakes < REGULAR_TAKES) return 0;
    return this.#periodFrames - (this.writtenFrames - this.#takenFrames) % this.#periodFrames;
  }

  /** When the device will need the next frame that is written. */
  dueAt(now: number): number {
    // A device that stands still would otherwise be written to without end.
    const burst = Math.max(this.#periodFrames, this.#bursts.max);
    const soonest = now + (this.writtenFrames - this.#takenFrames - burst) / this.#framesPerMs;
    return Math.max(soonest, this.#offset + this.writtenFrames / this.#framesPerMs);
  }
}

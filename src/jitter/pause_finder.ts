import type { ArrivalClock } from "./arrival_clock.ts";

/** A stream this far behind the clock is put back in step. Less may be a change of route. */
const MIN_LAG_MS = 80;
/** The least rise in transit that opens a case on a calm network, and how unrest adds to it. */
const MIN_STEP_MS = 30;
const STEP_PER_UNREST = 8;
/** The transit must keep its level for this long. A queue that drains by 4 % does not. */
const HOLD_MS = 300;
/** A fall of this much starts the wait again. Clumps end less evenly, by up to a packet. */
const FALL_MS = 10;
const MAX_FALL_MS = 30;
/** A level is met again by a packet this near to it that comes this much later. */
const NEAR_MS = 30;
const AGAIN_MS = 60;
/** Packets that come closer than this are one burst, and the rest of it may undo the case. */
const BURST_MS = 10;
/** A recording holds its sound back during a case, so a case must end. */
const MAX_CASE_MS = 1800;

/**
 * Finds the pauses through which a sender's timestamps stood still. The first packet after one
 * looks just like the first after a stall of the network, so it only opens a case. After a stall,
 * the next packets come in a rush and the transit falls back. After a pause they come at their own
 * pace, and the transit keeps its new level. All is in milliseconds.
 */
export class PauseFinder {
  /** The packet that opened the case; `NaN` while none is open. */
  index = NaN;

  readonly #clock: ArrivalClock;
  readonly #onVerdict: (index: number, level: number) => void;
  /** Whether the last case was a pause. */
  #pauses = false;
  #openedAt = 0;
  #lastArrival = 0;
  /** The lowest transit of the case, which is dismissed if that comes below the bar. */
  #level = 0;
  #bar = 0;
  /** The level after its last fall, when that was, and whether it has been met again since. */
  #fellTo = 0;
  #fellAt = 0;
  #metAgain = false;
  /** Whether it has fallen at all. */
  #rushed = false;

  /** `onVerdict` gets the transit of punctual packets after the pause, or `NaN` if it was none. */
  constructor(clock: ArrivalClock, onVerdict: (index: number, level: number) => void) {
    this.#clock = clock;
    this.#onVerdict = onVerdict;
  }

  /**
   * Judges the open case by a packet that extends the stream. A verdict may move media time, so
   * this comes before the packet is placed.
   */
  weigh(transit: number, arrival: number, duration: number): void {
    if (Number.isNaN(this.index)) return;
    const step = transit - this.#clock.last;
    // Another step ends the word. After a clump, though, it is the next clump that will tell.
    const isOver = step >= this.#minStep && (this.#metAgain || !this.#rushed);
    const isInBurst = step < -duration / 2;
    if (isOver) this.close();
    else if (!isInBurst) this.#closeIfDue(arrival);
  }

  /**
   * Takes a packet that extends the stream, before the clock does. If it opens a case of a sender
   * that is known to pause in this way, returns the likely length of the pause, and otherwise 0.
   */
  observe(index: number, transit: number, arrival: number): number {
    const clock = this.#clock;
    this.#lastArrival = arrival;
    if (!Number.isNaN(this.index)) {
      this.#follow(transit, arrival);
      return 0;
    }
    const step = transit - clock.last;
    if (!(step >= this.#minStep && transit >= clock.floor + MIN_LAG_MS)) return 0;
    this.index = index;
    this.#openedAt = this.#fellAt = arrival;
    this.#level = this.#fellTo = transit;
    this.#bar = Math.max(clock.last + this.#minStep, clock.floor + MIN_LAG_MS) - FALL_MS;
    this.#metAgain = this.#rushed = false;
    return this.#pauses && step > clock.maxLate ? step : 0;
  }

  /** Lets time pass with no packet. */
  review(now: number): void {
    if (!Number.isNaN(this.index) && now - this.#lastArrival >= BURST_MS) this.#closeIfDue(now);
  }

  /** Gives the verdict on what is known by now. */
  close(): void {
    const { index } = this;
    if (Number.isNaN(index)) return;
    this.index = NaN;
    if (this.#metAgain) {
      this.#pauses = true;
      this.#clock.floor = this.#level;
    }
    this.#onVerdict(index, this.#metAgain ? this.#level : NaN);
  }

  /** Follows media time, which has been moved on by `duration`. */
  postpone(duration: number): void {
    this.#level -= duration;
    this.#bar -= duration;
    this.#fellTo -= duration;
  }

  get #minStep(): number {
    return Math.min(MIN_LAG_MS, MIN_STEP_MS + STEP_PER_UNREST * this.#clock.unrest);
  }

  #follow(transit: number, arrival: number): void {
    const fall = Math.min(MAX_FALL_MS, FALL_MS + this.#clock.spread / 10);
    this.#level = Math.min(this.#level, transit);
    if (transit < this.#bar) {
      this.#pauses = this.#metAgain = false;
      this.close();
    } else if (transit < this.#fellTo - fall) {
      this.#fellTo = transit;
      this.#fellAt = arrival;
      this.#metAgain = false;
      this.#rushed = true;
    } else if (transit < this.#level + NEAR_MS && arrival - this.#fellAt >= AGAIN_MS) {
      this.#metAgain = true;
    }
  }

  #closeIfDue(now: number): void {
    const hasHeld = this.#metAgain && now - this.#fellAt >= HOLD_MS;
    if (hasHeld) return this.close();
    if (now - this.#openedAt < MAX_CASE_MS) return;
    this.#metAgain = false;
    this.close();
  }
}

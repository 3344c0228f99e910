import type { ArrivalClock } from "./arrival_clock.ts";

/** A stream this far behind the clock is put back in step. Less may be a change of route. */
const MIN_LAG_MS = 80;
/** The least rise in transit that opens a case on a calm network, and how unrest adds to it. */
const MIN_STEP_MS = 30;
const STEP_PER_UNREST = 8;
/**
 * The transit must keep its level for this long, which a queue that drains by 4 % does not. Jitter
 * and clumps can keep it up for longer, so the wait grows with the spread.
 */
const HOLD_MS = 300;
const HOLD_PER_SPREAD = 2;
const MAX_HOLD_MS = 1200;
/** A fall of this much starts the wait again. Clumps end less evenly, by up to a packet. */
const FALL_MS = 10;
const MAX_FALL_MS = 30;
/** Silence proves nothing: a packet must come this long after the last fall, and not fall. */
const WITNESS_MS = 100;
/** Packets that come closer than this are one burst, and the rest of it may dismiss a case. */
const BURST_MS = 10;
/** A recording holds its sound back during a case, so a case must end. */
const MAX_CASE_MS = 1800;
const MAX_CASES = 32;
/** A larger lag is never put down to jitter, or among clumps it could grow without end. */
const MAX_JITTER_MS = 300;

/** A step up in transit that may be a pause. */
interface Case {
  /** The packet after the step, and when it came. */
  readonly index: number;
  readonly openedAt: number;
  /** The lowest transit since. The case is dismissed if that comes below the bar. */
  level: number;
  bar: number;
  /** The level after its last fall, when that was, and whether a later packet has borne it out. */
  fellTo: number;
  fellAt: number;
  witnessed: boolean;
  /** Whether such a packet came while no later case was open. */
  standsAlone: boolean;
}

/** `level` is the transit of punctual packets after the pause, or `NaN` if there was no pause. */
export type Verdict = (index: number, level: number) => void;

/**
 * Finds the pauses through which a sender's timestamps stood still. The first packet after one
 * looks just like the first after a stall of the network, so it only opens a case. After a stall,
 * the next packets come in a rush and the transit falls back. After a pause they come at their own
 * pace, and the transit keeps its new level. All is in milliseconds.
 */
export class PauseFinder {
  readonly #clock: ArrivalClock;
  readonly #onVerdict: Verdict;
  /** Oldest first, and so with rising levels. Short words open several at a time. */
  readonly #cases: Case[] = [];
  /** Whether the last case was a pause. */
  #isHabit = false;
  /** The transit after that pause. */
  #levelAfterPause = NaN;
  #lastArrival = 0;
  /** Whether the last packet came that close only because it is short, and at its own pace. */
  #isSteady = false;

  constructor(clock: ArrivalClock, onVerdict: Verdict) {
    this.#clock = clock;
    this.#onVerdict = onVerdict;
  }

  /** The first packet that waits for a verdict. */
  get oldest(): number | undefined {
    return this.#cases[0]?.index;
  }

  isOpen(index: number): boolean {
    return this.#cases.some((open) => open.index === index);
  }

  /** Gives the verdicts that are due. They may move media time, so call it before placing a packet. */
  review(now: number): void {
    const isInBurst = now - this.#lastArrival < BURST_MS && !this.#isSteady;
    if (this.#cases.length === 0 || isInBurst) return;
    const hold = Math.min(MAX_HOLD_MS, HOLD_MS + HOLD_PER_SPREAD * this.#clock.spread);
    for (let open; (open = this.#cases[0]);) {
      const heldFor = open.witnessed ? now - open.fellAt : 0;
      if (heldFor < hold && now - open.openedAt < MAX_CASE_MS) return;
      this.#decideOldest(heldFor >= HOLD_MS);
    }
  }

  /**
   * Takes a packet that extends the stream, before the clock does. If it opens a case of a sender
   * that has the habit of such pauses, returns the likely length of this one, and otherwise 0.
   */
  observe(index: number, transit: number, arrival: number): number {
    const clock = this.#clock;
    const cases = this.#cases;
    const step = transit - clock.last;
    const interval = arrival - this.#lastArrival;
    this.#isSteady = interval < BURST_MS && Math.abs(step) < interval;
    this.#lastArrival = arrival;
    // A pause never gives its time back, so that was a longer route, and it has ended. If its next
    // rise were played as a pause, the jitter buffer could not learn that the route flaps.
    if (transit < this.#levelAfterPause - (MIN_LAG_MS - FALL_MS)) this.#isHabit = false;
    while (cases.length > 0 && transit < cases.at(-1)!.bar) this.#decide(cases.pop()!, false);
    for (let i = 0; i < cases.length; i++) this.#follow(cases[i], transit, arrival);
    const newest = cases.at(-1);
    if (newest?.witnessed && step < clock.maxLate) newest.standsAlone = true;

    const minStep = Math.min(MIN_LAG_MS, MIN_STEP_MS + STEP_PER_UNREST * clock.unrest);
    if (!(step >= minStep) || cases.length === MAX_CASES) return 0;
    const before = newest?.level ?? clock.recentFloor;
    const bar = Math.max(before + minStep, clock.floor + MIN_LAG_MS) - FALL_MS;
    if (transit < bar + FALL_MS) return 0;
    const fall = { fellTo: transit, fellAt: arrival, witnessed: false, standsAlone: false };
    cases.push({ index, openedAt: arrival, level: transit, bar, ...fall });
    return this.#isHabit && step > clock.maxLate ? step : 0;
  }

  /** Gives all verdicts on what is known by now. */
  conclude(): void {
    while (this.#cases.length > 0) this.#decideOldest(this.#cases[0].witnessed);
  }

  /** Follows media time, which has been moved on by `duration`. */
  postpone(duration: number): void {
    this.#levelAfterPause -= duration;
    for (const open of this.#cases) {
      open.level -= duration;
      open.bar -= duration;
      open.fellTo -= duration;
    }
  }

  #follow(open: Case, transit: number, arrival: number): void {
    const fall = Math.min(MAX_FALL_MS, FALL_MS + this.#clock.spread / 10);
    open.level = Math.min(open.level, transit);
    if (transit < open.fellTo - fall) {
      open.fellTo = transit;
      open.fellAt = arrival;
    }
    open.witnessed = arrival - open.fellAt >= WITNESS_MS;
  }

  #decideOldest(hasHeld: boolean): void {
    const open = this.#cases.shift()!;
    // Jitter at the end of a word never falls back, since the pause after it lifts the transit.
    const isJitter = this.#cases.length > 0 && !open.standsAlone &&
      open.level - this.#clock.floor < Math.min(this.#clock.spread, MAX_JITTER_MS);
    this.#decide(open, hasHeld && !isJitter);
  }

  #decide({ index, level }: Case, isPause: boolean): void {
    this.#isHabit = isPause;
    this.#levelAfterPause = level;
    if (isPause) this.#clock.raiseFloor(level);
    this.#onVerdict(index, isPause ? level : NaN);
  }
}

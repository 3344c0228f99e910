import type { ArrivalClock } from "./arrival_clock.ts";

/**
 * A stream must be this far behind the clock before a pause is put in. A smaller lag may be a
 * change of route, for which silence would break up a word.
 */
const MIN_LAG_MS = 80;
/**
 * The least rise in transit that opens a case. With less, ordinary jitter would open cases all the
 * time, and each holds a recording back.
 */
const MIN_STEP_MS = 30;
/** On a network with jitter, the rise must be greater by this many times the mean jitter. */
const STEP_PER_UNREST = 8;
/**
 * The transit must keep its new level for this long to prove a pause. With a shorter wait, a queue
 * that drains as slowly as 4 % would pass for one.
 */
const HOLD_MS = 300;
/** Jitter and clumps can keep the transit up for longer, so the wait grows with the spread. */
const HOLD_PER_SPREAD = 2;
/** The wait stays below `MAX_CASE_MS`, or cases on a rough network could only end by timing out. */
const MAX_HOLD_MS = 1200;
/**
 * A fall in transit of this much starts the wait again, since a backlog may be clearing. If any
 * fall did, noise would keep a true pause from ever being proved.
 */
const FALL_MS = 10;
/** The fall that is ignored grows with the spread up to this, since clumps end unevenly. */
const MAX_FALL_MS = 30;
/**
 * A level counts as kept only once a packet has arrived at it this long after the last fall.
 * Otherwise a second stall, in which nothing arrives at all, would pass for a steady level.
 */
const WITNESS_MS = 100;
/**
 * Packets that come closer than this are one burst. No verdict is given inside one, since the rest
 * of it may yet show that the step was a stall.
 */
const BURST_MS = 10;
/** A case ends after this long at the latest, since a recording holds its sound back until then. */
const MAX_CASE_MS = 1800;
/**
 * Each packet updates every open case, so a transit that only rises must not open them without end.
 */
const MAX_CASES = 32;
/**
 * A larger lag is never put down to jitter. Otherwise, among clumps, true pauses would be dismissed
 * one after another, and a recording would fall ever further behind.
 */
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
    // The transit never falls back after a true pause. If it does, that was a longer route which
    // has now ended, so the next rise is not assumed to be a pause. Otherwise the jitter buffer
    // could not learn that the route flaps.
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
    // A late packet at the end of a word never falls back, because the pause after it lifts the
    // transit further. Without this rule, part of that pause would be put inside the word.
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

import { ArrivalClock, MAX_EARLY_MS } from "./arrival_clock.ts";
import { TICKS_PER_MS } from "./ticks.ts";

/** Timestamps from a capture clock wobble by 10 ms, and GStreamer's start 6.5 ms short. */
export const WOBBLE_TICKS = 17 * TICKS_PER_MS;
/** Gaps are paid for with time that has really passed, of which this much can be saved up. */
const MAX_SAVED_TICKS = 5000 * TICKS_PER_MS;
/** A sender that is faster than real time pays with audio, for pauses so many times as long. */
const PAUSE_PER_AUDIO = 4;
/** A longer run of missing numbers is believed only if the timestamps bear it out. */
const MAX_UNPROVEN_LOSS = 15;
/** Half of the shortest packet. With less for each missing number, the numbers have leapt. */
const MIN_TICKS_PER_LOSS = 60;

/** How a packet follows the newest one before it. Lengths are in ticks. */
export interface Step {
  /** The length of that packet, and how many with audio may be missing since. */
  usual: number;
  lost: number;
  /** The gap between the two by their timestamps; `NaN` if those tell nothing. */
  claimed: number;
  /** Whether the timestamps seem to count at another rate than is known so far. */
  doubtful: boolean;
  /** The time between their arrivals, and this one's transit if it had no gap, in milliseconds. */
  interval: number;
  transit: number;
}

/** Decides the gap before a packet: by its timestamp, unless its arrival time rules that out. */
export class GapJudge {
  readonly clock: ArrivalClock = new ArrivalClock();
  /** Whether the last gap overruled the timestamps. */
  overruled = false;

  /** What the wobble of the timestamps has added up to. */
  #skew = 0;
  #allowance = MAX_SAVED_TICKS;

  /** The gap in ticks, or `NaN` if the packet's numbers do not continue the stream. */
  judge(step: Step): number {
    const { usual, lost } = step;
    const lostTicks = lost * usual;
    const claimed = Number.isNaN(step.claimed) ? lostTicks : this.#withoutWobble(step);
    const mayBeLoss = lost <= MAX_UNPROVEN_LOSS || claimed >= lost * MIN_TICKS_PER_LOSS;
    const late = Math.max(0, step.transit - this.clock.floor) * TICKS_PER_MS;
    // Loss is as likely in a burst as anywhere, so it may be further ahead of the clock.
    const lossRoom = late + usual + MAX_EARLY_MS * TICKS_PER_MS;
    const room = claimed <= lostTicks ? lossRoom : late + this.#maxEarlyTicks(step);
    this.overruled = !(mayBeLoss && claimed > -WOBBLE_TICKS && claimed <= room);
    if (!this.overruled) return this.#afford(Math.max(0, claimed), step);
    if (lost > MAX_UNPROVEN_LOSS || lostTicks > lossRoom) return NaN;
    const lostInTime = Math.min(lost, Math.round(late / usual)) * usual;
    const pause = this.#pauseByClock(step, lostInTime);
    return this.#afford(lostInTime + pause, step);
  }

  /** The gap before a packet whose numbers have started afresh. */
  restart(step: Step): number {
    this.overruled = true;
    return this.#afford(this.#pauseByClock(step, 0), step);
  }

  /** Wobble is no gap until it adds up to a packet, and sound never overlaps. */
  #withoutWobble({ claimed, lost, usual }: Step): number {
    if (lost > 0 || Math.abs(claimed) >= WOBBLE_TICKS) return claimed;
    const skew = Math.max(-WOBBLE_TICKS, this.#skew + claimed);
    const gap = skew >= usual ? skew : 0;
    this.#skew = skew - gap;
    return gap;
  }

  #maxEarlyTicks({ doubtful, lost }: Step): number {
    if (doubtful && lost === 0) return -Infinity;
    const isAhead = this.clock.hurried && lost <= MAX_UNPROVEN_LOSS;
    return isAhead ? MAX_SAVED_TICKS : this.clock.maxEarly * TICKS_PER_MS;
  }

  /** How long the sender was silent beyond `explained`, unless the network may be the cause. */
  #pauseByClock({ transit, interval, usual }: Step, explained: number): number {
    const silent = Math.min(transit - this.clock.floor, interval - usual / TICKS_PER_MS);
    const pause = silent - explained / TICKS_PER_MS;
    return pause > this.clock.maxLate ? Math.round(pause) * TICKS_PER_MS : 0;
  }

  /** Gaps that are each plausible must not add up to hours. */
  #afford(gap: number, { interval, usual }: Step): number {
    const earned = Math.max(0, interval) * TICKS_PER_MS + (gap === 0 ? PAUSE_PER_AUDIO * usual : 0);
    const allowance = Math.min(this.#allowance, MAX_SAVED_TICKS) + earned;
    const paid = Math.min(gap, Math.floor(allowance));
    this.#allowance = allowance - paid;
    this.overruled ||= paid < gap;
    return paid;
  }
}

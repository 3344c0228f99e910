import { ArrivalClock, MAX_EARLY_MS } from "./arrival_clock.ts";
import { TICKS_PER_MS } from "./ticks.ts";

/**
 * Timestamps that are off by less than this mean no gap. Those from a capture clock wobble by 10
 * ms, and GStreamer's start 6.5 ms short. To follow them would put clicks into unbroken sound.
 */
export const WOBBLE_TICKS = 17 * TICKS_PER_MS;
/**
 * Every gap is taken from an allowance that grows as real time passes, up to this much. Without it,
 * a few packets with leaping timestamps could put hours of silence into a recording.
 */
const MAX_SAVED_TICKS = 5000 * TICKS_PER_MS;
/**
 * Audio adds this many times its length to the allowance too. A sender that is faster than real
 * time lets little time pass, and would otherwise lose its true pauses.
 */
const PAUSE_PER_AUDIO = 4;
/**
 * A longer run of missing numbers counts as loss only if the timestamps leave room for it.
 * Otherwise a sender that skips numbers would get concealment for sound that never existed.
 */
const MAX_UNPROVEN_LOSS = 15;
/** That room is at least this for each missing number, which is half of the shortest packet. */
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
    // Packets can be lost from a burst, which is ahead of the clock. So a gap that missing numbers
    // explain gets more room than a pause, or that loss would be taken for a restart.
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

  /**
   * Adds up small errors in the timestamps, and gives them as one gap once they amount to a packet.
   * To drop them would let a recording fall behind. It never gives an overlap.
   */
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

  /**
   * Cuts a gap down to the allowance, so that gaps that are each plausible cannot add up to hours.
   */
  #afford(gap: number, { interval, usual }: Step): number {
    const earned = Math.max(0, interval) * TICKS_PER_MS + (gap === 0 ? PAUSE_PER_AUDIO * usual : 0);
    const allowance = Math.min(this.#allowance, MAX_SAVED_TICKS) + earned;
    const paid = Math.min(gap, Math.floor(allowance));
    this.#allowance = allowance - paid;
    this.overruled ||= paid < gap;
    return paid;
  }
}

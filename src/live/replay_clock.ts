import { TICKS_PER_MS } from "../jitter/ticks.ts";

/** A source has shown that it is live once it has kept to the clock for this many milliseconds. */
const PROOF_OF_LIFE = 1000;
/** It counts as keeping to the clock while it is no further ahead than this. */
const MAX_LIVE_LEAD = 5000;
/** A longer step is a sender that has started again from a random number. */
const MAX_STEP = 3600_000;
/** The most that the clock is moved on in all, so that wild timestamps cannot fill a disk. */
const MAX_LEAD = 24 * 3600_000;

/**
 * The arrival times of packets, as they would have been live. A pause in the timestamps is only
 * believed as far as time has passed, which is right for a live source, and would take all pauses
 * out of stored packets that are read at full speed. For those, this clock runs ahead.
 */
export class ReplayClock {
  #lead = 0;
  #firstAt: number | undefined;
  /** `due` is when that packet would have come from a punctual sender. */
  #newest: { due: number; timestamp: number } | undefined;

  /** What this clock shows when the real one shows `now`. */
  at(now: number): number {
    return now + this.#lead;
  }

  /** The time for a packet that has come at `now`. */
  arrive(now: number, timestamp: number | undefined): number {
    if (timestamp === undefined) return this.at(now);
    const newest = this.#newest;
    const step = newest ? ((timestamp - newest.timestamp) | 0) / TICKS_PER_MS : 0;
    const isLive = now - (this.#firstAt ??= now) > PROOF_OF_LIFE && this.#lead < MAX_LIVE_LEAD;
    const isStraggler = step < 0 && step > -MAX_LIVE_LEAD;
    if (isLive || isStraggler) return this.at(now);
    const due = newest && step >= 0 && step <= MAX_STEP ? newest.due + step : this.at(now);
    this.#newest = { due, timestamp };
    this.#lead = Math.min(MAX_LEAD, Math.max(this.#lead, due - now));
    return this.at(now);
  }
}

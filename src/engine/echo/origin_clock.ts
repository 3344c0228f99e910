import { RecentRange } from "../../core/recent_range.ts";

/**
 * The milliseconds over which sightings are compared. A longer window would be slower to see that a
 * device has skipped or stalled, and a shorter one might hold only late sightings.
 */
const WINDOW = 500;
/**
 * The window advances by at most this many milliseconds for each sighting. Otherwise one stall of
 * this thread would push out all the good sightings, and leave only the late one that follows it.
 */
const LONGEST_STEP = 25;

/**
 * Learns the time at which a device's first frame passed, from sightings of later ones. A sighting
 * can be late and never early, so the earliest of the recent ones counts.
 */
export class OriginClock {
  readonly #origins = new RecentRange(WINDOW);
  #time = 0;
  #seenAt = 0;

  get origin(): number {
    return this.#origins.min;
  }

  observe(origin: number, now: number): void {
    this.#time += Math.min(LONGEST_STEP, now - this.#seenAt);
    this.#seenAt = now;
    this.#origins.add(origin, this.#time);
  }

  reset(): void {
    this.#origins.reset();
  }
}

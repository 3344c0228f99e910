import { RecentRange } from "../../core/recent_range.ts";

/** In milliseconds. Longer would be slower to see that a device has skipped or stood still. */
const WINDOW = 500;
/** A thread that was held up brings stale news. So a long wait counts as no more than this. */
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

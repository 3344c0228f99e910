import { HISTORY_BLOCKS } from "./transit_floor.ts";

/**
 * An episode of jitter is over when the calm since would be luck by odds of e to this power, about
 * 400 to 1. With lower odds, the delay would come down between two spikes of the same episode.
 */
const CALM_EVIDENCE = 6;

/**
 * An episode that has ended counts as this many peaks, which is about how many are heard before the
 * buffer has adapted. With one, a Wi-Fi scan every ten seconds would be learnt anew each time.
 */
const KEPT_PEAKS = 2;

/** What stands out from peaks of `height`. Anything lower could be more of the same jitter. */
const wellAbove = (height: number): number => height * 1.5 + 2;

/** How far above the floor the latest packet of each block was. */
export class PeakHistory {
  /** In milliseconds, newest first. */
  readonly heights = new Float32Array(HISTORY_BLOCKS);

  /** Makes room for a new block, at age 0. */
  advance(): void {
    this.heights.copyWithin(1, 0)[0] = 0;
  }

  /**
   * Forgets the episodes of jitter that have ended: those after which it has been calm for much
   * longer than their peaks were apart. Otherwise one bad spell would keep the delay up for a minute.
   */
  closeEpisodes(known: number): void {
    const { heights } = this;
    for (let age = 0, level = 0; age < known; age++) {
      if (heights[age] <= level) continue;
      const endsCalm = age > CALM_EVIDENCE && heights[age] > wellAbove(level);
      if (endsCalm) this.#closeEpisode(age, level, known);
      level = Math.max(level, heights[age]);
    }
  }

  /**
   * The last `calm` blocks stayed within `level`. If that shows that the episode before them has
   * ended, only its tallest and first peaks count from now on.
   */
  #closeEpisode(calm: number, level: number, known: number): void {
    const { heights } = this;
    const bar = wellAbove(level);
    let count = 0;
    let oldest = calm;
    let tallest = calm;
    for (let age = calm; age < known && age < oldest + calm; age++) {
      if (heights[age] <= bar) continue;
      count++;
      oldest = age;
      if (heights[age] > heights[tallest]) tallest = age;
    }
    // The log of the odds against all of `count` random peaks falling before the calm.
    const evidence = count * Math.log(1 + calm / (oldest - calm + 1));
    if (evidence < CALM_EVIDENCE) return;
    for (let age = oldest, kept = 1; age >= calm; age--) {
      if (age === tallest || heights[age] <= level) continue;
      if (heights[age] <= bar || kept++ >= KEPT_PEAKS) heights[age] = level;
    }
  }
}

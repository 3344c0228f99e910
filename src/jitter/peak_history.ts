import { HISTORY_BLOCKS } from "./transit_floor.ts";

/**
 * An episode of jitter is over when no late packet has come for much longer than the usual gap
 * between its late packets: so long that the odds against chance are e to this power, about 400 to
 * 1. With lower odds, the delay would come down between two spikes of the same episode.
 */
const CALM_EVIDENCE = 6;

/**
 * The height from which a peak stands out from peaks of `height`. With a lower bar, the taller
 * peaks of steady jitter would be forgotten as an episode, and then cause gaps.
 */
const wellAbove = (height: number): number => height * 1.5 + 2;

/** How many milliseconds above the floor the late packets of each block were, newest block first. */
export class PeakHistory {
  /** Stalls, in which no later packet came either. */
  readonly stalls = new Float32Array(HISTORY_BLOCKS);
  /** Stragglers, which later packets overtook, and how many were about as late as the latest. */
  readonly stragglers = new Float32Array(HISTORY_BLOCKS);
  readonly stragglerCounts = new Uint8Array(HISTORY_BLOCKS);
  /** How many blocks the arrays hold. */
  known = 0;

  /** Makes room for a new block, at age 0. */
  advance(stragglerCount: number): void {
    this.stalls.copyWithin(1, 0);
    this.stragglers.copyWithin(1, 0);
    this.stragglerCounts.copyWithin(1, 0)[0] = Math.min(255, stragglerCount);
    this.known = Math.min(this.known + 1, HISTORY_BLOCKS);
  }

  heightAt(age: number): number {
    return Math.max(this.stalls[age], this.stragglers[age]);
  }

  /** Whether more of the peaks above `height` were stragglers than stalls. */
  mostlyStragglers(height: number): boolean {
    let lead = 0;
    for (let age = 0; age < this.known; age++) {
      lead += Number(this.stragglers[age] > height) - Number(this.stalls[age] > height);
    }
    return lead > 0;
  }

  /**
   * Forgets the episodes of jitter that have ended: those after which it has been calm for much
   * longer than their peaks were apart. Otherwise one bad spell would keep the delay up for a minute.
   */
  closeEpisodes(): void {
    for (let age = 0, level = 0; age < this.known; age++) {
      const height = this.heightAt(age);
      if (height <= level) continue;
      const endsCalm = age > CALM_EVIDENCE && height > wellAbove(level);
      if (endsCalm) this.#closeEpisode(age, level);
      level = Math.max(level, this.heightAt(age));
    }
  }

  /**
   * The last `calm` blocks stayed within `level`. If that shows that the episode before them has
   * ended, it counts as its tallest peak from now on.
   */
  #closeEpisode(calm: number, level: number): void {
    const bar = wellAbove(level);
    let count = 0;
    let oldest = calm;
    let tallest = calm;
    for (let age = calm; age < this.known && age < oldest + calm; age++) {
      if (this.heightAt(age) <= bar) continue;
      count++;
      oldest = age;
      if (this.heightAt(age) > this.heightAt(tallest)) tallest = age;
    }
    // The log of the odds against all of `count` random peaks falling before the calm.
    const evidence = count * Math.log(1 + calm / (oldest - calm + 1));
    if (evidence < CALM_EVIDENCE) return;
    // Each new episode is heard about twice before the buffer has adapted, so one that recurs keeps
    // a second peak. Otherwise a Wi-Fi scan every ten seconds would be learnt anew each time.
    const recurs = this.#hasPeakBefore(oldest, this.heightAt(tallest) / 2);
    const second = tallest === oldest ? calm : oldest;
    for (let age = calm; age <= oldest; age++) {
      if (age === tallest || (recurs && age === second)) continue;
      this.stalls[age] = Math.min(this.stalls[age], level);
      this.stragglers[age] = Math.min(this.stragglers[age], level);
    }
  }

  #hasPeakBefore(age: number, height: number): boolean {
    while (++age < this.known) if (this.heightAt(age) > height) return true;
    return false;
  }
}

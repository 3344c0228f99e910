/**
 * Packets whose transits fall by this much within a block came as a burst. With a lower limit,
 * ordinary jitter would pass for clumps, and turn off the slowing down in a stall.
 */
export const BURST_MS = 60;
/**
 * A stream comes in clumps when more than this share of its recent blocks are bursts, of which the
 * newest has the weight `BURST_WEIGHT`. That takes three in a row, so two stalls are not enough.
 */
const CLUMPED_SHARE = 0.6;
const BURST_WEIGHT = 1 / 3;
/**
 * After a burst of more than this, a block with no burst weighs less in proportion. Otherwise a
 * moment of steady flow between two long clumps would pass for the end of them.
 */
const SHORT_BURST_MS = 200;

/**
 * Tells a stream that always comes in clumps, as from a sender that writes now and then or a radio
 * that sleeps, from a steady one that has stalled.
 */
export class ClumpDetector {
  /** How many milliseconds of sound came at once in the last burst. */
  lastBurst = 0;

  #share = 0;
  #isFirstBlock = true;
  #isBurst = false;

  get clumped(): boolean {
    return this.#share > CLUMPED_SHARE;
  }

  /** `fall` is how far the transit has fallen so far in the open block. */
  observe(fall: number): void {
    if (fall <= BURST_MS) return;
    this.lastBurst = fall;
    if (this.#isBurst) return;
    this.#isBurst = true;
    // A stream that begins with a burst is taken to be in clumps, or it would hurry into a gap.
    this.#share += (1 - this.#share) * (this.#isFirstBlock ? 1 : BURST_WEIGHT);
  }

  closeBlock(): void {
    const weight = BURST_WEIGHT * Math.min(1, SHORT_BURST_MS / this.lastBurst);
    if (!this.#isBurst) this.#share -= this.#share * weight;
    this.#isBurst = this.#isFirstBlock = false;
  }
}

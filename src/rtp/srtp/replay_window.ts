/**
 * How many packets back one may arrive and still be told from a replay. RFC 3711's least, 64, is
 * only 160 ms of the shortest Opus packets, and the jitter buffer waits longer than that.
 */
const WINDOW = 2048;
const SEQUENCES = 65536;

/** The indexes that one stream has used: RFC 3711, sections 3.3.1 and 3.3.2. */
export class ReplayWindow {
  /** It is −1 before the first packet. */
  highest = -1;
  /** One bit for each of the last `WINDOW` indexes, in a ring. */
  readonly #used = new Uint8Array(WINDOW / 8);

  /** The index with this RTP sequence number that lies nearest to the highest one. */
  indexOf(sequence: number): number {
    const rollovers = Math.round((this.highest - sequence) / SEQUENCES);
    return this.highest < 0 ? sequence : Math.max(0, rollovers) * SEQUENCES + sequence;
  }

  isFresh(index: number): boolean {
    if (index > this.highest) return true;
    const slot = index % WINDOW;
    return index > this.highest - WINDOW && (this.#used[slot >> 3] >> (slot & 7) & 1) === 0;
  }

  /** Only for a packet that proved to be authentic, or a forger could move the window. */
  use(index: number): void {
    for (let skipped = Math.max(this.highest, index - WINDOW) + 1; skipped < index; skipped++) {
      const slot = skipped % WINDOW;
      this.#used[slot >> 3] &= ~(1 << (slot & 7));
    }
    const slot = index % WINDOW;
    this.#used[slot >> 3] |= 1 << (slot & 7);
    this.highest = Math.max(this.highest, index);
  }
}

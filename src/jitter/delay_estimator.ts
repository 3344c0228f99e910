import { RecentRange } from "../core/recent_range.ts";
import { BLOCK_MS, cheapestSpread } from "./cheapest_spread.ts";
import { BURST_MS, ClumpDetector } from "./clump_detector.ts";
import { PeakHistory } from "./peak_history.ts";
import { FLOOR_REACH, HISTORY_BLOCKS, TransitFloor } from "./transit_floor.ts";

/**
 * The share of a stall that the buffer bridges by slowing down. It is taken off the stall's peak,
 * or the buffer would hold more delay than it needs.
 */
const EKED_SHARE = 0.25;
/**
 * A rise in transit of this much beyond the known spread may be a new floor, and is taken for one
 * until a burst undoes it. Otherwise the buffer would hurry for half a second, into a second gap.
 */
const LEAP_MS = 60;
/**
 * A backlog is clearing while the transit falls by this share of a packet's length with each
 * packet. If any fall counted, jitter would keep blocks open.
 */
const CLEARING_SHARE = 0.25;
/** A block waits no longer for that to end, since a sender that is too fast never stops. */
const LONGEST_BLOCK_MS = 1000;
/** The weight of the newest block in what is usual. One spike must not become the usual. */
const USUAL_WEIGHT = 1 / 8;
/**
 * The buffer waits at most this much longer than any packet has lately taken, which allows for drift.
 * Where some packets take a shorter path, the floor flips between the two paths, and the peaks that
 * were measured from the lower one would otherwise be added to the higher.
 */
const BEYOND_SEEN_MS = 15;
/**
 * Stragglers of one block count together if they are at least this share as late as the latest.
 * Otherwise many slightly late ones would make one very late one seem worth waiting for.
 */
const ALIKE_SHARE = 2 / 3;

/**
 * Decides how late a packet may be and still be worth waiting for. It works on transit, which is
 * arrival time less media time, and splits it into a floor that punctual packets have and peaks
 * above it. All values are milliseconds.
 */
export class DelayEstimator {
  /** The length of the stream's packets. */
  packetMs = 0;

  readonly #latency: number;
  readonly #minDelay: number;
  readonly #floor = new TransitFloor();
  readonly #clumps = new ClumpDetector();
  readonly #transits = new RecentRange(HISTORY_BLOCKS);
  readonly #peaks = new PeakHistory();
  /** How far above the floor the worst packet of an ordinary block is, as it seemed at the time. */
  #usualPeak = 0;
  /** How much the transits within an ordinary block differ, wherever the floor is. */
  #usualJitter = 0;
  #cheapestSpread = 0;
  /** The lowest transit since a leap that no burst has undone yet, and the blocks it has left. */
  #leapFloor = 0;
  #leapBlocks = 0;
  /** The transit of the newest packet. */
  #last = NaN;

  #blocks = 0;
  #blockStart = NaN;
  /** Of the open block: the range of the transits that came in order, and its stragglers. */
  #low = Infinity;
  #high = -Infinity;
  #stragglerCount = 0;
  /** The peak transits of the open block and, after it, of those whose floor is not yet final. */
  readonly #stallPeaks = new Float64Array(FLOOR_REACH + 1).fill(-Infinity);
  readonly #stragglerPeaks = new Float64Array(FLOOR_REACH + 1).fill(-Infinity);

  constructor(latency: number, minDelay: number) {
    this.#latency = latency;
    this.#minDelay = minDelay;
  }

  /** The transit of a punctual packet. */
  get floor(): number {
    return this.#leapBlocks > 0 ? this.#leapFloor : this.#floor.level;
  }

  /** How far above the floor to wait for jitter. */
  get spread(): number {
    // The next clump will be about as late as the last. That needs no further evidence.
    const forClumps = this.clumped ? this.#clumps.lastBurst : 0;
    const worthwhile = this.#transits.max - this.#floor.level + BEYOND_SEEN_MS;
    return Math.max(Math.min(this.#cheapestSpread, worthwhile), forClumps);
  }

  /** How far above the floor to wait because the floor itself is likely to rise. */
  get headroom(): number {
    const rise = this.#floor.expected - this.floor;
    return rise > 0 ? rise + this.#usualJitter : 0;
  }

  /**
   * What is left of the caller's least delay. The wait in a router's queue counts toward it, or the
   * sound would be stretched to follow a queue that fits within it.
   */
  get minDelay(): number {
    return Math.max(0, this.#minDelay - this.#floor.queueing);
  }

  /** Whether the packets come in clumps, and not steadily. */
  get clumped(): boolean {
    return this.#clumps.clumped;
  }

  /**
   * How overdue a packet is when a stall has begun. Any less may be jitter, one packet lost, or
   * what the caller's least delay is there for. The wait for the next clump is never a stall:
   * slowing down in each and catching up after it would stretch the sound all the time.
   */
  get stallAfter(): number {
    if (this.clumped) return Infinity;
    const expected = Math.max(this.#usualPeak, this.headroom);
    return Math.max(expected + this.packetMs + 1, this.minDelay);
  }

  /**
   * Takes a packet that no other has overtaken. `excused` is lateness that did no harm because the
   * output was as late.
   */
  observe(transit: number, arrival: number, excused: number): void {
    if (Number.isNaN(this.#last)) {
      this.#floor.start(this.#last = transit);
      this.#blockStart = arrival;
    } else if (this.#endsBlock(transit, arrival)) {
      this.#closeBlock();
      this.#blockStart = arrival;
    }
    // The packets that queued up behind a late one are no new peaks, or one stall would count as
    // many.
    if (transit > this.#last - 1) {
      const stalled = Math.max(0, transit - this.#floor.level - this.stallAfter);
      const peak = transit - Math.max(stalled * EKED_SHARE, excused);
      this.#stallPeaks[0] = Math.max(this.#stallPeaks[0], peak);
    }
    this.#low = Math.min(this.#low, transit);
    this.#high = Math.max(this.#high, transit - excused);
    this.#transits.add(transit, this.#blocks);
    this.#noteBurst();
    this.#followLeap(transit);
    this.#last = transit;
  }

  /** Whether a packet that is suddenly this late is likely to be alone, going by those before. */
  isLikelyStraggler(transit: number): boolean {
    const isSudden = transit > this.#last + LEAP_MS;
    return isSudden && this.#peaks.mostlyStragglers((transit - this.floor) * ALIKE_SHARE);
  }

  /** Takes a packet that came after a later one. */
  observeStraggler(transit: number): void {
    this.#transits.add(transit, this.#blocks);
    const { level } = this.#floor;
    const height = transit - level;
    const tallest = this.#stragglerPeaks[0] - level;
    if (height < tallest * ALIKE_SHARE) return;
    this.#stragglerCount = tallest < height * ALIKE_SHARE ? 1 : this.#stragglerCount + 1;
    if (height > tallest) this.#stragglerPeaks[0] = transit;
  }

  /**
   * A block lasts until a backlog has cleared. On a narrow link that takes a while, and blocks cut
   * from the middle of it would lift the floor.
   */
  #endsBlock(transit: number, arrival: number): boolean {
    const length = Math.abs(arrival - this.#blockStart);
    if (length < BLOCK_MS) return false;
    const isBacklog = this.#high - transit > BURST_MS || transit > this.#floor.level + BURST_MS / 2;
    const clearing = isBacklog && transit < this.#last - this.packetMs * CLEARING_SHARE;
    return !clearing || length > LONGEST_BLOCK_MS;
  }

  /** Only the fall down to the floor counts, or a sender that is too fast would pass for clumps. */
  #noteBurst(): void {
    const fall = this.#high - Math.max(this.#low, this.#floor.level);
    this.#clumps.observe(Math.min(fall, this.#latency));
  }

  #followLeap(transit: number): void {
    const covered = Math.max(this.spread, this.headroom, this.minDelay);
    if (transit < this.#floor.level + covered + LEAP_MS / 2) this.#leapBlocks = 0;
    else if (transit > Math.max(this.#last, this.floor + covered) + LEAP_MS) {
      this.#leapFloor = transit;
      this.#leapBlocks = FLOOR_REACH + 1;
    } else if (transit < this.#leapFloor) this.#leapFloor = transit;
  }

  #closeBlock(): void {
    this.#floor.add(this.#low);
    this.#noteBurst();
    this.#clumps.closeBlock();
    this.#peaks.advance(this.#stragglerCount);
    this.#record(this.#peaks.stalls, this.#stallPeaks);
    this.#record(this.#peaks.stragglers, this.#stragglerPeaks);
    const range = Math.max(0, Math.min(this.#high - this.#low, this.spread));
    this.#usualJitter += (range - this.#usualJitter) * USUAL_WEIGHT;
    this.#low = Infinity;
    this.#high = -Infinity;
    this.#stragglerCount = 0;
    if (++this.#blocks > FLOOR_REACH + 1) this.#joinHump();
    // Until a leap has proved to be a step or a spike, the heights of its blocks mean nothing.
    if (this.#leapBlocks > 0 && --this.#leapBlocks > 0) return;
    this.#chooseSpread();
  }

  /** A peak counts from the higher of the floors before and after it, so that a step is no peak. */
  #record(heights: Float32Array, peaks: Float64Array): void {
    const floor = this.#floor;
    for (let age = 0; age <= FLOOR_REACH; age++) {
      heights[age] = Math.max(0, peaks[age] - Math.max(floor.level, floor.levelAt(age)));
    }
    peaks.copyWithin(1, 0)[0] = -Infinity;
  }

  /**
   * Two peaks with no return toward the floor between them are one. Otherwise a single slow hump
   * would pass for frequent peaks. It looks at the newest two whose heights are final.
   */
  #joinHump(): void {
    const heights = this.#peaks.stalls;
    const floor = this.#floor;
    const newer = FLOOR_REACH;
    const older = FLOOR_REACH + 1;
    const valley = Math.max(floor.lowAt(newer), floor.lowAt(older)) - floor.level;
    const peak = Math.max(heights[newer], heights[older]);
    if (valley <= peak / 3) return;
    heights[newer] = peak;
    heights[older] = 0;
  }

  #chooseSpread(): void {
    const peaks = this.#peaks;
    this.#usualPeak += (Math.min(peaks.heightAt(0), this.spread) - this.#usualPeak) * USUAL_WEIGHT;
    peaks.closeEpisodes();
    this.#cheapestSpread = cheapestSpread(peaks, this.packetMs, this.#latency);
  }
}

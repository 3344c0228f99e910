/** Weighs delay against concealment, to choose how long a late packet is waited for. */
import type { PeakHistory } from "./peak_history.ts";

/**
 * 1 % of the audio concealed is taken to be as bad as this much more delay. A higher value makes
 * the buffer wait for rare late packets, and a lower one makes it accept frequent gaps.
 */
const DELAY_PER_PERCENT_MS = 50;
/**
 * Arrivals are summed up in blocks this long, so that the packets of one stall count as one peak.
 * Time in which nothing arrives does not count, or a pause would pass for a calm network.
 */
export const BLOCK_MS = 100;
/**
 * A peak this many blocks old has half the weight of a fresh one. With equal weights, the buffer
 * would be slow to react when a network that has long been calm gets worse.
 */
const HALF_WEIGHT_BLOCKS = 100;
/**
 * A young call is weighed as if it had lasted this many blocks, or its first two peaks would rule it.
 * Stragglers cost so little each that a shorter time is safe.
 */
const LEAST_STALL_BLOCKS = 100;
const LEAST_STRAGGLER_BLOCKS = 20;
/**
 * A sender of packets shorter than this cares more about delay, so small peaks weigh less with it.
 * Otherwise each hiccup of a busy machine would double the delay of a call that has only 10 ms.
 */
const USUAL_PACKET_MS = 20;
/** Peaks of up to the first are small, and from the second on they count in full for any sender. */
const SMALL_PEAK_MS = 20;
const LARGE_PEAK_MS = 60;
/**
 * No peak counts as more than this times the second tallest. One alone is no evidence that another
 * as tall will come, and would raise the delay after every single stall.
 */
const LONE_PEAK_LIMIT = 1.1;

/** Peaks are sorted into buckets by the root of their height: 1 ms wide at 16 ms, and 4 at 256. */
const bucketOf = (height: number): number => Math.floor(8 * Math.sqrt(height));
const BUCKETS = bucketOf(5000) + 1;

/**
 * For each bucket: its tallest peak, what its peaks cost with no waiting at all, and how much of
 * that each millisecond of waiting saves. Shared, and all zero between two calls.
 */
const tops = new Float64Array(BUCKETS);
const costs = new Float64Array(BUCKETS);
const savings = new Float64Array(BUCKETS);

/** Scales the weights of so many blocks to give the delay that concealment in them is worth. */
function rateOver(blocks: number): number {
  const totalWeight = Math.log(1 + blocks / HALF_WEIGHT_BLOCKS);
  return 100 * DELAY_PER_PERCENT_MS / (totalWeight * BLOCK_MS);
}

function secondTallest(peaks: PeakHistory): number {
  let first = 0;
  let second = 0;
  for (let age = 0; age < peaks.known; age++) {
    const height = peaks.heightAt(age);
    if (height <= second) continue;
    second = Math.min(first, height);
    first = Math.max(first, height);
  }
  return second;
}

function note(height: number, cost: number, saving: number): void {
  const bucket = bucketOf(height);
  if (height > tops[bucket]) tops[bucket] = height;
  costs[bucket] += cost;
  savings[bucket] += saving;
}

/**
 * The wait above the floor, of at most `most`, that would have given the least delay plus cost of
 * concealment over the history. So frequent peaks are covered and rare ones are not.
 */
export function cheapestSpread(peaks: PeakHistory, packetMs: number, most: number): number {
  const { stalls, stragglers, stragglerCounts, known } = peaks;
  const ceiling = Math.min(most, secondTallest(peaks) * LONE_PEAK_LIMIT);
  const stallRate = rateOver(Math.max(known, LEAST_STALL_BLOCKS));
  const stragglerRate = rateOver(Math.max(known, LEAST_STRAGGLER_BLOCKS));
  const dropoutMs = Math.min(packetMs, USUAL_PACKET_MS);
  const smallShare = Math.sqrt(dropoutMs / USUAL_PACKET_MS);

  for (let age = 0; age < known; age++) {
    const weight = 1 / (age + HALF_WEIGHT_BLOCKS);
    // A stall is concealed for as long as it outlasts the wait. However short a dropout is, it is
    // as bad as one a packet longer, or the buffer would settle for many small ones.
    const stall = Math.min(stalls[age], ceiling);
    const largeness = (stall - SMALL_PEAK_MS) / (LARGE_PEAK_MS - SMALL_PEAK_MS);
    const stallWeight = stallRate * weight * Math.max(smallShare, Math.min(1, largeness));
    note(stall, stallWeight * (stall + dropoutMs), stallWeight);
    // A straggler costs its own length, however late it is. Counted as a stall, one packet in a
    // hundred that is 300 ms late would hold all the others back by as much.
    const straggler = stragglers[age];
    if (straggler > 0 && straggler <= most) {
      const lostMs = stragglerCounts[age] * packetMs;
      note(Math.min(straggler, ceiling), stragglerRate * weight * lostMs, 0);
    }
  }

  let best = 0;
  let bestCost = Infinity;
  let uncovered = 0;
  let saving = 0;
  for (let bucket = bucketOf(ceiling); bucket >= 0; bucket--) {
    if (costs[bucket] === 0 && bucket > 0) continue;
    const spread = tops[bucket];
    const cost = spread + uncovered - saving * spread;
    if (cost < bestCost) {
      best = spread;
      bestCost = cost;
    }
    uncovered += costs[bucket];
    saving += savings[bucket];
    tops[bucket] = costs[bucket] = savings[bucket] = 0;
  }
  return best;
}

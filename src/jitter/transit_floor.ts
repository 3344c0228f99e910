import { RecentRange } from "../core/recent_range.ts";

/**
 * How many blocks of arrivals are remembered, at about 100 ms each. With fewer, trouble that comes
 * every ten or twenty seconds would be a surprise each time.
 */
export const HISTORY_BLOCKS = 512;
/**
 * The floor is the median of the blocks this far either side. A mean would smear a change of route,
 * and a minimum would take one lucky packet for the rule.
 */
export const FLOOR_REACH = 5;
const FLOOR_BLOCKS = 2 * FLOOR_REACH + 1;

/**
 * A climbing floor is allowed for this many blocks ahead. The median is six blocks behind, and
 * slowing the sound down takes the rest. With less, the buffer runs dry all the way up.
 */
const CLIMB_LEAD_BLOCKS = 11;
/**
 * It takes a second to recognise a climb, so a queue that fills again and again would cause a gap
 * each time that it starts. So the allowance is kept for one to two times this many blocks.
 */
const RECENT_CLIMB_BLOCKS = 25;
/**
 * Up to this much of the allowance is kept for one to two times `LASTING_CLIMB_BLOCKS`, for a queue
 * that fills only now and then. More would cost more in delay than it saves in gaps.
 */
const LASTING_LEAD_MS = 50;
const LASTING_CLIMB_BLOCKS = 200;
/** A climb of this much for each block is believed after so few, or it would be over by then. */
const STEEP_CLIMB_MS = 10;
const STEEP_CLIMB_BLOCKS = 4;
/**
 * The height of a full queue is taken from blocks older than this. Younger ones may be part of the
 * present climb, which would then always seem to have reached its top.
 */
const SUMMIT_AGE_BLOCKS = 20;

/**
 * To follow the floor down by 1 ms saves 1 ms of delay while it stays there, and costs 1 ms of
 * concealment when it comes back. At 50 ms for 1 %, that pays only for dips of more than 5 s.
 */
const SHORT_DIP_BLOCKS = 50;
/** A dip this many times as long as any before is the new floor, or the old would be held for good. */
const LASTING_DIP = 2;
/** Dips and climbs of less than this are within the margins anyway, and not worth the search. */
const LEAST_MOVE_MS = 5;
/** Heavy jitter moves the floor by up to this. Holding that would keep the delay up after it ends. */
const WOBBLE_MS = 20;
/**
 * The search for the level to hold tries this many levels, and then halves the step `HALVINGS`
 * times. Each try reads the whole history, so trying every level would make a turn late.
 */
const LEVELS = 12;
const HALVINGS = 5;

/** Scratch space for medians, shared because it is never held between calls. */
const sorted = new Float64Array(FLOOR_BLOCKS);

/**
 * Follows the transit of punctual packets, which moves when a route changes or a router's queue
 * fills. It also tells how high that is likely to go before the buffer could follow it.
 */
export class TransitFloor {
  /** The transit of a punctual packet, in milliseconds. */
  level = NaN;
  /** The highest level to be ready for. It is `level` itself on most networks. */
  expected = NaN;
  /** How much of the level is the wait in a queue that has been seen to fill. */
  queueing = 0;

  #blocks = 0;
  /** Of each block, newest first: its lowest transit, and the level after it. */
  readonly #lows = new Float64Array(HISTORY_BLOCKS);
  readonly #levels = new Float64Array(HISTORY_BLOCKS);
  readonly #recentLeads = new RecentRange(RECENT_CLIMB_BLOCKS);
  readonly #lastingLeads = new RecentRange(LASTING_CLIMB_BLOCKS);
  #held = -Infinity;

  /** Makes a guess from one packet, to last until the first block is complete. */
  start(transit: number): void {
    this.level = this.expected = transit;
  }

  lowAt(age: number): number {
    return this.#lows[age];
  }

  levelAt(age: number): number {
    return this.#levels[age];
  }

  /** Takes the lowest transit of a block. */
  add(low: number): void {
    // The first block stands in for those before it, so that one late first packet is not the floor.
    if (this.#blocks++ === 0) {
      this.#lows.fill(low);
      this.#levels.fill(low);
    }
    this.#lows.copyWithin(1, 0)[0] = low;
    for (let age = 0; age < FLOOR_BLOCKS; age++) sorted[age] = this.#lows[age];
    this.level = this.#levels.copyWithin(1, 0)[0] = sorted.sort()[FLOOR_REACH];
    const lead = this.#climb() * CLIMB_LEAD_BLOCKS;
    this.#recentLeads.add(lead, this.#blocks);
    this.#lastingLeads.add(Math.min(lead, LASTING_LEAD_MS), this.#blocks);
    // The search is too costly for every block, but must not miss the start of a dip.
    const fell = this.#levels[1] - this.level > LEAST_MOVE_MS;
    if (fell || this.#blocks % FLOOR_REACH === 0) this.#held = this.#levelToHold();
    this.expected = Math.max(this.#afterClimb(), this.#held);
    const hasClimbed = this.#lastingLeads.max >= LEAST_MOVE_MS;
    this.queueing = hasClimbed ? this.level - lowest(this.#levels) : 0;
  }

  /** The rise for each block if the floor is climbing steadily, and 0 for a step or for jitter. */
  #climb(): number {
    const lows = this.#lows;
    const pairs = FLOOR_BLOCKS - 2;
    sorted.fill(Infinity);
    // Each block is compared with the next but one, so that a little jitter does not hide a climb.
    // Jitter alone passes this test once in 86,400 blocks.
    for (let age = 0, least = Infinity; age < pairs; age++) {
      least = Math.min(least, sorted[age] = (lows[age] - lows[age + 2]) / 2);
      if (least <= 0) return 0;
      if (age === STEEP_CLIMB_BLOCKS - 1 && least > STEEP_CLIMB_MS) return least;
    }
    return sorted.sort()[pairs >> 1];
  }

  /** Where the floor will be if it climbs as fast as it lately has. */
  #afterClimb(): number {
    const lead = Math.max(this.#recentLeads.max, this.#lastingLeads.max);
    if (lead < LEAST_MOVE_MS) return this.level + lead;
    // A queue has a size. Without this limit, the delay would overshoot each time that it is full.
    // The last packets before it drains are a block's climb above the highest low.
    const summit = highest(this.#lows, SUMMIT_AGE_BLOCKS) + lead / CLIMB_LEAD_BLOCKS;
    const beyondSummit = Math.max(0, this.#lows[0] - summit);
    return Math.max(this.level, Math.min(this.level + lead, summit + 2 * beyondSummit));
  }

  /** The highest level that the floor keeps coming back to so soon that it is best not left. */
  #levelToHold(): number {
    const top = highest(this.#levels, 0);
    if (top - this.level < LEAST_MOVE_MS || top - lowest(this.#levels) < WOBBLE_MS) {
      return -Infinity;
    }
    let step = (top - this.level) / LEVELS;
    let level = top;
    for (let tried = 0; !this.#dipsAreShort(level); level -= step) {
      if (++tried === LEVELS) return -Infinity;
    }
    for (let i = 0; i < HALVINGS; i++) {
      step /= 2;
      if (this.#dipsAreShort(level + step)) level += step;
    }
    return level;
  }

  /** Whether the floor has been below `level` and back, soon on average, and may be so again. */
  #dipsAreShort(level: number): boolean {
    const levels = this.#levels;
    let present = 0;
    while (present < HISTORY_BLOCKS && levels[present] < level) present++;
    let dips = 0;
    let total = 0;
    let longest = 0;
    for (let age = present, length = 0; age < HISTORY_BLOCKS; age++) {
      if (levels[age] < level) length++;
      else if (length > 0) {
        dips++;
        total += length;
        longest = Math.max(longest, length);
        length = 0;
      }
    }
    return total < dips * SHORT_DIP_BLOCKS && present <= LASTING_DIP * longest;
  }
}

function lowest(values: Float64Array): number {
  let least = Infinity;
  for (let i = 0; i < values.length; i++) if (values[i] < least) least = values[i];
  return least;
}

function highest(values: Float64Array, from: number): number {
  let most = -Infinity;
  for (let i = from; i < values.length; i++) if (values[i] > most) most = values[i];
  return most;
}

import { TICKS_PER_MS } from "./ticks.ts";

/** The shortest Opus packet, 2.5 ms. Timestamps that are off by less are rounding, not a gap. */
export const MIN_PACKET_TICKS = 120;

/** How many packets back a duplicate or a straggler is still recognised. A power of two. */
const MEMORY = 1024;
/** How far ahead of the earliest arrivals so far a packet may claim to be. */
const MAX_EARLY_MS = 200;
/** Gaps are paid for with time that has really passed, of which this much can be saved up. */
const MAX_SAVED_TICKS = 5000 * TICKS_PER_MS;
/** After this much silence, numbers that fit nothing are a restart and not a stray packet. */
const RESTART_SILENCE_MS = 200;
/** Old numbers that keep coming this long after the last new one are a restart too. */
const REPEAT_SILENCE_MS = 500;
/** Without sequence numbers, a longer gap in the timestamps is a pause and not a loss. */
const MAX_GUESSED_LOSS_TICKS = 200 * TICKS_PER_MS;
/** RFC 3550, appendix A.1: a larger step in the sequence numbers is no loss. */
const MAX_DROPOUT = 3000;
/** How much older than the first packet to arrive a straggler may be. */
const MAX_OVERTAKEN_TICKS = 1000 * TICKS_PER_MS;

/** `newest` extends the stream, `older` fills a gap in it, and `stray` fits nowhere. */
export type Placement = "newest" | "older" | "duplicate" | "stray";

/**
 * Turns a sender's numbers, which wrap, restart, lie or are absent, into an `index` and a `start`
 * that can be trusted: they rise together, and never open a gap that the arrival times rule out.
 */
export class Sequencer {
  /** Where the packet just placed belongs: its rank, and its first tick. */
  index = 0;
  start = 0;
  /** Indexes between the lowest and the highest that no packet has filled. */
  missing = 0;
  /** The tick after the newest packet, and when that packet arrived. */
  end = 0;
  lastArrival = -Infinity;

  #newestIndex = -1;
  #newestTicks = 0;
  #oldestIndex = 0;
  #sequence = 0;
  #timestamp = 0;
  #firstArrival = NaN;
  #bestTransit = Infinity;
  #restartSequence = -1;
  #gapAllowance = MAX_SAVED_TICKS;
  readonly #seenIndex = new Float64Array(MEMORY).fill(NaN);
  readonly #seenStart = new Float64Array(MEMORY);

  place(ticks: number, arrival: number, sequence?: number, timestamp?: number): Placement {
    if (this.#newestIndex < 0) {
      this.#firstArrival = arrival;
      return this.#extend(1, 0, ticks, arrival, sequence, timestamp);
    }
    const usual = this.#newestTicks;
    const numbered = sequence === undefined ? undefined : (sequence - this.#sequence) << 16 >> 16;
    const advance = timestamp === undefined
      ? (numbered ?? 1) * usual
      : (timestamp - this.#timestamp) | 0;
    const steps = numbered ?? this.#guessSteps(advance, ticks);
    const silence = arrival - this.lastArrival;

    if (steps > 0) {
      const lateness = this.lastArrival - (this.end - usual) / TICKS_PER_MS - this.#bestTransit;
      const room = usual + (Math.max(0, silence + lateness) + MAX_EARLY_MS) * TICKS_PER_MS;
      if (advance >= steps * MIN_PACKET_TICKS / 2 && advance <= room) {
        return this.#extend(steps, advance, ticks, arrival, sequence, timestamp);
      }
      if (steps * usual <= room && steps < 16) {
        // Only the timestamp is wild.
        const counted = silence < RESTART_SILENCE_MS ? steps * usual : this.#byClock(silence);
        return this.#extend(steps, counted, ticks, arrival, sequence, timestamp);
      }
    }
    const old = steps <= 0 && steps > -MEMORY && advance <= steps * MIN_PACKET_TICKS / 2 &&
      advance >= (steps - 1) * 10_000 * TICKS_PER_MS;
    const confirmed = sequence === undefined || (sequence & 0xffff) === this.#restartSequence;
    this.#restartSequence = sequence === undefined ? -1 : (sequence + 1) & 0xffff;
    const restarted = old
      ? confirmed && silence >= REPEAT_SILENCE_MS
      : confirmed || silence >= RESTART_SILENCE_MS;
    if (restarted) {
      // Numbers that leap together are a loss in a burst, although the clock leaves it no time.
      const burst = this.#firstArrival - this.#bestTransit > MAX_EARLY_MS;
      const together = numbered && timestamp !== undefined && advance === steps * usual;
      if (burst && together && steps > 1 && steps < MAX_DROPOUT) this.missing += steps - 1;
      return this.#extend(1, this.#byClock(silence), ticks, arrival, sequence, timestamp);
    }
    return old ? this.#fill(steps, advance) : "stray";
  }

  #byClock(silence: number): number {
    return Math.max(this.#newestTicks, Math.round(silence * TICKS_PER_MS));
  }

  /** The difference in sequence numbers that a difference in timestamps stands for. */
  #guessSteps(advance: number, ticks: number): number {
    if (advance > MAX_GUESSED_LOSS_TICKS) return 1;
    if (advance > 0) return 1 + Math.max(0, Math.round((advance - this.#newestTicks) / ticks));
    const start = this.end - this.#newestTicks + advance;
    let steps = 0;
    for (; steps > -MEMORY && this.#newestIndex + steps >= this.#oldestIndex; steps--) {
      const index = this.#newestIndex + steps;
      if (this.#seenIndex[index & (MEMORY - 1)] !== index) continue;
      const after = start - this.#seenStart[index & (MEMORY - 1)];
      if (after >= 0) return Math.min(0, steps + Math.round(after / ticks));
    }
    return Math.min(steps, Math.round(advance / ticks));
  }

  #extend(
    steps: number,
    advance: number,
    ticks: number,
    arrival: number,
    sequence = 0,
    timestamp = 0,
  ): Placement {
    this.#remember(this.#newestIndex += steps, this.end + this.#afford(advance, arrival));
    this.missing += steps - 1;
    this.end = this.start + ticks;
    // The best transit relaxes by 1 %, so that it follows a slow clock or a longer route.
    const relaxed = this.#bestTransit + advance / TICKS_PER_MS / 100;
    this.#bestTransit = Math.min(relaxed, arrival - this.start / TICKS_PER_MS);
    this.lastArrival = arrival;
    this.#newestTicks = ticks;
    this.#sequence = sequence;
    this.#timestamp = timestamp;
    this.#restartSequence = -1;
    return "newest";
  }

  /** The gap before the next packet. Gaps that are each plausible must not add up to hours. */
  #afford(advance: number, arrival: number): number {
    const passed = this.end > 0 ? Math.max(0, arrival - this.lastArrival) * TICKS_PER_MS : 0;
    const allowance = Math.min(this.#gapAllowance, MAX_SAVED_TICKS) + passed;
    const gap = Math.min(advance - this.#newestTicks, Math.floor(allowance));
    this.#gapAllowance = allowance - Math.max(0, gap);
    return gap;
  }

  #fill(steps: number, advance: number): Placement {
    const index = this.#newestIndex + steps;
    if (this.#seenIndex[index & (MEMORY - 1)] === index) return "duplicate";
    const start = this.end - this.#newestTicks + advance;
    if (start < this.#earliestStart(index)) return "stray";
    this.#remember(index, start);
    this.missing += Math.max(0, this.#oldestIndex - index) - 1;
    this.#oldestIndex = Math.min(this.#oldestIndex, index);
    return "older";
  }

  /** A straggler lies after the packet before it or, with none known, near the one after it. */
  #earliestStart(index: number): number {
    const oldest = Math.max(this.#oldestIndex, this.#newestIndex - MEMORY + 1);
    for (let before = index - 1; before >= oldest; before--) {
      const slot = before & (MEMORY - 1);
      if (this.#seenIndex[slot] === before) return this.#seenStart[slot];
    }
    let after = index + 1;
    while (this.#seenIndex[after & (MEMORY - 1)] !== after) after++;
    return this.#seenStart[after & (MEMORY - 1)] - MAX_OVERTAKEN_TICKS;
  }

  #remember(index: number, start: number): void {
    this.index = this.#seenIndex[index & (MEMORY - 1)] = index;
    this.start = this.#seenStart[index & (MEMORY - 1)] = start;
  }
}

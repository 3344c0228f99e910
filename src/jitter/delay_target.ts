import type { DelayEstimator } from "./delay_estimator.ts";

/**
 * The target always has a margin of this share of a packet's length, and at least `MIN_MARGIN_MS`.
 * With none, the first packet that is slightly later than all before it would cause a gap.
 */
const PACKET_MARGIN = 0.15;
const MIN_MARGIN_MS = 0.5;
/**
 * The margin is also at least this share of the spread, which is only an estimate: a peak slightly
 * above it would cause a gap. It is capped, or clumps a second apart would get needless delay.
 */
const SPREAD_MARGIN = 0.075;
const MAX_SPREAD_MARGIN_MS = 25;
/**
 * Delay above `minDelay` is left alone up to the lesser of these shares, of that and of the spread.
 * Jitter moves the floor a little, and to follow it would stretch sound that the caller wants whole.
 */
const MIN_DELAY_TOLERANCE = 0.25;
const SPREAD_TOLERANCE = 0.5;
/**
 * A packet is dropped once it has waited this share of `latency` too long, and so many milliseconds
 * more. With less, one repeated pitch period would make a full buffer drop a packet.
 */
const OVERSTAY_SHARE = 0.25;
const OVERSTAY_MS = 20;

/**
 * Joins what the network needs, what the output needs and what the caller allows into the delay to
 * aim for. All values are milliseconds.
 */
export class DelayTarget {
  /** How long before it sounds a packet may be needed: a whole pull, and the resampler's reach. */
  lead = 0;
  /** What a device that takes sound as it arrives must hold, for a machine that is late. */
  reserve = 0;

  readonly #network: DelayEstimator;
  readonly #latency: number;

  constructor(network: DelayEstimator, latency: number) {
    this.#network = network;
    this.#latency = latency;
  }

  /** The delay to aim for. */
  get delay(): number {
    const { spread, headroom, minDelay } = this.#network;
    const needed = Math.max(this.lead + spread + this.margin, this.least + headroom);
    const wanted = Math.max(needed, minDelay);
    return Math.max(this.least, Math.min(wanted, this.#latency));
  }

  /** The delay that even a punctual packet needs. It wins over `latency`, or nothing would play. */
  get least(): number {
    return this.lead + Math.max(this.#packetMargin, this.reserve);
  }

  /** What is kept in hand beyond the spread. */
  get margin(): number {
    const { spread } = this.#network;
    const forSpread = Math.min(spread * SPREAD_MARGIN, MAX_SPREAD_MARGIN_MS);
    // The reserve covers a machine that is late. That lateness shows in the spread too, so to add
    // both in full would count it twice.
    return Math.max(this.#packetMargin, forSpread, this.reserve - spread);
  }

  /** Delay up to this is not taken out, even if it is above the target. */
  get tolerated(): number {
    const { clumped, minDelay, spread } = this.#network;
    // Clumps that outlast `latency` leave a gap each, and hurrying would only make that longer.
    if (clumped && this.delay >= this.#latency) return Infinity;
    return minDelay + Math.min(minDelay * MIN_DELAY_TOLERANCE, spread * SPREAD_TOLERANCE);
  }

  /** The longest that the buffer makes a packet wait by its own choice. */
  get patience(): number {
    return Math.max(this.#latency, this.least);
  }

  /** How much sound may wait: a full buffer, and the packet that has just come. */
  get capacity(): number {
    const { packetMs } = this.#network;
    return Math.max(this.#latency, packetMs) + this.least + packetMs;
  }

  /** A packet that would wait longer than this is dropped. */
  get longestWait(): number {
    const full = this.capacity - this.#network.packetMs;
    return full + this.#latency * OVERSTAY_SHARE + OVERSTAY_MS;
  }

  get #packetMargin(): number {
    return Math.max(MIN_MARGIN_MS, this.#network.packetMs * PACKET_MARGIN);
  }
}

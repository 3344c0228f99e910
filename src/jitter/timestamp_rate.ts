import { TICKS_PER_MS } from "./ticks.ts";

const TICK_RATE = TICKS_PER_MS * 1000;
/**
 * The rates that senders use by mistake: their microphone's, video's, or milliseconds. A measured
 * rate is rounded to one of these, or its rounding error would grow over a long pause.
 */
const USUAL_RATES = [1000, 8000, 12000, 16000, 24000, 32000, 44100, 48000, 90000, 96000];
/**
 * Steps that suggest a higher rate are the regular pauses of a sender with DTX. To learn them as a
 * rate would remove those pauses.
 */
const MAX_RATE = 192_000;
/**
 * A new rate takes this many equal steps. With two, GStreamer, which starts with two steps of 0,
 * would be taken for a sender whose timestamps never move.
 */
const STEPS_TO_LEARN = 3;
/**
 * A rate this near to the codec's is taken for the codec's. A sender that stamps by a capture clock
 * makes such steps by chance, and its pauses would then be measured wrongly.
 */
const NEAR_SHARE = 0.05;

/** Senders round each timestamp, so a step is exact only to within a count. */
const fits = (counts: number, ticks: number, rate: number): boolean =>
  Math.abs(counts - ticks * rate / TICK_RATE) <= 1;

/** The usual rate, if any, at which a packet of `ticks` moves the timestamp by `counts`. */
export function usualRate(counts: number, ticks: number): number | undefined {
  return USUAL_RATES.find((rate) => fits(counts, ticks, rate));
}

/** Learns the rate at which a sender's timestamps really count, from the lengths of its packets. */
export class TimestampRate {
  /** In hertz: what the codec prescribes, and what the sender does. 0 if they never move. */
  nominal = TICK_RATE;
  actual = TICK_RATE;

  #proven = false;
  /** The latest equal steps that do not fit `actual`: their rate, number, and sums of time. */
  #otherRate = 0;
  #steps = 0;
  #audioMs = 0;
  #arrivalMs = 0;

  /** Whether no step has yet fitted the rate, and the arrival times speak for another. */
  get doubtful(): boolean {
    return !this.#proven && this.#steps > 0 && this.#arrivalsAgree;
  }

  /**
   * Whether the packets came too fast for their large steps to be short pauses. Without this check,
   * a sender that pauses after every packet would be taken for one with a faster clock.
   */
  get #arrivalsAgree(): boolean {
    const stretch = this.#otherRate / (this.actual || Infinity);
    return stretch < 1 || this.#arrivalMs < this.#audioMs * (1 + stretch) / 2;
  }

  /** Starts afresh, for a codec whose timestamps should count at `nominal`. */
  reset(nominal: number): void {
    this.nominal = this.actual = nominal;
    this.#proven = false;
    this.#steps = 0;
  }

  /** `NaN` if the timestamps tell nothing. */
  toTicks(counts: number): number {
    return this.actual > 0 ? Math.round(counts * TICK_RATE / this.actual) : NaN;
  }

  /** The packet after one of `ticks` came `interval` milliseconds and `counts` later. */
  observe(counts: number, ticks: number, interval: number): void {
    const rate = counts * TICK_RATE / ticks;
    const isRight = fits(counts, ticks, this.actual);
    this.#proven ||= isRight;
    if (isRight || rate < 0 || rate > MAX_RATE) return void (this.#steps = 0);
    if (this.#steps === 0 || !fits(counts, ticks, this.#otherRate)) {
      this.#otherRate = counts === 0 ? 0 : usualRate(counts, ticks) ?? rate;
      this.#steps = this.#audioMs = this.#arrivalMs = 0;
    }
    this.#audioMs += ticks / TICKS_PER_MS;
    this.#arrivalMs += interval;
    if (++this.#steps < STEPS_TO_LEARN || !this.#arrivalsAgree) return;
    const isNear = Math.abs(this.#otherRate / this.nominal - 1) < NEAR_SHARE;
    this.actual = isNear ? this.nominal : this.#otherRate;
    this.#steps = 0;
  }
}

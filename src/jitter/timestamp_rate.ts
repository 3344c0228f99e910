import { TICKS_PER_MS } from "./ticks.ts";

const TICK_RATE = TICKS_PER_MS * 1000;
/** The rates that senders use by mistake: their microphone's, video's, or milliseconds. */
const USUAL_RATES = [1000, 8000, 12000, 16000, 24000, 32000, 44100, 48000, 90000, 96000];
/** Steady steps that are larger than this rate's are the pauses of a sender with DTX. */
const MAX_RATE = 192_000;
/** Fewer equal steps may be chance: GStreamer starts with two steps of 0. */
const STEPS_TO_LEARN = 3;
/** A sender that stamps by a capture clock is this near to the right rate. */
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

  /** Larger steps are also what short pauses look like, but pauses take time to arrive. */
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

/**
 * Real clocks are within this of each other. To resample by more would audibly change the pitch.
 */
const MAX_DRIFT = 0.002;
/**
 * A steeper slope is a queue that fills or drains. To clamp it would report the most drift, and
 * resample, where the clocks agree.
 */
const MAX_SLOPE = 1.5 * MAX_DRIFT;
/** How many samples a trend keeps. Fewer make the slope noisy, and more make it slow to change. */
const SAMPLES = 48;
/** With fewer, jitter alone would make a slope. */
const MIN_SAMPLES = 5;
/**
 * A sample is the lowest transit of this long. On most networks some packet crosses at full speed
 * in that time. A shorter sample would measure jitter.
 */
const SHORT_SAMPLE_MS = 2000;
/**
 * The same for a queue that fills again and again, which has usually been empty once in this long.
 * Short samples would only follow the queue.
 */
const LONG_SAMPLE_MS = 16_000;
/**
 * A sample this far from its forecast is a new route, or a pause that the timestamps omit. The
 * older samples are shifted to match, or the step would be measured as drift.
 */
const MAX_STEP_MS = 10;
/**
 * Steps are mended with the slope so far. If more than this share of the samples needed that, the
 * slope would only be confirming itself.
 */
const MAX_STEP_SHARE = 0.25;
/**
 * Clocks are steady and queues are not. So a slope is believed only if the middle half of its
 * measurements agree to within this share of it, or to within `CLOSE_ENOUGH`.
 */
const MAX_SCATTER = 0.5;
const CLOSE_ENOUGH = 50e-6;

/** Scratch space, shared because it is never held between calls. */
const slopes = new Float64Array(SAMPLES);

/**
 * Measures how fast the lowest transit of each sample falls. It takes the median of slopes over a
 * quarter of its history, which a change of route does not disturb as it would a fitted line.
 */
class Trend {
  slope = 0;
  /** Whether the slope behaves as that of a clock does. */
  steady = false;

  readonly #sampleMs: number;
  #low = Infinity;
  #lowTime = 0;
  #sampleEnd = -Infinity;
  #count = 0;
  /** Newest first. */
  readonly #lows = new Float64Array(SAMPLES);
  readonly #times = new Float64Array(SAMPLES);
  readonly #isStep = new Uint8Array(SAMPLES);
  #steps = 0;

  constructor(sampleMs: number) {
    this.#sampleMs = sampleMs;
  }

  observe(transit: number, time: number): void {
    if (time >= this.#sampleEnd) {
      if (this.#low < Infinity) this.#closeSample();
      this.#sampleEnd = time + this.#sampleMs;
    }
    if (transit >= this.#low) return;
    this.#low = transit;
    this.#lowTime = time;
  }

  #closeSample(): void {
    const lows = this.#lows.copyWithin(1, 0);
    const times = this.#times.copyWithin(1, 0);
    const step = this.#low - lows[1] + this.slope * (this.#lowTime - times[1]);
    const isStep = this.#count > 0 && Math.abs(step) > MAX_STEP_MS;
    if (isStep) { for (let i = 1; i < SAMPLES; i++) lows[i] += step; }
    this.#steps += Number(isStep) - this.#isStep[SAMPLES - 1];
    this.#isStep.copyWithin(1, 0)[0] = Number(isStep);
    lows[0] = this.#low;
    times[0] = this.#lowTime;
    this.#low = Infinity;
    this.#count = Math.min(this.#count + 1, SAMPLES);
    if (this.#count >= MIN_SAMPLES) this.#fit();
  }

  #fit(): void {
    const lows = this.#lows;
    const times = this.#times;
    const lag = Math.ceil(this.#count / 4);
    const count = this.#count - lag;
    slopes.fill(Infinity);
    for (let i = 0; i < count; i++) {
      slopes[i] = (lows[i + lag] - lows[i]) / Math.max(this.#sampleMs, times[i] - times[i + lag]);
    }
    const slope = this.slope = slopes.sort()[count >> 1];
    const scatter = slopes[count - 1 - (count >> 2)] - slopes[count >> 2];
    const agree = scatter < Math.max(CLOSE_ENOUGH, Math.abs(slope) * MAX_SCATTER);
    const fewSteps = this.#steps <= this.#count * MAX_STEP_SHARE;
    this.steady = agree && fewSteps && Math.abs(slope) < MAX_SLOPE;
  }
}

/** Tells the drift between two clocks from the movement of a network's queues. */
export class DriftEstimator {
  readonly #short = new Trend(SHORT_SAMPLE_MS);
  readonly #long = new Trend(LONG_SAMPLE_MS);

  /** The sender's rate over the output's, less one. It is 0 while the network hides it. */
  get drift(): number {
    const trend = this.#short.steady ? this.#short : this.#long;
    return trend.steady ? Math.max(-MAX_DRIFT, Math.min(MAX_DRIFT, trend.slope)) : 0;
  }

  /** `transit` is measured on the output's clock. */
  observe(transit: number, time: number): void {
    this.#short.observe(transit, time);
    this.#long.observe(transit, time);
  }
}

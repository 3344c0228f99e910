const SAMPLE_MS = 2000;
const SAMPLES = 48;
const MIN_SAMPLES = 5;
const MAX_DRIFT = 0.002;
/** Between two samples, more than this is a new route or a pause that no timestamp told of. */
const MAX_STEP_MS = 10;

/**
 * Measures how fast the best transit changes. It takes the median of slopes over a quarter of its
 * history, which a change of route does not disturb as it would a fitted line.
 */
export class DriftEstimator {
  /** The sender's rate over the output's, less one. */
  drift = 0;

  #low = Infinity;
  #lowTime = 0;
  #sampleEnd = -Infinity;
  #count = 0;
  readonly #lows = new Float64Array(SAMPLES);
  readonly #times = new Float64Array(SAMPLES);
  readonly #slopes = new Float64Array(SAMPLES);

  /** `transit` is measured on the output's clock. */
  observe(transit: number, time: number): void {
    if (time >= this.#sampleEnd) {
      if (this.#low < Infinity) this.#closeSample();
      this.#sampleEnd = time + SAMPLE_MS;
    }
    if (transit >= this.#low) return;
    this.#low = transit;
    this.#lowTime = time;
  }

  #closeSample(): void {
    const lows = this.#lows.copyWithin(1, 0);
    const times = this.#times.copyWithin(1, 0);
    const step = this.#low - lows[1] + this.drift * (this.#lowTime - times[1]);
    if (Math.abs(step) > MAX_STEP_MS) lows.forEach((low, i) => lows[i] = low + step);
    lows[0] = this.#low;
    times[0] = this.#lowTime;
    this.#low = Infinity;
    const count = this.#count = Math.min(this.#count + 1, SAMPLES);
    if (count < MIN_SAMPLES) return;
    const lag = Math.ceil(count / 4);
    const slopes = this.#slopes.fill(Infinity);
    for (let i = 0; i + lag < count; i++) {
      slopes[i] = (lows[i + lag] - lows[i]) / Math.max(SAMPLE_MS, times[i] - times[i + lag]);
    }
    this.drift = Math.max(-MAX_DRIFT, Math.min(MAX_DRIFT, slopes.sort()[(count - lag) >> 1]));
  }
}

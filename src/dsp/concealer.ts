/** The pitch periods searched: 200 Hz down to 55 Hz. Higher voices fit several times. */
const MIN_PERIOD_MS = 5;
const MAX_PERIOD_MS = 18;
/** How much of the latest sound must repeat at a period. */
const MATCH_MS = 20;
/** The search looks at no more frames than this rate has, so its cost is the same at any rate. */
const SEARCH_RATE = 8000;
/** One period repeated for long is a buzz, so the loop grows by a period at each step. */
const STEP_MS = 10;
const MAX_PERIODS = 3;
/** Speech has moved on by then, and a held vowel would be worse than silence. */
const FADE_MS = { from: 10, to: 60 };
/** The sound after a gap is out of phase with the loop, and would click without a cross-fade. */
const REJOIN_MS = 4;
const HISTORY_MS = (MAX_PERIODS + 1) * MAX_PERIOD_MS;

/**
 * Hides gaps in interleaved floats by repeating their last pitch periods, after G.711's Appendix I.
 * That delays all sound by 3.75 ms in order to blend into a gap. This adds no delay: wherever it
 * jumps, it adds the step between the two places and lets that die away over a quarter of a period.
 */
export class Concealer {
  readonly #channels: number;
  readonly #framesPerMs: number;
  /** The latest sound, oldest first. It stands still during a gap. */
  readonly #history: Float32Array;
  /** Frames made up since the last real one. */
  #made = 0;
  #period = 0;
  /** The sample of the history that comes next. */
  #at = 0;
  /** The step of each channel at the last jump, and the frames since then. */
  readonly #steps: Float32Array;
  #sinceJump = 0;

  constructor(channels: number, sampleRate: number) {
    this.#channels = channels;
    this.#framesPerMs = sampleRate / 1000;
    this.#history = new Float32Array(this.#frames(HISTORY_MS) * channels);
    this.#steps = new Float32Array(channels);
  }

  /** Takes real sound. If that ends a gap, its start is blended in place. */
  pass(samples: Float32Array): void {
    const count = samples.length;
    const blended = this.#made > 0 ? Math.min(this.#frames(REJOIN_MS), count / this.#channels) : 0;
    for (let frame = 0; frame < blended; frame++) {
      this.#blendNext(samples, frame, 1 - (frame + 1) / (blended + 1));
    }
    this.#made = 0;
    const { length } = this.#history;
    const kept = Math.min(count, length);
    const history = this.#history.copyWithin(0, kept);
    for (let i = 1; i <= kept; i++) history[length - i] = samples[count - i];
  }

  /** Fills `samples` with the next part of a gap. */
  conceal(samples: Float32Array): void {
    if (this.#made === 0) {
      this.#period = this.#findPeriod();
      this.#at = this.#history.length;
    }
    const frames = samples.fill(0).length / this.#channels;
    for (let frame = 0; frame < frames; frame++) this.#blendNext(samples, frame, 1);
  }

  /** Forgets the sound so far. */
  reset(): void {
    this.#history.fill(0);
    this.#made = 0;
  }

  #frames(duration: number): number {
    return Math.round(duration * this.#framesPerMs);
  }

  /** Makes up one frame, and gives it a `share` of that `frame` of `samples`. */
  #blendNext(samples: Float32Array, frame: number, share: number): void {
    const history = this.#history;
    const channels = this.#channels;
    const elapsed = this.#made++ / this.#framesPerMs;
    if (this.#at === history.length) this.#jumpBack(elapsed);
    const gain = Math.max(0, Math.min(1, (FADE_MS.to - elapsed) / (FADE_MS.to - FADE_MS.from)));
    const stepLeft = Math.max(0, 1 - 4 * ++this.#sinceJump / this.#period);
    for (let channel = 0, i = frame * channels; channel < channels; channel++, i++) {
      const made = gain * (history[this.#at++] + this.#steps[channel] * stepLeft);
      samples[i] += share * (made - samples[i]);
    }
  }

  #jumpBack(elapsed: number): void {
    const history = this.#history;
    const channels = this.#channels;
    const periods = Math.min(MAX_PERIODS, 1 + Math.floor(elapsed / STEP_MS));
    this.#at -= periods * this.#period * channels;
    this.#sinceJump = 0;
    for (let back = channels; back > 0; back--) {
      this.#steps[channels - back] = history[history.length - back] - history[this.#at - back];
    }
  }

  /** The lag at which the latest sound is most like what came before it. */
  #findPeriod(): number {
    const stride = Math.ceil(this.#framesPerMs * 1000 / SEARCH_RATE);
    const rough = this.#bestLag(this.#frames(MIN_PERIOD_MS), this.#frames(MAX_PERIOD_MS), stride);
    return this.#bestLag(rough - stride + 1, rough + stride - 1, 1);
  }

  #bestLag(min: number, max: number, stride: number): number {
    const history = this.#history;
    const channels = this.#channels;
    const from = history.length - this.#frames(MATCH_MS) * channels;
    let best = max;
    let bestMatch = 0;
    for (let lag = min; lag <= max; lag += stride) {
      let product = 0;
      let power = 1e-12;
      for (let frame = from; frame < history.length; frame += stride * channels) {
        for (let i = frame; i < frame + channels; i++) {
          const earlier = history[i - lag * channels];
          product += history[i] * earlier;
          power += earlier * earlier;
        }
      }
      const match = product / Math.sqrt(power);
      if (match <= bestMatch) continue;
      bestMatch = match;
      best = lag;
    }
    return best;
  }
}

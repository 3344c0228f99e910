/** The pitch periods searched: 400 Hz down to 55 Hz. Higher voices fit several times. */
export const MIN_PERIOD_MS = 2.5;
export const MAX_PERIOD_MS = 18;
/** A splice fades over this much, or over as little as `MIN_FADE_MS` if no more is decoded. */
export const FADE_MS = 5;
export const MIN_FADE_MS = 1;
/** How much sound is compared, counted back from the end of the fade. */
const MATCH_MS = 10;
const HISTORY_MS = MAX_PERIOD_MS + MATCH_MS;
/** The coarse search runs at this rate. */
const SEARCH_RATE = 4000;

/** Scratch space for the search, shared because it is never held between calls. */
let coarse: Float32Array | undefined;

/**
 * Decoded audio waiting to be played, behind it a little of what has been, and the one operation
 * that changes its length and not its pitch: a cross-fade to a similar place a period away.
 */
export class Stretcher {
  /** Interleaved. Frames from `read` to `write` are pending. */
  samples: Float32Array;
  read: number;
  write: number;
  /** The normalised correlation at the lag that `findPeriod` last returned. */
  match = 0;

  readonly #channels: number;
  readonly #framesPerMs: number;
  readonly #history: number;

  constructor(channels: number, sampleRate: number) {
    this.#channels = channels;
    this.#framesPerMs = sampleRate / 1000;
    this.read = this.write = this.#history = (HISTORY_MS + 1) * this.#framesPerMs;
    this.samples = new Float32Array(4 * this.#history * channels);
  }

  get pending(): number {
    return this.write - this.read;
  }

  /** Makes room for `frames` more at `write`. */
  reserve(frames: number): void {
    const channels = this.#channels;
    if ((this.write + frames) * channels <= this.samples.length) return;
    const from = this.read - this.#history;
    this.samples.copyWithin(0, from * channels, this.write * channels);
    this.read -= from;
    this.write -= from;
    if ((this.write + frames) * channels <= this.samples.length) return;
    const larger = new Float32Array((this.write + frames + this.#history) * channels);
    larger.set(this.samples);
    this.samples = larger;
  }

  append(samples: Float32Array): void {
    const frames = samples.length / this.#channels;
    this.reserve(frames);
    this.samples.set(samples, this.write * this.#channels);
    this.write += frames;
  }

  /** Moves `frames` to `output`, from its frame `at`. */
  take(frames: number, output: Float32Array, at: number): void {
    const { samples } = this;
    const channels = this.#channels;
    const end = (at + frames) * channels;
    for (let i = at * channels, from = this.read * channels; i < end;) {
      output[i++] = samples[from++];
    }
    this.read += frames;
  }

  /** Scales `frames` from `from`, along a line between two gains. */
  ramp(from: number, frames: number, fromGain: number, toGain: number): void {
    const { samples } = this;
    const start = from * this.#channels;
    const length = frames * this.#channels;
    const slope = (toGain - fromGain) / length;
    for (let i = 0; i < length; i++) samples[start + i] *= fromGain + slope * (i + 1);
  }

  /** The mean square of `frames` from `from`, by a sample of them. */
  power(from: number, frames: number): number {
    const { samples } = this;
    const end = (from + frames) * this.#channels;
    // A prime step visits every channel, and no common tone is zero at every one.
    const step = this.#framesPerMs > 16 ? 13 : 3;
    let sum = 0;
    let count = 0;
    for (let i = from * this.#channels; i < end; i += step, count++) sum += samples[i] * samples[i];
    return count > 0 ? sum / count : 0;
  }

  /**
   * The lag of at most `maxFrames` at which the sound around `read` best repeats: ahead for a
   * `direction` of 1, behind for -1. Returns 0 if too little is pending.
   */
  findPeriod(direction: 1 | -1, maxFrames: number): number {
    const perMs = this.#framesPerMs;
    const fade = Math.min(FADE_MS * perMs, direction > 0 ? this.pending >> 2 : this.pending);
    const min = Math.ceil(MIN_PERIOD_MS * perMs);
    const room = direction > 0 ? this.pending - fade : Infinity;
    const max = Math.floor(Math.min(maxFrames, MAX_PERIOD_MS * perMs, room));
    if (fade < MIN_FADE_MS * perMs || max < min) return 0;

    const length = MATCH_MS * perMs;
    const from = this.read + fade - length;
    const step = perMs * 1000 / SEARCH_RATE;
    const guess = this.#searchCoarsely(from, direction, Math.ceil(min / step), max / step | 0);
    let best = 0;
    this.match = -1;
    const last = Math.min(max, guess * step + (step >> 1));
    for (let lag = Math.max(min, guess * step - (step >> 1)); lag <= last; lag++) {
      const channels = this.#channels;
      const at = from * channels;
      const other = at + direction * lag * channels;
      const match = correlate(this.samples, at, other, length * channels, perMs > 16 ? 5 : 1);
      if (match <= this.match) continue;
      this.match = match;
      best = direction * lag;
    }
    return best;
  }

  /**
   * Removes `lag` frames at `read`, or repeats `-lag` frames. `match` is how alike the two places
   * are: unlike sounds add in power and like ones in amplitude, and neither should dip.
   */
  splice(lag: number, match: number): void {
    const channels = this.#channels;
    const length = Math.abs(lag);
    const available = lag > 0 ? this.pending - lag : Math.min(this.pending, length);
    const fade = Math.min(FADE_MS * this.#framesPerMs, available);
    if (lag < 0) this.reserve(length);
    const { samples } = this;
    const at = this.read * channels;
    const other = at + lag * channels;
    if (lag < 0) {
      samples.copyWithin(at + length * channels, at, this.write * channels);
      samples.copyWithin(at + fade * channels, other + fade * channels, at);
    }
    const unlike = 2 * (1 - Math.max(0, match));
    for (let frame = 0, i = 0; frame < fade; frame++) {
      const x = (frame + 0.5) / fade;
      const rise = x * x * (3 - 2 * x);
      const gain = 1 / Math.sqrt(1 - unlike * rise * (1 - rise));
      for (const end = i + channels; i < end; i++) {
        samples[at + i] = (samples[at + i] * (1 - rise) + samples[other + i] * rise) * gain;
      }
    }
    if (lag > 0) {
      samples.copyWithin(at + fade * channels, other + fade * channels, this.write * channels);
    }
    this.write -= lag;
  }

  /** The best lag from `min` to `max`, all in samples at `SEARCH_RATE`. */
  #searchCoarsely(from: number, direction: 1 | -1, min: number, max: number): number {
    const { samples } = this;
    const signal = coarse ??= new Float32Array(HISTORY_MS * SEARCH_RATE / 1000);
    const length = MATCH_MS * SEARCH_RATE / 1000;
    const step = this.#framesPerMs * 1000 / SEARCH_RATE * this.#channels;
    const origin = direction > 0 ? 0 : max;
    for (let i = 0, at = from * this.#channels - origin * step; i < length + max; i++) {
      let sum = 0;
      for (const end = at + step; at < end; at++) sum += samples[at];
      signal[i] = sum;
    }
    let best = min;
    let bestMatch = -1;
    for (let lag = min; lag <= max; lag++) {
      const match = correlate(signal, origin, origin + direction * lag, length, 1);
      if (match <= bestMatch) continue;
      bestMatch = match;
      best = lag;
    }
    return best;
  }
}

/** 1 where two stretches are equal; less where they differ in shape or in level. */
function correlate(signal: Float32Array, a: number, b: number, length: number, step: number) {
  let product = 0;
  let power = 1e-12;
  for (let i = 0; i < length; i += step) {
    const x = signal[a + i];
    const y = signal[b + i];
    product += x * y;
    power += x * x + y * y;
  }
  return 2 * product / power;
}

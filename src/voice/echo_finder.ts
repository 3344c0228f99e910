import { Fft } from "../dsp/fft.ts";

/** Speech has enough below 4 kHz to be placed within some hundredths of a millisecond. */
export const FINDER_RATE = 8000;
const FRAMES_PER_MS = FINDER_RATE / 1000;
const LENGTH = 8192;
/** The milliseconds of the microphone that are searched. */
export const HEARD_DURATION = 256;
const HEARD_FRAMES = HEARD_DURATION * FRAMES_PER_MS;
const FADE_FRAMES = 16 * FRAMES_PER_MS;
/** The delays that are tried, in milliseconds. */
const LEAST_DELAY = -150;
const MOST_DELAY = 550;
/** Below these hertz is hum and rumble, and above them what the cheap change of rate folds back. */
const BAND = { from: 150, to: 3400 };
/**
 * Frequencies below this share of the mean are not raised in full. Between steady tones there is
 * nothing but the edges of the two signals, which would then match each other.
 */
const WEAK_SHARE = 0.002;
/** A match counts if it is so many times better than any other. A tone matches at each cycle. */
const CLEAR_MATCH = 1.6;
/** Matches within so many frames of the best are its own ripples. */
const MATCH_WIDTH = 8;

/** Fades the sound's first and last frames. A cut is a click, and would match the other's cut. */
function fadeEdges(samples: Float32Array): void {
  let start = 0;
  let end = samples.length - 1;
  while (start < end && samples[start] === 0) start++;
  while (start < end && samples[end] === 0) end--;
  for (let i = 0; i < FADE_FRAMES && start + i <= end; i++) {
    const gain = Math.sin(Math.PI / 2 * i / FADE_FRAMES) ** 2;
    samples[start + i] *= gain;
    samples[end - i] *= gain;
  }
}

/**
 * Finds how late the echo of a played sound is, by cross-correlation with the spectrum made flat
 * (GCC-PHAT). That leaves one sharp peak at the sound's direct path.
 */
export class EchoFinder {
  /** So many frames of `played` come after the moment of the last that was heard. */
  static readonly AHEAD_FRAMES = -LEAST_DELAY * FRAMES_PER_MS;
  /** To be filled before each `find`, which uses it up. */
  readonly played: Float32Array;

  readonly #fft = new Fft(LENGTH);
  readonly #real = new Float32Array(LENGTH);
  readonly #imaginary = new Float32Array(LENGTH);
  readonly #heard = new Float32Array(HEARD_FRAMES);
  #heardAt = 0;

  constructor() {
    const frames = HEARD_FRAMES + (MOST_DELAY - LEAST_DELAY) * FRAMES_PER_MS;
    this.played = this.#real.subarray(0, frames);
  }

  /** Takes the microphone's next samples, of which each `step` make one of ours. */
  hear(samples: Float32Array, step: number): void {
    for (let at = 0; at < samples.length; at += step) {
      let sum = 0;
      for (let i = at; i < at + step; i++) sum += samples[i];
      this.#heard[this.#heardAt] = sum / step;
      this.#heardAt = (this.#heardAt + 1) % HEARD_FRAMES;
    }
  }

  /** The echo's delay in milliseconds, or NaN if no one delay stands out. */
  find(): number {
    this.#real.fill(0, this.played.length);
    this.#imaginary.fill(0, HEARD_FRAMES);
    for (let i = 0; i < HEARD_FRAMES; i++) {
      this.#imaginary[i] = this.#heard[(this.#heardAt + i) % HEARD_FRAMES];
    }
    fadeEdges(this.#real);
    fadeEdges(this.#imaginary);
    this.#fft.transform(this.#real, this.#imaginary);
    this.#crossSpectrum();
    this.#fft.transform(this.#imaginary, this.#real);
    return MOST_DELAY - this.#clearPeak() / FRAMES_PER_MS;
  }

  /** One transform took both signals, as its real and imaginary parts. Symmetry parts them. */
  #crossSpectrum(): void {
    const real = this.#real;
    const imaginary = this.#imaginary;
    const first = Math.round(BAND.from / FINDER_RATE * LENGTH);
    const last = Math.round(BAND.to / FINDER_RATE * LENGTH);
    let sum = 0;
    for (let bin = first; bin <= last; bin++) {
      const mirror = LENGTH - bin;
      const playedRe = real[bin] + real[mirror];
      const playedIm = imaginary[bin] - imaginary[mirror];
      const heardRe = imaginary[bin] + imaginary[mirror];
      const heardIm = real[mirror] - real[bin];
      const re = real[bin] = playedRe * heardRe + playedIm * heardIm;
      const im = imaginary[bin] = playedIm * heardRe - playedRe * heardIm;
      sum += Math.sqrt(re * re + im * im);
    }
    const floor = WEAK_SHARE * sum / (last - first) + 1e-12;
    for (let bin = first; bin <= last; bin++) {
      const weight = 1 /
        (Math.sqrt(real[bin] * real[bin] + imaginary[bin] * imaginary[bin]) + floor);
      real[bin] *= weight;
      imaginary[bin] *= weight;
    }
    // With no negative frequencies, the result's magnitude is the envelope of the correlation.
    real.fill(0, 0, first).fill(0, last + 1);
    imaginary.fill(0, 0, first).fill(0, last + 1);
  }

  /** The index of the best match, with a fraction, or NaN. */
  #clearPeak(): number {
    const match = this.#real;
    const count = this.played.length - HEARD_FRAMES;
    let best = 1;
    for (let i = 0; i <= count; i++) {
      match[i] = Math.sqrt(match[i] * match[i] + this.#imaginary[i] * this.#imaginary[i]);
      if (i > 0 && i < count && match[i] > match[best]) best = i;
    }
    let second = 0;
    for (let i = 0; i <= count; i++) {
      if (Math.abs(i - best) > MATCH_WIDTH) second = Math.max(second, match[i]);
    }
    if (!(match[best] > CLEAR_MATCH * second)) return NaN;
    const before = match[best - 1];
    const after = match[best + 1];
    return best + (before - after) / (2 * (before - 2 * match[best] + after));
  }
}

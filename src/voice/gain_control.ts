import { RecentRange } from "../core/recent_range.ts";
import { Limiter } from "../dsp/limiter.ts";
import { BLOCK_DURATION, Fader } from "./blocks.ts";

// Levels are in dB below full scale, and gains in dB.

/** The level that speech is brought to. Its peaks, some 15 dB higher, then still fit. */
const TARGET_LEVEL = -20;
const MOST_GAIN = 30;
/** Noise is not raised above this, or each pause of a quiet talker would be a roar. */
const MOST_NOISE = -45;
/** Speech stands so far above the noise. A fan or a hum never does, and so moves no gain. */
const SPEECH_MARGIN = 12;
/** Milliseconds within which even fluent speech has a pause that shows the noise. */
const NOISE_WINDOW = 1000;
/** The speech level is the mean of about so many blocks. With fewer, it would follow each word. */
const MEAN_BLOCKS = 80;
/** For each block of speech. The gain falls faster than it rises, since too loud hurts more. */
const MOST_RISE = 0.15;
const MOST_FALL = 0.4;

/** Brings speech to one level, with no delay. The gain moves only while somebody speaks. */
export class GainControl {
  readonly #limiter: Limiter;
  readonly #levels = new RecentRange(NOISE_WINDOW);
  readonly #fader = new Fader();
  #time = 0;
  #speechBlocks = 0;
  #speechLevel = 0;
  #gain = 0;

  constructor(rate: number) {
    this.#limiter = new Limiter(1, rate);
  }

  /** Works in place. `mayBeSpeech` is false where other stages know that it is none. */
  process(block: Float32Array, level: number, mayBeSpeech: boolean): void {
    this.#levels.add(level, this.#time += BLOCK_DURATION);
    if (mayBeSpeech && level > this.#levels.min + SPEECH_MARGIN) this.#follow(level);
    this.#fader.apply(block);
    this.#limiter.process(block);
  }

  #follow(level: number): void {
    // A mean of amplitudes. One of powers would take many seconds to forget a shout.
    const amplitude = 10 ** (level / 20);
    const mean = 10 ** (this.#speechLevel / 20);
    this.#speechBlocks = Math.min(MEAN_BLOCKS, this.#speechBlocks + 1);
    this.#speechLevel = 20 * Math.log10(mean + (amplitude - mean) / this.#speechBlocks);
    const noiseAllows = Math.max(0, MOST_NOISE - this.#levels.min);
    const wanted = Math.min(TARGET_LEVEL - this.#speechLevel, MOST_GAIN, noiseAllows);
    this.#gain += Math.max(-MOST_FALL, Math.min(MOST_RISE, wanted - this.#gain));
    this.#fader.target = 10 ** (this.#gain / 20);
  }
}

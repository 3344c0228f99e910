import { Limiter } from "./limiter.ts";
import { BLOCK_SAMPLES, workspace } from "../pcm/workspace.ts";

/**
 * Sums sources of interleaved floats, one period at a time: `begin`, `add` for each, `finish`. A
 * sum that stays within ±1 comes out exactly; a louder one is limited, with no delay.
 */
export class MixBus {
  readonly #channels: number;
  readonly #blockFrames: number;
  readonly limiter: Limiter;
  #storage = new Float32Array(0);
  /** The part of the storage that this period uses. */
  #sum = this.#storage;

  constructor(channels: number, sampleRate: number) {
    this.#channels = channels;
    this.#blockFrames = Math.floor(BLOCK_SAMPLES / channels);
    this.limiter = new Limiter(channels, sampleRate);
  }

  /** Starts a period of silence. */
  begin(frames: number): void {
    const samples = frames * this.#channels;
    if (samples !== this.#sum.length) {
      const room = this.#storage.length;
      if (room < samples || room > Math.max(samples, BLOCK_SAMPLES)) {
        this.#storage = new Float32Array(samples);
      }
      this.#sum = this.#storage.subarray(0, samples);
    }
    this.#sum.fill(0);
  }

  /**
   * Adds a source to the start of the period; frames past its end are ignored. The gain moves along
   * a line from `fromGain` to reach `toGain` on the last frame added. NaN and infinity are silent.
   */
  add(samples: Float32Array, fromGain: number, toGain: number = fromGain): void {
    if (fromGain === 0 && toGain === 0) return;
    const { kernels, front, back } = workspace();
    const channels = this.#channels;
    const sum = this.#sum;
    const frames = Math.floor(Math.min(samples.length, sum.length) / channels);
    const slope = (toGain - fromGain) / frames;
    for (let at = 0; at < frames; at += this.#blockFrames) {
      const count = Math.min(this.#blockFrames, frames - at);
      const start = at * channels;
      // An array that fits is copied whole, because a view of a part would be an allocation.
      const whole = Math.max(samples.length, sum.length) <= this.#blockFrames * channels;
      front.loadFloats(samples, start, whole ? samples.length : count * channels);
      back.loadFloats(sum, start, whole ? sum.length : count * channels);
      const gain = fromGain + slope * (at + 1);
      kernels.addRamped(front.address, back.address, count, channels, gain, slope);
      sum.set(back.firstFloats(count * channels), start);
    }
  }

  /** Writes the period to the start of `output`. */
  finish(output: Float32Array): void {
    this.limiter.process(this.#sum);
    output.set(this.#sum);
  }
}

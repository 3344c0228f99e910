import { Block } from "../core/block.ts";
import { Resampler } from "../pcm/resampler.ts";
import type { Stretcher } from "../dsp/stretcher.ts";

/** Room for the frame or two that the resampler makes beyond what was asked. */
const SPARE_FRAMES = 8;

/** The resampler's two sides. Shared, because nothing stays in them between two calls. */
const [input, made] = [new Block(), new Block()];

/**
 * Takes pending audio out of a `Stretcher`: as it is, or through a resampler at a speed very near
 * one. It changes from one to the other in mid-sound, using the stretcher's history.
 */
export class DriftCorrector {
  engaged = false;

  readonly #audio: Stretcher;
  readonly #channels: number;
  readonly #sampleRate: number;
  #resampler: Resampler | undefined;
  /** What the resampler made beyond the last read. */
  readonly #spare: Float32Array;
  #spareFrames = 0;

  constructor(audio: Stretcher, channels: number, sampleRate: number) {
    this.#audio = audio;
    this.#channels = channels;
    this.#sampleRate = sampleRate;
    this.#spare = new Float32Array(SPARE_FRAMES * channels);
  }

  /** Frames that have left the stretcher and not yet been put out. */
  get heldFrames(): number {
    return this.engaged ? this.#resampler!.heldFrames + this.#spareFrames : 0;
  }

  /** How far ahead of the output it reads. */
  get delayFrames(): number {
    return this.engaged ? this.#resampler!.delayFrames : 0;
  }

  set speed(speed: number) {
    this.#resampler!.speed = speed;
  }

  /** Starts resampling at speed one, if the filter's length of audio is pending. */
  engage(): void {
    const audio = this.#audio;
    const channels = this.#channels;
    const rate = this.#sampleRate;
    this.#resampler ??= new Resampler({ channels, fromRate: rate, toRate: rate, adjustable: true });
    const reach = this.#resampler.delayFrames;
    if (audio.pending < reach) return;
    this.speed = 1;
    this.#resampler.reset();
    // What comes out of this is the history again, so it is thrown away.
    audio.read -= reach;
    this.#resample(2 * reach);
    this.#spareFrames = 0;
    this.engaged = true;
  }

  /** Stops resampling. The sound jumps by less than a frame, which would click outside a pause. */
  disengage(): void {
    this.#audio.read -= this.heldFrames;
    this.engaged = false;
  }

  /** How many frames `read` can give of what is pending. */
  get readyFrames(): number {
    const { pending } = this.#audio;
    return this.engaged ? this.#resampler!.outputFrames(pending) + this.#spareFrames : pending;
  }

  /** How many frames must be pending for `read` to give `frames`. */
  inputFrames(frames: number): number {
    if (!this.engaged) return frames;
    const wanted = frames - this.#spareFrames;
    let count = Math.max(0, wanted - 2);
    while (this.#resampler!.outputFrames(count) < wanted) count++;
    return count;
  }

  /** Writes `frames` to `output`, from its frame `at`. */
  read(output: Float32Array, at: number, frames: number): void {
    if (!this.engaged) return this.#audio.take(frames, output, at);
    const channels = this.#channels;
    const spare = this.#spare;
    const kept = this.#spareFrames * channels;
    const total = kept + this.#resample(this.inputFrames(frames)) * channels;
    const { floats } = made;
    const length = frames * channels;
    for (let i = 0; i < total; i++) {
      const sample = i < kept ? spare[i] : floats[i - kept];
      if (i < length) output[at * channels + i] = sample;
      else spare[i - length] = sample;
    }
    this.#spareFrames = (total - length) / channels;
  }

  /** Takes `frames` from the stretcher, and returns how many that makes. */
  #resample(frames: number): number {
    const samples = input.firstFloats(frames * this.#channels);
    this.#audio.take(frames, samples, 0);
    made.reserve(4 * (frames + SPARE_FRAMES) * this.#channels);
    return this.#resampler!.process(samples, made.floats);
  }
}

import { Resampler } from "../pcm/resampler.ts";
import type { Stretcher } from "../dsp/stretcher.ts";

/** The most frames that one call may ask for: 10 ms at 48 kHz. */
const MAX_FRAMES = 480;
/** Room for the frame or two that the resampler makes beyond what was asked. */
const SPARE_FRAMES = 8;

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
  #made = new Float32Array(0);
  #madeFrames = 0;

  constructor(audio: Stretcher, channels: number, sampleRate: number) {
    this.#audio = audio;
    this.#channels = channels;
    this.#sampleRate = sampleRate;
  }

  /** Frames that have left the stretcher and not yet been put out. */
  get heldFrames(): number {
    return this.engaged ? this.#resampler!.heldFrames + this.#madeFrames : 0;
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
    if (!this.#resampler) {
      const rate = this.#sampleRate;
      this.#resampler = new Resampler({ channels, fromRate: rate, toRate: rate, adjustable: true });
      this.#made = new Float32Array((MAX_FRAMES + SPARE_FRAMES) * channels);
    }
    const reach = this.#resampler.delayFrames;
    if (audio.pending < reach) return;
    this.speed = 1;
    this.#resampler.reset();
    // What comes out of this is the history again, so it is thrown away.
    this.#resampler.process(audio.view(audio.read - reach, 2 * reach), this.#made);
    audio.read += reach;
    this.#madeFrames = 0;
    this.engaged = true;
  }

  /** Jumps by less than a frame, so it is for quiet moments. */
  disengage(): void {
    this.#audio.read -= this.heldFrames;
    this.engaged = false;
  }

  /** How many frames must be pending for `read` to give `frames`. */
  inputFrames(frames: number): number {
    if (!this.engaged) return frames;
    const wanted = frames - this.#madeFrames;
    let count = Math.max(0, wanted - 2);
    while (this.#resampler!.outputFrames(count) < wanted) count++;
    return count;
  }

  /** Writes `frames` to `output`, from its frame `at`. */
  read(output: Float32Array, at: number, frames: number): void {
    const audio = this.#audio;
    const channels = this.#channels;
    const count = this.inputFrames(frames);
    const input = audio.view(audio.read, count);
    audio.read += count;
    if (!this.engaged) return output.set(input, at * channels);
    const made = this.#made;
    const space = this.#madeFrames === 0 ? made : made.subarray(this.#madeFrames * channels);
    this.#madeFrames += this.#resampler!.process(input, space) - frames;
    output.set(made.subarray(0, frames * channels), at * channels);
    for (let i = 0; i < this.#madeFrames * channels; i++) made[i] = made[frames * channels + i];
  }
}

import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { FloatBridge } from "./ramp.ts";
import { quietByte } from "../pcm/silence.ts";

/** Milliseconds in which a step dies away. */
const FADE = 1.5;
/** A step below this (−60 dB) is not worth hiding. */
const QUIET = 1 / 1024;

/**
 * Completes periods that came up short with silence, and hides the step at each edge of such a gap
 * by adding its opposite and letting that die away. Sound that flows, starts from silence or ends
 * on purpose passes untouched. It allocates nothing.
 */
export class GapFiller {
  readonly fadeFrames: number;
  readonly #channels: number;
  readonly #frameBytes: number;
  readonly #quiet: number;
  readonly #period: FloatBridge;
  readonly #frame: FloatBridge;
  readonly #lastFrame: Uint8Array;
  readonly #step: Float32Array;
  #fadeLeft = 0;
  #flowing = false;
  /** Whether the gap began in the middle of a sound. */
  #cut = false;

  constructor(format: AudioFormat) {
    this.#channels = format.channels;
    this.#frameBytes = bytesPerFrame(format);
    this.#quiet = quietByte(format);
    this.fadeFrames = Math.round(FADE * format.sampleRate / 1000);
    this.#period = new FloatBridge(format);
    this.#frame = new FloatBridge(format);
    this.#lastFrame = new Uint8Array(this.#frameBytes).fill(this.#quiet);
    this.#step = new Float32Array(format.channels);
  }

  /** The first `frames` of `bytes` are real. `ended` tells that no more were meant to come. */
  complete(bytes: Uint8Array, frames: number, ended: boolean): void {
    const short = frames * this.#frameBytes < bytes.length;
    if (short) bytes.fill(this.#quiet, frames * this.#frameBytes);
    const resumes = frames > 0 && this.#cut;
    const stops = short && (frames > 0 || this.#flowing) && !ended;
    if (resumes || stops || this.#fadeLeft > 0) {
      const samples = this.#period.load(bytes);
      if (resumes) {
        this.#beginFade(samples, 0);
        this.#cut = false;
      }
      this.#fade(samples, 0, frames);
      if (stops) this.#cut = this.#beginFade(samples, frames);
      this.#fade(samples, frames, samples.length / this.#channels);
      this.#period.store(samples, bytes);
    }
    this.#flowing = !short;
    const last = bytes.length - this.#frameBytes;
    for (let i = 0; i < this.#frameBytes; i++) this.#lastFrame[i] = bytes[last + i];
  }

  /** Measures the step just before `frame`, and returns whether it would be heard. */
  #beginFade(samples: Float32Array, frame: number): boolean {
    const at = frame * this.#channels;
    const before = frame === 0 ? this.#frame.load(this.#lastFrame) : samples;
    const beforeAt = frame === 0 ? 0 : at - this.#channels;
    let heard = false;
    for (let channel = 0; channel < this.#channels; channel++) {
      this.#step[channel] = before[beforeAt + channel] - samples[at + channel];
      heard ||= Math.abs(this.#step[channel]) > QUIET;
    }
    this.#fadeLeft = heard ? this.fadeFrames : 0;
    return heard;
  }

  #fade(samples: Float32Array, start: number, end: number): void {
    for (let frame = start; frame < end && this.#fadeLeft > 0; frame++) {
      const share = --this.#fadeLeft / this.fadeFrames;
      for (let channel = 0; channel < this.#channels; channel++) {
        samples[frame * this.#channels + channel] += this.#step[channel] * share;
      }
    }
  }
}

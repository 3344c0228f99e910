/** Gain that moves without a click. */
import { Block } from "../core/block.ts";
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame, floatFormat } from "../pcm/format.ts";

/** Milliseconds that a change of volume takes. */
export const VOLUME_RAMP = 10;
export const MAX_VOLUME = 16;

/** A gain for every frame: steady, then a straight line, then steady again. */
export class Ramp {
  #from: number;
  #to: number;
  #start = 0;
  #frames = 1;

  constructor(gain: number) {
    this.#from = this.#to = gain;
  }

  at(position: number): number {
    const share = (position - this.#start) / this.#frames;
    if (share >= 1) return this.#to;
    return share <= 0 ? this.#from : this.#from + (this.#to - this.#from) * share;
  }

  /** With no frames, it jumps. */
  moveTo(gain: number, position: number, frames: number): void {
    this.#from = frames > 0 ? this.at(position) : gain;
    this.#to = gain;
    this.#start = position;
    this.#frames = Math.max(1, frames);
  }

  isUnityFrom(position: number): boolean {
    return this.#to === 1 && this.at(position) === 1;
  }

  /** `position` is that of the first frame. */
  apply(samples: Float32Array, channels: number, position: number): void {
    let at = 0;
    for (; at < samples.length && position < this.#start + this.#frames; position++) {
      const gain = this.at(position);
      for (const end = at + channels; at < end; at++) samples[at] *= gain;
    }
    if (this.#to !== 1) {
      for (const gain = this.#to; at < samples.length; at++) {
        samples[at] *= gain;
      }
    }
  }
}

/** Lets PCM of any sample format be worked on as floats. */
export class FloatBridge {
  readonly #toFloats: PcmConverter;
  readonly #fromFloats: PcmConverter;
  readonly #samplesPerByte: number;
  readonly #floats = new Block();

  constructor(format: AudioFormat) {
    this.#toFloats = new PcmConverter(format, floatFormat(format));
    this.#fromFloats = new PcmConverter(floatFormat(format), format);
    this.#samplesPerByte = format.channels / bytesPerFrame(format);
  }

  /** Valid until the next call. */
  load(bytes: Uint8Array): Float32Array {
    const samples = this.#floats.firstFloats(Math.round(bytes.length * this.#samplesPerByte));
    this.#toFloats.convert(bytes, this.#floats.bytes);
    return samples;
  }

  store(samples: Float32Array, bytes: Uint8Array): void {
    this.#fromFloats.convert(samples, bytes);
  }
}

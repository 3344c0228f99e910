/** Gain that moves without a click. */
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

  apply(samples: Float32Array, channels: number, position: number): void {
    if (this.isUnityFrom(position)) return;
    for (let at = 0; at < samples.length;) {
      const gain = this.at(position++);
      for (const end = at + channels; at < end; at++) samples[at] *= gain;
    }
  }
}

/** Lets PCM of any sample format be worked on as floats. */
export class FloatBridge {
  readonly #toFloats: PcmConverter;
  readonly #fromFloats: PcmConverter;
  readonly #samplesPerByte: number;
  readonly #floats: Float32Array;
  readonly #floatBytes: Uint8Array;

  constructor(format: AudioFormat, maxFrames: number) {
    this.#toFloats = new PcmConverter(format, floatFormat(format));
    this.#fromFloats = new PcmConverter(floatFormat(format), format);
    this.#samplesPerByte = format.channels / bytesPerFrame(format);
    this.#floats = new Float32Array(maxFrames * format.channels);
    this.#floatBytes = new Uint8Array(this.#floats.buffer);
  }

  /** Valid until the next call. */
  load(bytes: Uint8Array): Float32Array {
    this.#toFloats.convert(bytes, this.#floatBytes);
    const length = Math.round(bytes.length * this.#samplesPerByte);
    return length === this.#floats.length ? this.#floats : this.#floats.subarray(0, length);
  }

  store(samples: Float32Array, bytes: Uint8Array): void {
    this.#fromFloats.convert(samples, bytes);
  }
}

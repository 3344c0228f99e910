import { Block } from "../../core/block.ts";
import { Concealer } from "../../dsp/concealer.ts";
import { PcmConverter } from "../../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import { G711_RATE, type G711Codec, g711Format } from "./format.ts";

const NARROW = { sampleRate: G711_RATE, channels: 1, sampleFormat: "f32" } as const;

/** Shared, because nothing stays in them between two calls. */
const [narrow, wide] = [new Block(), new Block()];

/**
 * Turns G.711 packets into floats of any rate, and conceals those that are missing. A packet gives
 * its own length at once, to within a frame. So above 8 kHz, the sound is later by what the
 * resampler holds: about 7 ms, much as with Opus.
 */
export class G711Decoder {
  readonly format: AudioFormat;

  readonly #expander: PcmConverter;
  readonly #concealer = new Concealer(1, G711_RATE);
  readonly #widener: PcmConverter;

  /** `format` must be `f32`. */
  constructor(codec: G711Codec, format: AudioFormat) {
    this.format = format;
    this.#expander = new PcmConverter(g711Format(codec), NARROW);
    // Opus puts mono on both channels at its full level, and a change of codec must not be louder.
    const matrix = Array.from({ length: format.channels }, () => [1]);
    this.#widener = new PcmConverter(NARROW, format, { matrix });
    this.reset();
  }

  /** Decodes to the start of `pcm`, which has a frame to spare. Returns the frames. */
  decode(packet: Uint8Array, pcm: Float32Array): number {
    const samples = narrow.firstFloats(packet.length);
    this.#expander.convert(packet, narrow.bytes);
    this.#concealer.pass(samples);
    return this.#widen(samples, pcm);
  }

  /** Makes up `frames`, to within one, and returns their count. */
  conceal(frames: number, pcm: Float32Array): number {
    const count = Math.max(1, Math.floor(frames * G711_RATE / this.format.sampleRate));
    const samples = narrow.firstFloats(count);
    this.#concealer.conceal(samples);
    return this.#widen(samples, pcm);
  }

  /** Forgets the sound so far. */
  reset(): void {
    const widener = this.#widener;
    this.#concealer.reset();
    widener.reset();
    // Silence fills the resampler, which would otherwise hold back the start of the first packet.
    const held = Math.floor(widener.delayFrames * G711_RATE / this.format.sampleRate);
    this.#convert(narrow.firstFloats(held).fill(0));
  }

  #convert(samples: Float32Array): number {
    const widener = this.#widener;
    return widener.convert(samples, wide.reserve(widener.maxOutputBytes(samples.byteLength)).bytes);
  }

  #widen(samples: Float32Array, pcm: Float32Array): number {
    const bytes = this.#convert(samples);
    pcm.set(wide.firstFloats(bytes / Float32Array.BYTES_PER_ELEMENT));
    return bytes / bytesPerFrame(this.format);
  }
}

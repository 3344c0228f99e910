import { type AudioFormat, SAMPLE_BYTES } from "../../pcm/format.ts";
import type { OpusPcm } from "./codec.ts";
import { vorbisOrder } from "./mapping.ts";

/** Gives libopus its input aligned, as C requires, and in Vorbis channel order. */
export class InputArranger {
  readonly #Samples: typeof Int16Array | typeof Float32Array;
  readonly #sampleBytes: number;
  /** Where each of libopus's channels is in ours, unless the two orders agree. */
  readonly #order: readonly number[] | null;
  readonly #frame: number[];
  #copy: { bytes: Uint8Array; samples: Int16Array | Float32Array } | undefined;

  constructor({ sampleFormat, layout }: AudioFormat) {
    const order = vorbisOrder(layout);
    this.#Samples = sampleFormat === "s16" ? Int16Array : Float32Array;
    this.#sampleBytes = SAMPLE_BYTES[sampleFormat];
    this.#order = order?.some((at, i) => at !== i) ? order : null;
    this.#frame = [...this.#order ?? []];
  }

  /** `pcm` itself where that will do, or else a copy that lasts until the next call. */
  arrange(pcm: OpusPcm): OpusPcm {
    const order = this.#order;
    if (!order && pcm.byteOffset % this.#sampleBytes === 0) return pcm;
    if (this.#copy?.bytes.length !== pcm.byteLength) {
      const bytes = new Uint8Array(pcm.byteLength);
      this.#copy = { bytes, samples: new this.#Samples(bytes.buffer) };
    }
    const { bytes, samples } = this.#copy;
    (pcm instanceof Uint8Array ? bytes : samples).set(pcm);
    if (!order) return samples;
    const frame = this.#frame;
    for (let at = 0; at < samples.length; at += order.length) {
      for (let i = 0; i < order.length; i++) frame[i] = samples[at + order[i]];
      for (let i = 0; i < order.length; i++) samples[at + i] = frame[i];
    }
    return samples;
  }
}

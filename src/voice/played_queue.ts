import { Block } from "../core/block.ts";
import { PcmConverter } from "../pcm/converter.ts";
import type { AudioFormat, PcmChunk } from "../pcm/format.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";
import { monoFloats } from "./blocks.ts";

/** Played sound in the canceller's format, which waits for the block that it goes with. */
export class PlayedQueue {
  readonly #converter: PcmConverter;
  readonly #queue = new SegmentQueue();
  readonly #block = new Block();

  constructor(from: AudioFormat, rate: number) {
    this.#converter = new PcmConverter(from, monoFloats(rate));
  }

  get seconds(): number {
    return this.#queue.length / 4 / this.#converter.format.sampleRate;
  }

  /** Lines up as much silence as the resampler holds back, and returns its milliseconds. */
  padForResampler(): number {
    this.#queue.write(new Uint8Array(4 * this.#converter.delayFrames));
    return 1000 * this.seconds;
  }

  add(pcm: PcmChunk): void {
    const room = this.#block.reserve(this.#converter.maxOutputBytes(pcm.byteLength)).bytes;
    this.#queue.write(this.#block.firstBytes(this.#converter.convert(pcm, room)));
  }

  /** What is missing is silence. */
  read(played: Float32Array): void {
    const bytes = this.#block.firstBytes(played.byteLength);
    bytes.fill(0, this.#queue.read(bytes));
    played.set(this.#block.firstFloats(played.length));
  }
}

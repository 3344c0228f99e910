import type { AudioError } from "../../core/errors.ts";
import { PcmConverter } from "../../pcm/converter.ts";
import {
  type AudioFormat,
  bytesPerFrame,
  pcmBytes,
  type PcmChunk,
  sameFormat,
} from "../../pcm/format.ts";
import { truncatedFrame } from "../../pcm/truncation.ts";
import type { Emit, Muxer } from "../muxer.ts";
import { BLOCK_BYTES } from "../track.ts";

/** Whole frames in the stored format, and nothing around them. */
export class RawMuxer implements Muxer {
  readonly #from: AudioFormat;
  readonly #emit: Emit;
  readonly #converter: PcmConverter;
  readonly #same: boolean;
  readonly #pieceBytes: number;
  readonly #output: Uint8Array;

  constructor(from: AudioFormat, to: AudioFormat, emit: Emit) {
    this.#from = from;
    this.#emit = emit;
    this.#converter = new PcmConverter(from, to);
    this.#same = sameFormat(from, to);
    const growth = bytesPerFrame(to) * to.sampleRate / (bytesPerFrame(from) * from.sampleRate);
    this.#pieceBytes = Math.ceil(BLOCK_BYTES / Math.max(1, growth));
    this.#output = new Uint8Array(this.#converter.maxOutputBytes(this.#pieceBytes));
  }

  push(chunk: PcmChunk): void {
    const bytes = pcmBytes(chunk, this.#from);
    const whole = this.#converter.pendingBytes === 0 &&
      bytes.length % bytesPerFrame(this.#from) === 0;
    if (this.#same && whole && bytes.length > 0) return this.#emit(bytes);
    for (let at = 0; at < bytes.length; at += this.#pieceBytes) {
      this.#give(this.#converter.convert(bytes.subarray(at, at + this.#pieceBytes), this.#output));
    }
  }

  finish(): AudioError | void {
    const { pendingBytes } = this.#converter;
    this.#give(this.#converter.flush(this.#output));
    if (pendingBytes > 0) return truncatedFrame(pendingBytes, this.#from);
  }

  #give(count: number): void {
    if (count > 0) this.#emit(this.#output.subarray(0, count));
  }
}

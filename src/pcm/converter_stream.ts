import { runStage } from "../core/stream_shell.ts";
import { convertToChunk, PcmConverter, type PcmConverterOptions } from "./converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  pcmBytes,
  type PcmChunk,
} from "./format.ts";
import { truncatedFrame } from "./truncation.ts";

/**
 * {@linkcode PcmConverter} as a stream. It takes PCM cut anywhere and gives chunks of whole frames,
 * each in a buffer of its own. You may reuse a buffer once its write has resolved, so between equal
 * formats the stream makes a plain copy.
 *
 * Throws `invalid-option` for a wrong format or matrix, and fails with it on a wrong kind of chunk.
 * If the input ends inside a frame, the readable side gives all whole frames and then fails with
 * `truncated`.
 *
 * @example
 * ```ts
 * import { PcmConverterStream } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const toS16 = new PcmConverterStream(
 *   { sampleRate: 48000, channels: 1, sampleFormat: "f32" },
 *   { sampleRate: 48000, channels: 1, sampleFormat: "s16" },
 * );
 * const pcm = ReadableStream.from([Float32Array.of(0.5, 1, -2)]).pipeThrough(toS16);
 * const bytes = await new Response(pcm).arrayBuffer();
 * assert.deepEqual(new Int16Array(bytes), Int16Array.of(16384, 32767, -32768));
 * ```
 */
export class PcmConverterStream extends TransformStream<PcmChunk, Uint8Array<ArrayBuffer>> {
  /** The format of the output. */
  readonly format: AudioFormat;

  /** Takes the same arguments as {@linkcode PcmConverter}. */
  constructor(from: AudioFormatInit, to: AudioFormatInit, options?: PcmConverterOptions) {
    super();
    const input = audioFormat(from);
    const converter = new PcmConverter(input, to, options);
    this.format = converter.format;
    runStage(this, (emit) => {
      const convert = (chunk?: PcmChunk) => {
        const pcm = convertToChunk(converter, chunk);
        if (pcm.length > 0) emit(pcm);
      };
      return {
        push: (chunk) => convert(pcmBytes(chunk, input)),
        finish() {
          const strayBytes = converter.pendingBytes;
          convert();
          if (strayBytes > 0) return truncatedFrame(strayBytes, input);
        },
      };
    });
  }
}

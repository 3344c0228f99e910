import { type Chunk, runStage } from "../core/stream_shell.ts";
import { PcmConverter, type PcmConverterOptions } from "./converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  checkChunk,
  type PcmChunk,
} from "./format.ts";
import { truncatedFrame } from "./truncation.ts";

const SCRATCH_BYTES = 256 * 1024;
let scratch: Uint8Array<ArrayBuffer> | undefined;

/** Emits what `write` writes, in a buffer that no other chunk shares. */
function emitWritten(
  emit: (chunk: Chunk) => void,
  maxBytes: number,
  write: (output: Uint8Array) => number,
): void {
  const fits = maxBytes <= SCRATCH_BYTES;
  const room = fits ? scratch ??= new Uint8Array(SCRATCH_BYTES) : new Uint8Array(maxBytes);
  const bytes = write(room);
  if (bytes === 0) return;
  emit(fits ? room.slice(0, bytes) : new Uint8Array(room.buffer.transfer(bytes)));
}

/**
 * {@linkcode PcmConverter} as a stream. It takes PCM cut anywhere and gives chunks of whole frames,
 * each in a buffer of its own.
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
    runStage(this, (emit) => ({
      push(chunk) {
        checkChunk(chunk, input);
        const maxBytes = converter.maxOutputBytes(chunk.byteLength);
        emitWritten(emit, maxBytes, (output) => converter.convert(chunk, output));
      },
      finish() {
        const strayBytes = converter.pendingBytes;
        emitWritten(emit, converter.maxOutputBytes(0), (output) => converter.flush(output));
        if (strayBytes > 0) return truncatedFrame(strayBytes, input);
      },
    }));
  }
}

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

/** Enqueues what `write` writes, in a buffer that no other chunk shares. */
function emit(
  controller: TransformStreamDefaultController<Uint8Array>,
  maxBytes: number,
  write: (output: Uint8Array) => number,
): void {
  const fits = maxBytes <= SCRATCH_BYTES;
  const room = fits ? scratch ??= new Uint8Array(SCRATCH_BYTES) : new Uint8Array(maxBytes);
  const bytes = write(room);
  if (bytes === 0) return;
  controller.enqueue(fits ? room.slice(0, bytes) : new Uint8Array(room.buffer.transfer(bytes)));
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
export class PcmConverterStream extends TransformStream<PcmChunk, Uint8Array> {
  /** The format of the output. */
  readonly format: AudioFormat;
  /** The converted PCM. */
  override readonly readable: ReadableStream<Uint8Array>;

  /** Takes the same arguments as {@linkcode PcmConverter}. */
  constructor(from: AudioFormatInit, to: AudioFormatInit, options?: PcmConverterOptions) {
    const input = audioFormat(from);
    const converter = new PcmConverter(input, to, options);
    let strayBytes = 0;
    super({
      transform(chunk, controller) {
        checkChunk(chunk, input);
        const maxBytes = converter.maxOutputBytes(chunk.byteLength);
        emit(controller, maxBytes, (output) => converter.convert(chunk, output));
      },
      flush(controller) {
        strayBytes = converter.pendingBytes;
        emit(controller, converter.maxOutputBytes(0), (output) => converter.flush(output));
      },
    });
    this.format = converter.format;

    // An error in `flush` would discard the tail from the queue, so it waits for the read after.
    const reader = super.readable.getReader();
    this.readable = new ReadableStream({
      start(controller) {
        reader.closed.catch((reason) => controller.error(reason));
      },
      async pull(controller) {
        const { done, value } = await reader.read();
        if (!done) return controller.enqueue(value);
        if (strayBytes === 0) return controller.close();
        throw truncatedFrame(strayBytes, input);
      },
      cancel: (reason) => reader.cancel(reason),
    }, { highWaterMark: 0 });
  }
}

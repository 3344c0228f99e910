import { abortable, ignore, onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { invalidOption } from "../core/checks.ts";

import { MAX_SEGMENT_BYTES } from "./segment_pool.ts";
import {
  checkOptions,
  checkReader,
  checkWriter,
  finishWriter,
  type OwnershipOptions,
} from "./transport.ts";
import type { DuplexPipe, PipeReader, PipeWriter } from "./types.ts";
import { onSettled } from "./waiting.ts";
import type { StreamPair } from "./web_socket.ts";

/** Options for a pipe's end as a stream. */
export interface ToStreamOptions<Text extends boolean = boolean> extends OwnershipOptions {
  /** Chunks are strings, and the pipe carries them as UTF-8. */
  text?: Text;
}

/** A stream's chunk: a string with `text`, and otherwise bytes. */
export type TextOrBytes<Text extends boolean, Bytes = Uint8Array> = Text extends true ? string
  : Bytes;

const STREAM_OPTIONS = ["leaveOpen", "text"];

/**
 * A pipe reader as a `ReadableStream` of chunks that are yours to keep. It completes the reader when
 * it ends, unless `leaveOpen` is set. With `text`, bytes that are not UTF-8 become U+FFFD.
 *
 * Errors: `invalid-option`. The stream fails with the writer's error, after the last byte.
 *
 * @example
 * ```ts
 * import { Pipe, toReadable } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const { reader, writer } = new Pipe();
 * writer.write(Uint8Array.of(0xe2, 0x99, 0xaa));
 * writer.complete();
 * assert.deepEqual(await Array.fromAsync(toReadable(reader, { text: true })), ["♪"]);
 * ```
 */
export function toReadable<Text extends boolean = false>(
  reader: PipeReader,
  options: ToStreamOptions<Text> = {},
): ReadableStream<TextOrBytes<Text, Uint8Array<ArrayBuffer>>> {
  checkReader(reader);
  checkOptions("toReadable", options, STREAM_OPTIONS);
  const decoder = options.text ? new TextDecoder("utf-8", { ignoreBOM: true }) : null;
  const end = options.leaveOpen ? ignore : (error?: unknown) => reader.complete(error);
  const canceled = new AbortController();
  const { signal } = canceled;
  let pulling: Promise<void> | undefined;
  const pull = async (controller: ReadableStreamDefaultController) => {
    try {
      for (let atEnd = false; !atEnd;) {
        const { buffer, completed } = await reader.readAtLeast(1, { signal });
        // Bytes that come in as the stream is cancelled stay for the reader's next user.
        if (signal.aborted) return reader.advanceTo(0);
        const bytes = buffer.toBytes(0, Math.min(buffer.length, MAX_SEGMENT_BYTES));
        reader.advanceTo(bytes.length);
        atEnd = completed && bytes.length === 0;
        const chunk = decoder ? decoder.decode(bytes, { stream: !atEnd }) : bytes;
        if (chunk.length > 0) return controller.enqueue(chunk);
      }
      controller.close();
      end();
    } catch (error) {
      if (signal.aborted) return;
      controller.error(error);
      end(error);
    }
  };
  return new ReadableStream({
    pull: (controller) => pulling = pull(controller),
    async cancel(reason) {
      canceled.abort();
      await pulling;
      end(reason);
    },
    // It reads only when asked, so an error follows the last good chunk.
  }, { highWaterMark: 0 });
}

/** Encodes strings that may be cut between the halves of a surrogate pair. */
function textEncoder(): (text: unknown, isLast?: boolean) => Uint8Array {
  const encoder = new TextEncoder();
  let held = "";
  return (chunk, isLast = false) => {
    if (typeof chunk !== "string") throw invalidOption("a chunk", "a string", chunk);
    const text = held + chunk;
    held = !isLast && /[\ud800-\udbff]/.test(text.slice(-1)) ? text.slice(-1) : "";
    return encoder.encode(text.slice(0, text.length - held.length));
  };
}

/**
 * A pipe writer as a `WritableStream` that flushes each chunk. It completes the writer when it ends,
 * unless `leaveOpen` is set; over a sink, closing lasts until the sink has everything.
 *
 * Errors: `invalid-option`. The stream fails with the reader's error, or `closed` if it just stops.
 *
 * @example
 * ```ts
 * import { Pipe, toWritable } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const { reader, writer } = new Pipe();
 * await ReadableStream.from(["♪"]).pipeTo(toWritable(writer, { text: true }));
 * const { buffer, completed } = await reader.read();
 * assert.deepEqual([buffer.toBytes(), completed], [Uint8Array.of(0xe2, 0x99, 0xaa), true]);
 * ```
 */
export function toWritable<Text extends boolean = false>(
  writer: PipeWriter,
  options: ToStreamOptions<Text> = {},
): WritableStream<TextOrBytes<Text>> {
  checkWriter(writer);
  checkOptions("toWritable", options, STREAM_OPTIONS);
  const encode = options.text ? textEncoder() : null;
  const fail = options.leaveOpen ? ignore : (error: unknown) => writer.complete(error);
  const readerLeft = () => new AudioError("closed", "the reading side has stopped.");
  let signal: AbortSignal;
  let stopWatching = ignore;
  return new WritableStream({
    start(controller) {
      // `abort` itself would wait for the write that a full pipe holds up.
      onAbort(signal = controller.signal, fail);
      stopWatching = onSettled(
        writer.readerCompleted,
        (error) => controller.error(error ?? readerLeft()),
      );
    },
    async write(chunk) {
      try {
        writer.write(encode ? encode(chunk) : chunk as Uint8Array);
        await writer.flush({ signal });
      } catch (error) {
        // Failing here would also fail the abort that the caller asked for.
        if (signal.aborted) return;
        fail(error);
        throw error;
      }
    },
    abort: () => stopWatching(),
    async close() {
      stopWatching();
      if (encode) writer.write(encode("", true));
      if (options.leaveOpen) await writer.flush({ signal });
      else await abortable(finishWriter(writer), signal);
    },
  });
}

/**
 * Both ends of a pipe or a duplex pipe as streams, by {@link toReadable} and {@link toWritable}.
 *
 * Errors: as for those two.
 *
 * @example
 * ```ts
 * import { Pipe, toStreams } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const buffered = new Blob(["tune"]).stream().pipeThrough(toStreams(new Pipe()));
 * assert.equal(await new Response(buffered).text(), "tune");
 * ```
 */
export function toStreams<Text extends boolean = false>(
  pipe: DuplexPipe,
  options: ToStreamOptions<Text> = {},
): StreamPair<TextOrBytes<Text>, TextOrBytes<Text, Uint8Array<ArrayBuffer>>> {
  return {
    readable: toReadable(pipe?.reader, options),
    writable: toWritable(pipe.writer, options),
  };
}

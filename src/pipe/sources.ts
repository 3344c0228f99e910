/** The kinds of source, each reduced to "put some bytes in this queue". */
import { ignore } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkInteger, invalidOption } from "../core/checks.ts";
import { isWebSocket } from "../core/runtime.ts";
import { bytesOf } from "./byte_sequence.ts";
import { rentSegment, returnSegment } from "./segment_pool.ts";
import type { SegmentQueue } from "./segment_queue.ts";
import { closeQuietly, hasMethod } from "./transport.ts";
import { webSocketSource } from "./web_socket.ts";

/** Anything with Deno's `read`: a file, a connection, `Deno.stdin`. */
export interface ByteReader {
  /** Fills the front of `buffer` and gives the count, or `null` at the end. */
  read(buffer: Uint8Array): Promise<number | null>;
  /** Called when the adapter ends, unless `leaveOpen` is set. */
  close?(): unknown;
}

/** Anything with Deno's `readSync`. */
export interface SyncByteReader {
  /** Fills the front of `buffer` and gives the count, or `null` at the end. */
  readSync(buffer: Uint8Array): number | null;
  /** Called when the adapter ends, unless `leaveOpen` is set. */
  close?(): unknown;
}

/** Whatever bytes can be read from. */
export type ByteSource = ReadableStream<Uint8Array> | ByteReader | SyncByteReader | WebSocket;

/** A fill adds about `size` bytes and gives their count, or `null` at the end. */
export interface OpenedSource {
  fill(queue: SegmentQueue, size: number): Promise<number | null> | number | null;
  fillSync?(queue: SegmentQueue, size: number): number | null;
  release(reason?: unknown): void;
}

/** Reads in a row that may give nothing, before the source counts as broken. */
const MAX_EMPTY_READS = 100;

function readerSource(reader: ByteReader | SyncByteReader, leaveOpen: boolean): OpenedSource {
  let emptyReads = 0;
  // Insisting on the full size would take a new segment for each short read.
  const lend = (queue: SegmentQueue, size: number) =>
    queue.getBuffer(size >> 1, size).subarray(0, size);
  const commit = (queue: SegmentQueue, size: number, count: number | null) => {
    queue.advance(count === null ? 0 : checkInteger("a source's read count", count, 0, size));
    emptyReads = count === 0 ? emptyReads + 1 : 0;
    if (emptyReads < MAX_EMPTY_READS) return count;
    throw new AudioError("io", "the source keeps reading 0 bytes. At its end it must give null.");
  };
  const fillSync = "readSync" in reader
    ? (queue: SegmentQueue, size: number) => commit(queue, size, reader.readSync(lend(queue, size)))
    : undefined;
  return {
    fill: "read" in reader
      ? async (queue, size) => commit(queue, size, await reader.read(lend(queue, size)))
      : fillSync!,
    fillSync,
    release: () => leaveOpen || closeQuietly(reader),
  };
}

function byobFill(reader: ReadableStreamBYOBReader): OpenedSource["fill"] {
  // A source that closes without answering its BYOB request would leave the read waiting for ever.
  let closed = false;
  reader.closed.then(() => {
    closed = true;
    reader.releaseLock();
  }, ignore);
  return async (queue, size) => {
    // The read detaches its whole buffer, so it cannot share a segment with unread bytes.
    const segment = rentSegment(size);
    const { value } = await reader.read(segment.bytes.subarray(0, size)).catch((error) => {
      if (closed) return { value: undefined };
      throw error;
    });
    if (!value?.length) return null;
    segment.bytes = new Uint8Array(value.buffer);
    if (value.length * 2 > segment.bytes.length) {
      segment.end = value.length;
      queue.append(segment);
    } else {
      // Kept as it is, a trickle would pin a whole segment for each few bytes.
      queue.write(value);
      returnSegment(segment);
    }
    return value.length;
  };
}

function chunkFill(reader: ReadableStreamDefaultReader<Uint8Array>): OpenedSource["fill"] {
  return async (queue) => {
    const { value, done } = await reader.read();
    if (done) return null;
    queue.write(bytesOf("a chunk", value));
    return value.byteLength;
  };
}

function streamSource(stream: ReadableStream<Uint8Array>, leaveOpen: boolean): OpenedSource {
  if (stream.locked) throw invalidOption("source", "a stream that is not locked", stream);
  let reader: ReadableStreamBYOBReader | ReadableStreamDefaultReader<Uint8Array>;
  let fill: OpenedSource["fill"];
  try {
    fill = byobFill(reader = stream.getReader({ mode: "byob" }));
  } catch {
    // Asking is the only way to learn that it is no byte stream.
    fill = chunkFill(reader = stream.getReader());
  }
  return {
    fill,
    release(reason) {
      if (!leaveOpen) reader.cancel(reason).catch(ignore);
      reader.releaseLock();
    },
  };
}

export function openSource(source: ByteSource, leaveOpen: boolean): OpenedSource {
  if (source instanceof ReadableStream) return streamSource(source, leaveOpen);
  if (hasMethod(source, "read") || hasMethod(source, "readSync")) {
    return readerSource(source as ByteReader, leaveOpen);
  }
  if (isWebSocket(source)) {
    return streamSource(webSocketSource(source, leaveOpen), false);
  }
  throw invalidOption("source", "a ReadableStream, a WebSocket or an object with read()", source);
}

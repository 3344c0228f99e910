/** The kinds of sink, each reduced to write, close and abort. */
import { ignore } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkInteger, invalidOption } from "../core/checks.ts";
import { isWebSocket } from "../core/runtime.ts";
import { closeQuietly, hasMethod } from "./transport.ts";
import { webSocketSink } from "./web_socket.ts";

/** Anything with Deno's `write`: a file, a connection, `Deno.stdout`. */
export interface ByteWriter {
  /** Takes the front of `bytes` and gives the count. It must not keep `bytes`. */
  write(bytes: Uint8Array): Promise<number>;
  /** Called when the adapter ends, unless `leaveOpen` is set. */
  close?(): unknown;
}

/** Whatever bytes can be written to. */
export type ByteSink = WritableStream<Uint8Array> | ByteWriter | WebSocket;

export interface OpenedSink {
  /** `bytes` is on loan until the promise settles. */
  write(bytes: Uint8Array): Promise<void>;
  close(): unknown;
  abort(reason: unknown): void;
  /** Rejects if the sink fails while nothing is being written. */
  closed?: Promise<void>;
}

export function writerSink(writer: ByteWriter, leaveOpen: boolean): OpenedSink {
  let aborted = false;
  return {
    async write(bytes) {
      while (bytes.length > 0 && !aborted) {
        const count = await writer.write(bytes);
        if (count === 0) throw new AudioError("io", "cannot write: the sink takes no more bytes.");
        bytes = bytes.subarray(checkInteger("a sink's write count", count, 1, bytes.length));
      }
    },
    close: () => leaveOpen || writer.close?.(),
    abort() {
      aborted = true;
      if (!leaveOpen) closeQuietly(writer);
    },
  };
}

function streamSink(stream: WritableStream<Uint8Array>, leaveOpen: boolean): OpenedSink {
  if (stream.locked) throw invalidOption("sink", "a stream that is not locked", stream);
  const writer = stream.getWriter();
  let released = false;
  const release = () => {
    released = true;
    writer.releaseLock();
  };
  return {
    // A stream may keep its chunks, so it gets copies.
    write: (bytes) => writer.write(bytes.slice()),
    close: () => leaveOpen ? release() : writer.close().finally(release),
    abort(reason) {
      if (!leaveOpen) writer.abort(reason).catch(ignore);
      release();
    },
    closed: writer.closed.catch((error) => {
      if (!released) throw error;
    }),
  };
}

export function openSink(sink: ByteSink, leaveOpen: boolean): OpenedSink {
  if (sink instanceof WritableStream) return streamSink(sink, leaveOpen);
  if (hasMethod(sink, "write")) return writerSink(sink as ByteWriter, leaveOpen);
  if (isWebSocket(sink)) return streamSink(webSocketSink(sink, leaveOpen), false);
  throw invalidOption("sink", "a WritableStream, a WebSocket or an object with write()", sink);
}

import { invalidOption } from "../core/checks.ts";
import { isWebSocket } from "../core/runtime.ts";
import { Pipe } from "./pipe.ts";
import { type PipeReaderOptions, READER_OPTIONS, SourceReader } from "./pipe_reader.ts";
import { type PipeWriterOptions, SinkWriter } from "./pipe_writer.ts";
import { type ByteConnection, shareConnection } from "./shared_connection.ts";
import { type ByteSink, openSink } from "./sinks.ts";
import { type ByteSource, openSource } from "./sources.ts";
import { checkOptions, hasMethod } from "./transport.ts";
import type { DuplexPipe, PipeOptions } from "./types.ts";
import { type StreamPair, webSocketStreams, type WebSocketStreamsOptions } from "./web_socket.ts";

/** Options of {@link duplexPipe}. `halfClose` and `maxBufferedBytes` concern a WebSocket only. */
export interface DuplexPipeOptions
  extends PipeReaderOptions, PipeWriterOptions, WebSocketStreamsOptions {}

const DUPLEX_OPTIONS = [...READER_OPTIONS, "background", "halfClose", "maxBufferedBytes"];

function join(source: ByteSource, sink: ByteSink, options: DuplexPipeOptions): DuplexPipe {
  const { leaveOpen = false } = options;
  return {
    reader: new SourceReader(source, () => openSource(source, leaveOpen), options),
    writer: new SinkWriter(sink, () => openSink(sink, leaveOpen), options),
  };
}

function overConnection(connection: ByteConnection, options: DuplexPipeOptions): DuplexPipe {
  try {
    connection.setNoDelay?.(true);
  } catch {
    // The connection has failed already, and the first read or write says how.
  }
  if (options.leaveOpen) return join(connection, connection, options);
  const { source, sink } = shareConnection(connection);
  return {
    reader: new SourceReader(connection, () => openSource(source, false), options),
    writer: new SinkWriter(connection, () => sink, options),
  };
}

/**
 * A pipe reader and writer over a connection, a WebSocket or a pair of streams. Completing the
 * writer ends only the sending direction (a WebSocket needs `halfClose` for that); the connection
 * closes when both have ended.
 *
 * Nagle's algorithm is turned off. If the reader has completed while the peer still sends, closing
 * discards that for up to 2 s, since a reset would drop our last bytes. The boundaries of a
 * WebSocket's messages are ignored.
 *
 * Errors: those of {@link pipeReader}, {@link pipeWriter} and {@link webSocketStreams}.
 *
 * @example
 * ```ts
 * import { copy, duplexPipe, toReadable } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
 * const client = duplexPipe(await Deno.connect({ port: listener.addr.port }));
 * const server = duplexPipe(await listener.accept());
 *
 * client.writer.write(new TextEncoder().encode("echo"));
 * client.writer.complete();
 * await copy(server.reader, server.writer);
 * assert.equal(await new Response(toReadable(client.reader)).text(), "echo");
 * ```
 */
export function duplexPipe(
  connection: ByteConnection | WebSocket | StreamPair,
  options: DuplexPipeOptions = {},
): DuplexPipe {
  checkOptions("duplexPipe", options, DUPLEX_OPTIONS);
  if (hasMethod(connection, "read") && hasMethod(connection, "write")) {
    return overConnection(connection as ByteConnection, options);
  }
  if (isWebSocket(connection)) {
    const { maxBufferedBytes, halfClose, leaveOpen } = options;
    const streams = webSocketStreams(connection, { maxBufferedBytes, halfClose, leaveOpen });
    return join(streams.readable, streams.writable, { ...options, leaveOpen: false });
  }
  const { readable, writable }: Partial<StreamPair> = connection as StreamPair ?? {};
  if (readable?.locked === false && writable?.locked === false) {
    return join(readable, writable, options);
  }
  const accepts = "a connection, a WebSocket or unlocked { readable, writable } streams";
  throw invalidOption("connection", accepts, connection);
}

/**
 * Two duplex pipes joined in memory: each reads what the other writes.
 *
 * Errors: `invalid-option`.
 *
 * @example
 * ```ts
 * import { duplexPair } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const [near, far] = duplexPair();
 * near.writer.write(Uint8Array.of(7));
 * await near.writer.flush();
 * assert.equal((await far.reader.read()).buffer.at(0), 7);
 * ```
 */
export function duplexPair(options?: PipeOptions): [DuplexPipe, DuplexPipe] {
  const there = new Pipe(options);
  const back = new Pipe(options);
  return [
    { reader: back.reader, writer: there.writer },
    { reader: there.reader, writer: back.writer },
  ];
}

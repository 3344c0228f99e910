import { invalidOption } from "../core/checks.ts";
import { isWebSocket } from "../core/runtime.ts";
import { duplexPipe } from "../pipe/duplex.ts";
import { pipeReader } from "../pipe/pipe_reader.ts";
import { pipeWriter } from "../pipe/pipe_writer.ts";
import type { ByteConnection } from "../pipe/shared_connection.ts";
import {
  checkReader,
  checkWriter,
  hasMethod,
  isPipeReader,
  isPipeWriter,
} from "../pipe/transport.ts";
import type { DuplexPipe, PipeReader, PipeWriter } from "../pipe/types.ts";
import type { StreamPair } from "../pipe/web_socket.ts";

/** What messages travel over. With only one direction, the handler is read-only or write-only. */
export type MessageTransport =
  | Partial<DuplexPipe>
  | PipeReader
  | PipeWriter
  | ByteConnection
  | WebSocket
  | Partial<StreamPair>
  | ReadableStream<Uint8Array>
  | WritableStream<Uint8Array>;

/** Messages that are written while the sink is busy then leave together in one system call. */
const BACKGROUND = { background: true };

/** The pipe ends for any transport. */
export function endsOf(transport: MessageTransport): Partial<DuplexPipe> {
  if (isPipeReader(transport)) return { reader: transport };
  if (isPipeWriter(transport)) return { writer: transport };
  if (transport instanceof ReadableStream) return { reader: pipeReader(transport) };
  if (transport instanceof WritableStream) return { writer: pipeWriter(transport, BACKGROUND) };
  if (hasMethod(transport, "read") && hasMethod(transport, "write")) {
    return duplexPipe(transport as ByteConnection, BACKGROUND);
  }
  if (isWebSocket(transport)) return duplexPipe(transport, BACKGROUND);
  const { reader, writer, readable, writable } = (transport ?? {}) as Partial<
    DuplexPipe & StreamPair
  >;
  if (reader) checkReader(reader);
  if (writer) checkWriter(writer);
  if (reader || writer) return { reader, writer };
  if (readable && writable) return duplexPipe({ readable, writable }, BACKGROUND);
  if (readable || writable) return endsOf(readable ?? writable!);
  const accepts = "a duplex pipe, a pipe's end, a connection, a WebSocket or streams";
  throw invalidOption("transport", accepts, transport);
}

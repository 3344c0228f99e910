/**
 * A byte pipe over pooled memory, and adapters that join it to streams, files, connections and
 * WebSockets. Nothing here needs a permission of its own.
 *
 * @module
 */
export { copy, type CopyOptions } from "./copy.ts";
export { duplexPair, duplexPipe, type DuplexPipeOptions } from "./duplex.ts";
export { Pipe } from "./pipe.ts";
export { pipeReader, type PipeReaderOptions, type SyncPipeReader } from "./pipe_reader.ts";
export { pipeWriter, type PipeWriterOptions } from "./pipe_writer.ts";
export { prebuffer, type PrebufferOptions } from "./prebuffer.ts";
export type { ByteConnection } from "./shared_connection.ts";
export type { ByteSink, ByteWriter } from "./sinks.ts";
export { slice } from "./slice.ts";
export type { ByteReader, ByteSource, SyncByteReader } from "./sources.ts";
export {
  type TextOrBytes,
  toReadable,
  type ToStreamOptions,
  toStreams,
  toWritable,
} from "./to_streams.ts";
export type { AdapterOptions, OwnershipOptions } from "./transport.ts";
export type {
  ByteSequence,
  DuplexPipe,
  FlushResult,
  PipeOptions,
  PipeReader,
  PipeWriter,
  ReadResult,
  WaitOptions,
} from "./types.ts";
export { type StreamPair, webSocketStreams, type WebSocketStreamsOptions } from "./web_socket.ts";

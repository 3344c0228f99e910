import { abortable, ignore, onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { invalidOption } from "../core/checks.ts";
import { isWebSocket } from "../core/runtime.ts";
import { bytesOf } from "./byte_sequence.ts";
import { checkLimit } from "./pipe_state.ts";
import { checkOptions, type OwnershipOptions } from "./transport.ts";
import { Completion, onSettled } from "./waiting.ts";
import { WebSocketLink } from "./web_socket_link.ts";

/** Options of {@link webSocketStreams}. */
export interface WebSocketStreamsOptions extends OwnershipOptions {
  /**
   * How much may arrive unread before the socket is closed. 32 MiB by default. A WebSocket cannot
   * be paused, so this is the only bound on a flood. Each message counts 256 bytes more than its
   * size, and the runtime assembles a whole message before this bound sees it.
   */
  maxBufferedBytes?: number;
  /** An empty message ends one direction and leaves the other open. Both sides must set it. */
  halfClose?: boolean;
  /** Fails both streams with the signal's reason, and closes the socket. */
  signal?: AbortSignal;
}

/** A readable and a writable stream of chunks. A reader's may be of a narrower type. */
export interface StreamPair<T = Uint8Array, Read = T> {
  /** What the other side sends. */
  readonly readable: ReadableStream<Read>;
  /** What this side sends. */
  readonly writable: WritableStream<T>;
}

/** What a queued message costs beyond its bytes, so that empty ones cannot pile up unseen. */
const MESSAGE_OVERHEAD_BYTES = 256;

/** Tells the socket's owner that a direction has ended, and gives whether that closed the socket. */
type Ended = (error?: unknown) => boolean;

function receive(
  socket: WebSocket,
  link: WebSocketLink,
  { maxBufferedBytes = 32 << 20, halfClose, signal }: WebSocketStreamsOptions,
  ended: Ended,
): ReadableStream<Uint8Array<ArrayBuffer>> {
  checkLimit("maxBufferedBytes", maxBufferedBytes, 1);
  const end = new Completion();
  let controller: ReadableStreamDefaultController<Uint8Array<ArrayBuffer>>;
  // Erroring a stream drops its queue, so an error waits until the queue is read.
  const failWhenEmpty = () => {
    if (end.error !== undefined && controller.desiredSize === 0) controller.error(end.error);
  };
  const stop = (error?: unknown) => {
    if (!end.settle(error)) return false;
    socket.removeEventListener("message", onMessage);
    stopListening();
    ended(error);
    return true;
  };
  const finish = (error?: unknown) => {
    if (stop(error) && error === undefined) controller.close();
    failWhenEmpty();
  };
  const onMessage = ({ data }: MessageEvent) => {
    const bytes = typeof data === "string" ? new TextEncoder().encode(data) : new Uint8Array(data);
    if (halfClose && bytes.length === 0) return finish();
    if (bytes.length - controller.desiredSize! <= maxBufferedBytes) {
      return controller.enqueue(bytes);
    }
    const problem = `over ${maxBufferedBytes} bytes arrived on a WebSocket unread.`;
    const wayOut = "Send more slowly, or raise maxBufferedBytes.";
    finish(new AudioError("limit-exceeded", `${problem} ${wayOut}`));
  };
  const readable = new ReadableStream<Uint8Array<ArrayBuffer>>({
    start: (given) => void (controller = given),
    pull: failWhenEmpty,
    cancel: (reason) => void stop(reason),
  }, { highWaterMark: 0, size: (message) => message.length + MESSAGE_OVERHEAD_BYTES });
  socket.binaryType = "arraybuffer";
  socket.addEventListener("message", onMessage);
  let stopListening = ignore;
  stopListening = onAbort(signal, (reason) => {
    controller.error(reason);
    stop(reason);
  });
  onSettled(link.closed.promise, finish);
  return readable;
}

function send(
  link: WebSocketLink,
  { halfClose, signal }: WebSocketStreamsOptions,
  ended: Ended,
): WritableStream<Uint8Array> {
  const failure = new AbortController();
  let stopListening = ignore;
  const fail = (error: unknown) => {
    stopListening();
    failure.abort(error);
    ended(error);
  };
  const rethrow = (error: unknown) => {
    fail(error);
    throw error;
  };
  const write = async (chunk: Uint8Array) => {
    const message = bytesOf("a WebSocket message", chunk);
    if (message.length > 0 || !halfClose) await link.send(message, failure.signal);
  };
  const close = async () => {
    if (halfClose && !link.closed.done) await link.send(new Uint8Array(0), failure.signal);
    await link.drain(failure.signal);
    if (ended()) await abortable(link.closed.promise, failure.signal);
    stopListening();
  };
  return new WritableStream({
    start(controller) {
      // `abort` itself would wait for the write that a stalled peer holds up.
      onAbort(controller.signal, fail);
      onAbort(failure.signal, (reason) => queueMicrotask(() => controller.error(reason)));
      stopListening = onAbort(signal, fail);
      onSettled(
        link.closed.promise,
        (error) => error === undefined ? stopListening() : fail(error),
      );
    },
    write: (chunk) => write(chunk).catch(rethrow),
    close: () => close().catch(rethrow),
  });
}

function closer(link: WebSocketLink, leaveOpen = false): Ended {
  return (error) => {
    if (!leaveOpen) link.close(error);
    return !leaveOpen;
  };
}

/** The sending half alone, which lets incoming messages pass by. */
export function webSocketSink(socket: WebSocket, leaveOpen: boolean): WritableStream<Uint8Array> {
  const link = new WebSocketLink(socket);
  return send(link, {}, closer(link, leaveOpen));
}

/** The receiving half alone. */
export function webSocketSource(socket: WebSocket, leaveOpen: boolean): ReadableStream<Uint8Array> {
  const link = new WebSocketLink(socket);
  return receive(socket, link, {}, closer(link, leaveOpen));
}

/**
 * A WebSocket, open or still connecting, as streams with one chunk for each message. Call it before
 * the first `await`, since a WebSocket drops messages that nobody listens for.
 *
 * The socket is closed with code 1000, or after an error or abort with 4000 and an `AudioError`'s
 * message as the reason. From the peer, codes 1000, 1001 and 1005 are a clean end and any other is
 * `network`. If a message crosses the close of Deno's server, Deno drops the connection, and the
 * server's close fails with `network` if it had sent anything.
 *
 * Writes wait while over 256 KiB is unsent. Closing `writable` sends the rest, closes the socket and
 * waits for the peer's answer. Cancelling `readable` only drops what arrives; with a reason it
 * closes the socket too. A text message is read as its UTF-8 bytes.
 *
 * Errors: `invalid-option`; `network`; `limit-exceeded` past `maxBufferedBytes`. The reader meets
 * an error after the messages that came before it.
 *
 * @example
 * ```ts
 * import { webSocketStreams } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const received = Promise.withResolvers<Uint8Array[]>();
 * await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
 *   const { socket, response } = Deno.upgradeWebSocket(request);
 *   received.resolve(Array.fromAsync(webSocketStreams(socket).readable));
 *   return response;
 * });
 *
 * const packets = [Uint8Array.of(1, 2), Uint8Array.of(3)];
 * const { writable } = webSocketStreams(new WebSocket(`ws://127.0.0.1:${server.addr.port}`));
 * await ReadableStream.from(packets).pipeTo(writable);
 * assert.deepEqual(await received.promise, packets);
 * ```
 */
export function webSocketStreams(
  socket: WebSocket,
  options: WebSocketStreamsOptions = {},
): StreamPair<Uint8Array, Uint8Array<ArrayBuffer>> {
  const known = ["maxBufferedBytes", "halfClose", "leaveOpen", "signal"];
  checkOptions("webSocketStreams", options, known);
  if (!isWebSocket(socket)) throw invalidOption("socket", "a WebSocket", socket);
  const link = new WebSocketLink(socket);
  const close = closer(link, options.leaveOpen);
  let reading = true;
  let writing = true;
  return {
    readable: receive(socket, link, options, (error) => {
      reading = false;
      return (error !== undefined || !writing) && close(error);
    }),
    writable: send(link, options, (error) => {
      writing = false;
      return (error !== undefined || !reading || !options.halfClose) && close(error);
    }),
  };
}

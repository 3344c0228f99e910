import { ignore } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { deferred } from "../core/deferred.ts";
import { Completion } from "./waiting.ts";

const NORMAL = 1000;
/** Normal, going away, and no code given. */
const CLEAN_CODES = [NORMAL, 1001, 1005];
/** The connection ended with no closing handshake. Deno says 0 where the standard says 1006. */
const DROPPED_CODES = [0, 1006];
/** The only codes besides 1000 that a client may send lie from 3000 up. */
const FAILED = 4000;
const MAX_REASON_BYTES = 123;

const MAX_UNSENT_BYTES = 256 * 1024;
/** The runtime keeps a task for each unsent message, however small. */
const MAX_UNSENT_MESSAGES = 4096;
const MAX_POLL_MS = 16;

const networkError = (message: string, cause?: unknown) =>
  new AudioError("network", `the WebSocket ${message}`, { cause });

/** The life of one WebSocket: opening, sending with backpressure, and the ways in which it ends. */
export class WebSocketLink {
  /** Settles when the socket has closed, and rejects unless that was clean. */
  readonly closed = new Completion();
  readonly #socket: WebSocket;
  #unsentMessages = 0;
  #hasSent = false;
  #closedByUs = false;
  #wake = ignore;

  constructor(socket: WebSocket) {
    this.#socket = socket;
    socket.addEventListener("open", () => this.#wake());
    socket.addEventListener("error", (event) => {
      const { message, error } = event as ErrorEvent;
      this.#end(networkError(`failed: ${message || "no reason given"}`, error));
    });
    socket.addEventListener("close", ({ code, reason }) => {
      if (CLEAN_CODES.includes(code)) return this.#end();
      if (this.#closedByUs && DROPPED_CODES.includes(code)) {
        // Deno's server drops the connection if a message crosses its close, with what it had yet to send.
        const problem =
          "closed while its peer was still sending, so our last messages may be lost.";
        return this.#end(this.#hasSent ? networkError(problem) : undefined);
      }
      this.#end(networkError(`closed with code ${code}${reason && `: ${JSON.stringify(reason)}`}`));
    });
    if (socket.readyState === WebSocket.CLOSED) this.#end(networkError("is closed already."));
  }

  /** Sends one binary message, then waits while too much is unsent. */
  async send(message: Uint8Array, signal: AbortSignal): Promise<void> {
    const socket = this.#socket;
    if (socket.readyState !== WebSocket.OPEN) await this.drain(signal, Infinity);
    if (this.closed.done) throw this.closed.error ?? networkError("closed before all was sent.");
    this.#hasSent = true;
    if (socket.bufferedAmount === 0) this.#unsentMessages = 0;
    socket.send(message as Uint8Array<ArrayBuffer>);
    if (++this.#unsentMessages >= MAX_UNSENT_MESSAGES) await this.drain(signal);
    if (socket.bufferedAmount > MAX_UNSENT_BYTES) await this.drain(signal, MAX_UNSENT_BYTES);
  }

  /** Starts the closing handshake. The peer learns of an `error` by the close code and reason. */
  close(error?: unknown): void {
    this.#closedByUs = true;
    if (error === undefined) return this.#socket.close(NORMAL);
    // Only our own messages are known to be fit for a stranger's eyes.
    const reason = error instanceof AudioError ? error.message : "aborted";
    const { read } = new TextEncoder().encodeInto(reason, new Uint8Array(MAX_REASON_BYTES));
    this.#socket.close(FAILED, reason.slice(0, read));
    this.#end(error);
  }

  #end(error?: unknown): void {
    this.closed.settle(error);
    this.#wake();
  }

  /**
   * Waits until at most `bytes` are unsent; a WebSocket has no event for that, so this polls. A peer
   * may get all that it wants and close between two polls, so a clean close ends the wait too.
   */
  async drain(signal: AbortSignal, bytes = 0): Promise<void> {
    const socket = this.#socket;
    for (let delay = 1;; delay = Math.min(delay * 2, MAX_POLL_MS)) {
      signal.throwIfAborted();
      if (this.closed.done) return await this.closed.promise;
      if (socket.readyState === WebSocket.OPEN && socket.bufferedAmount <= bytes) return;
      const { promise, resolve } = deferred();
      const timer = setTimeout(this.#wake = resolve, delay);
      await promise;
      clearTimeout(timer);
    }
  }
}

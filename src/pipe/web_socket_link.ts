import { AudioError } from "../errors.ts";
import { Completion, ignore } from "./waiting.ts";

const NORMAL = 1000;
/** Normal, going away, and no code given. */
const CLEAN_CODES = [NORMAL, 1001, 1005];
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
      this.#end(networkError(`closed with code ${code}${reason && `: ${JSON.stringify(reason)}`}`));
    });
    if (socket.readyState === WebSocket.CLOSED) this.#end(networkError("is closed already."));
  }

  /** Sends one binary message, then waits while too much is unsent. */
  async send(message: Uint8Array, signal: AbortSignal): Promise<void> {
    const socket = this.#socket;
    if (socket.readyState !== WebSocket.OPEN) await this.#drainTo(Infinity, signal);
    if (socket.bufferedAmount === 0) this.#unsentMessages = 0;
    socket.send(message as Uint8Array<ArrayBuffer>);
    if (++this.#unsentMessages >= MAX_UNSENT_MESSAGES) await this.#drainTo(0, signal);
    if (socket.bufferedAmount > MAX_UNSENT_BYTES) await this.#drainTo(MAX_UNSENT_BYTES, signal);
  }

  /** Waits until the system has every message. A socket that has closed cleanly counts as done. */
  async drain(signal: AbortSignal): Promise<void> {
    if (this.#socket.readyState > WebSocket.OPEN) await this.closed.promise;
    else await this.#drainTo(0, signal);
  }

  /** Starts the closing handshake. The peer learns of an `error` by the close code and reason. */
  close(error?: unknown): void {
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

  /** A WebSocket has no event for "sent", so this polls. */
  async #drainTo(bytes: number, signal: AbortSignal): Promise<void> {
    const socket = this.#socket;
    for (let delay = 1;; delay = Math.min(delay * 2, MAX_POLL_MS)) {
      signal.throwIfAborted();
      if (this.closed.done) {
        throw this.closed.error ?? networkError("closed before everything was sent.");
      }
      if (socket.readyState === WebSocket.OPEN && socket.bufferedAmount <= bytes) return;
      const { promise, resolve } = Promise.withResolvers<void>();
      const timer = setTimeout(this.#wake = resolve, delay);
      await promise;
      clearTimeout(timer);
    }
  }
}

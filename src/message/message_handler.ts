import { abortable, ignore } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkKeys, invalidOption } from "../core/checks.ts";
import { hasMethod } from "../pipe/transport.ts";
import type { WaitOptions } from "../pipe/types.ts";
import { dispatch, type DispatchOptions } from "./dispatch.ts";
import { bytesFormatter, type Formatter } from "./formatters.ts";
import type { Framing } from "./framing.ts";
import { lengthPrefix } from "./length_prefix.ts";
import { END, MessageReader } from "./message_reader.ts";
import { MessageWriter } from "./message_writer.ts";
import { endsOf, type MessageTransport } from "./transport.ts";

/** Options of a {@link MessageHandler}. */
export interface MessageHandlerOptions<T> {
  /** How messages are told apart. {@link lengthPrefix} by default. */
  framing?: Framing;
  /** What a message is. {@link bytesFormatter} by default. */
  formatter?: Formatter<T>;
}

const nullAtEnd = <T>(message: T | typeof END): T | null => message === END ? null : message;

/**
 * Reads and writes whole messages, in order, over a pipe, a connection, a WebSocket or streams.
 *
 * Errors: `invalid-option`; `unsupported` for a direction that it lacks; `closed`. Reading ends
 * for good with `truncated`, `limit-exceeded` or the transport's error, while `corrupt` concerns
 * one message only.
 *
 * @example
 * ```ts
 * import { jsonFormatter, MessageHandler } from "@audiopipe/audiopipe/message";
 * import { duplexPair } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const [near, far] = duplexPair();
 * const client = new MessageHandler(near, { formatter: jsonFormatter() });
 * await using server = new MessageHandler(far, { formatter: jsonFormatter() });
 *
 * await client.write({ type: "stop" });
 * await client.close();
 * assert.deepEqual(await server.read(), { type: "stop" });
 * assert.equal(await server.read(), null);
 * ```
 */
export class MessageHandler<T = Uint8Array> implements AsyncDisposable, AsyncIterable<T> {
  readonly #reader: MessageReader<T> | undefined;
  readonly #writer: MessageWriter<T> | undefined;
  #closed: Promise<void> | undefined;

  /**
   * Takes the transport over: closing the handler closes it. To set buffer sizes or leave the
   * transport open, wrap it with `duplexPipe` first.
   */
  constructor(transport: MessageTransport, options: MessageHandlerOptions<T> = {}) {
    checkKeys("MessageHandler", options, ["framing", "formatter"]);
    const { framing = lengthPrefix(), formatter = bytesFormatter() as Formatter<T> } = options;
    if (!hasMethod(framing, "write") || !hasMethod(framing, "find")) {
      throw invalidOption("framing", "an object with write() and find()", framing);
    }
    if (!hasMethod(formatter, "encode") || !hasMethod(formatter, "decode")) {
      throw invalidOption("formatter", "an object with encode() and decode()", formatter);
    }
    const { reader, writer } = endsOf(transport);
    this.#reader = reader && new MessageReader(reader, framing, formatter);
    this.#writer = writer && new MessageWriter(writer, framing, formatter);
  }

  /** Whether the transport has a reading direction. */
  get canRead(): boolean {
    return this.#reader !== undefined;
  }

  /** Whether the transport has a writing direction. */
  get canWrite(): boolean {
    return this.#writer !== undefined;
  }

  /** Whether a read has met the clean end. It tells that `null` from a message that is `null`. */
  get ended(): boolean {
    return this.#reader?.ended ?? false;
  }

  /**
   * The next message, or `null` at a clean end. An aborted read loses nothing. Concurrent reads are
   * served in order.
   */
  read(options?: WaitOptions): Promise<T | null> {
    try {
      const message = this.#use(this.#reader, "write-only").next(options?.signal);
      if (message instanceof Promise) return message.then(nullAtEnd);
      return Promise.resolve(nullAtEnd(message));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Sends a message after all earlier ones, and waits while the other side is behind. An aborted
   * write sends its message whole or not at all. A failure to send shows in a later write, or in
   * `close`.
   */
  write(message: T, options?: WaitOptions): Promise<void> {
    try {
      return this.#use(this.#writer, "read-only").write(message, options?.signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Calls `listener` for each message, starting them in order of arrival. Resolves when the
   * messages have ended, or the handler has closed, and every call has finished. The `signal` ends
   * the dispatch and leaves the handler open.
   */
  async dispatch(
    listener: (message: T) => unknown,
    options: DispatchOptions<T> = {},
  ): Promise<void> {
    const reader = this.#use(this.#reader, "write-only");
    await dispatch((signal) => this.#closed ? END : reader.next(signal), listener, options);
  }

  /** The messages until their end. Leaving the loop early leaves the handler open. */
  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    const reader = this.#use(this.#reader, "write-only");
    while (!this.#closed) {
      const message = await reader.next();
      if (message === END) return;
      yield message;
    }
  }

  /**
   * Waits for the reads and writes under way, then completes both ends. A read that is waiting for
   * a message to begin gives `null`. Aborting gives up on a stalled peer and fails the transport.
   */
  async close(options?: WaitOptions): Promise<void> {
    this.#closed ??= this.#closeBoth();
    try {
      await abortable(this.#closed, options?.signal);
    } catch (error) {
      this.#closed = this.#closed.catch(ignore);
      this.#reader?.abort(error);
      this.#writer?.abort(error);
      throw error;
    }
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #closeBoth(): Promise<void> {
    await Promise.all([this.#reader?.finish(), this.#writer?.finish()]);
    this.#reader?.close();
    await this.#writer?.close(this.#reader?.failure);
  }

  #use<Half>(half: Half | undefined, otherwise: "read-only" | "write-only"): Half {
    if (this.#closed) throw new AudioError("closed", "this message handler is closed.");
    if (half) return half;
    throw new AudioError(
      "unsupported",
      `this message handler is ${otherwise}, like its transport.`,
    );
  }
}

import { AudioError, messageOf } from "../core/errors.ts";
import type { PipeReader } from "../pipe/types.ts";
import type { Formatter } from "./formatters.ts";
import { type Framing, PayloadReader } from "./framing.ts";
import { Turns } from "./turns.ts";

/** The end of the messages. Unlike `null`, no formatter can produce it. */
export const END: unique symbol = Symbol("end");

/** A payload that its formatter refused. The messages after it can still be read. */
export class UnreadableMessage extends AudioError {}

/** The reading half of a message handler. */
export class MessageReader<T> {
  /** Whether a read has met the clean end. */
  ended = false;
  /** What ended reading for good. */
  failure: unknown;
  readonly #reader: PipeReader;
  readonly #payloads: PayloadReader;
  readonly #formatter: Formatter<T>;
  readonly #turns = new Turns();
  #count = 0;
  #closing = false;

  constructor(reader: PipeReader, framing: Framing, formatter: Formatter<T>) {
    this.#reader = reader;
    this.#payloads = new PayloadReader(reader, framing);
    this.#formatter = formatter;
  }

  /** The next message: with no promise, if it is here and nothing is ahead of it. */
  next(signal?: AbortSignal): T | typeof END | Promise<T | typeof END> {
    signal?.throwIfAborted();
    if (!this.#turns.isIdle) return this.#turns.run(() => this.#wait(signal), signal);
    const payload = this.#tryPayload();
    if (payload === undefined) return this.#turns.run(() => this.#wait(signal));
    const message = this.#decode(payload);
    return message instanceof Promise ? this.#turns.run(() => message) : message;
  }

  /** Lets the reads under way finish. One that is waiting for a message to begin meets the end. */
  finish(): Promise<void> {
    this.#closing = true;
    if (!this.#turns.isIdle) this.#reader.cancelPendingRead();
    return this.#turns.finished;
  }

  close(): void {
    this.#reader.complete();
  }

  abort(error: unknown): void {
    this.failure ??= error;
    this.#reader.complete(error);
  }

  #tryPayload(): Uint8Array | null | undefined {
    if (this.failure !== undefined) throw this.failure;
    if (this.ended) return null;
    try {
      return this.#payloads.tryRead();
    } catch (error) {
      this.abort(error);
      throw error;
    }
  }

  async #wait(signal?: AbortSignal): Promise<T | typeof END> {
    let payload = this.#tryPayload();
    try {
      while (payload === undefined) {
        if (this.#closing && !this.#payloads.isInsideMessage) return END;
        payload = await this.#payloads.readMore(signal);
      }
    } catch (error) {
      if (!signal?.aborted || error !== signal.reason) this.abort(error);
      throw error;
    }
    return this.#decode(payload);
  }

  #decode(payload: Uint8Array | null): T | typeof END | Promise<T> {
    if (payload === null) {
      this.ended = true;
      return END;
    }
    const number = ++this.#count;
    try {
      const message = this.#formatter.decode(payload);
      if (!(message instanceof Promise)) return message;
      return message.catch((cause) => Promise.reject(unreadable(number, cause)));
    } catch (cause) {
      throw unreadable(number, cause);
    }
  }
}

function unreadable(number: number, cause: unknown): AudioError {
  const code = cause instanceof AudioError ? cause.code : "corrupt";
  const message = `cannot read message ${number}: ${messageOf(cause)}`;
  return new UnreadableMessage(code, message, { cause });
}

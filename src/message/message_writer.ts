import { abortable, ignore } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { bytesOf } from "../pipe/byte_sequence.ts";
import { finishWriter } from "../pipe/transport.ts";
import type { FlushResult, PipeWriter } from "../pipe/types.ts";
import type { Formatter } from "./formatters.ts";
import type { Framing } from "./framing.ts";
import { Turns } from "./turns.ts";

/** The writing half of a message handler. */
export class MessageWriter<T> {
  readonly #writer: PipeWriter;
  readonly #framing: Framing;
  readonly #formatter: Formatter<T>;
  readonly #turns = new Turns();
  #lastFlush: Promise<FlushResult> | undefined;
  #reported: unknown;
  #abortReason: unknown;

  constructor(writer: PipeWriter, framing: Framing, formatter: Formatter<T>) {
    this.#writer = writer;
    this.#framing = framing;
    this.#formatter = formatter;
  }

  /** The message is encoded and copied at once, so the caller may change it straight away. */
  write(message: T, signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    const encoded = this.#formatter.encode(message);
    const isReady = !(encoded instanceof Promise);
    if (isReady && this.#turns.isIdle) return this.#send(encoded, signal);
    const payload = isReady
      ? Promise.resolve(new Uint8Array(bytesOf("a payload", encoded)))
      : encoded;
    payload.catch(ignore);
    // A turn ends when its message is in the pipe; the wait for room holds up no other message.
    const turn = async () => ({ sent: this.#send(await abortable(payload, signal), signal) });
    return this.#turns.run(turn, signal).then(({ sent }) => sent);
  }

  /** Lets the writes under way finish. */
  async finish(): Promise<void> {
    await this.#turns.finished;
    await this.#lastFlush?.catch((error) => this.#reported = error);
  }

  /** Ends the data. A failure to send is thrown, unless a write or read has `reported` it. */
  async close(reported: unknown): Promise<void> {
    try {
      await finishWriter(this.#writer);
    } catch (error) {
      if (error !== reported && error !== this.#reported) throw error;
    }
  }

  abort(error: unknown): void {
    this.#abortReason ??= error;
    this.#writer.complete(error);
  }

  #send(payload: Uint8Array, signal?: AbortSignal): Promise<void> {
    this.#framing.write(this.#writer, bytesOf("a payload", payload));
    this.#lastFlush = this.#writer.flush({ signal });
    return this.#lastFlush.then(({ completed }) => {
      if (this.#abortReason !== undefined) throw this.#abortReason;
      if (completed) throw new AudioError("closed", "the other side has stopped reading messages.");
    });
  }
}

import { AudioError } from "../core/errors.ts";
import { checkInteger } from "../core/checks.ts";
import type { ByteSequence, PipeReader, PipeWriter, ReadResult } from "../pipe/types.ts";

/** Where the first message lies in a buffer, as byte offsets. */
export interface MessageBounds {
  /** The payload's first byte. */
  start: number;
  /** Just past the payload. */
  end: number;
  /** Where the following message begins. */
  next: number;
}

/**
 * How messages are told apart in a run of bytes. It keeps no state, so one can be shared.
 *
 * @example A line for each message
 * ```ts
 * import { type Framing, jsonFormatter, MessageHandler } from "@audiopipe/audiopipe/message";
 * import assert from "node:assert/strict";
 *
 * const lines: Framing = {
 *   write(writer, payload) {
 *     writer.write(payload);
 *     writer.write(Uint8Array.of(10));
 *   },
 *   find(buffer, searched) {
 *     const end = buffer.indexOf(10, searched);
 *     if (end >= 0) return { start: 0, end, next: end + 1 };
 *     if (buffer.length > 65536) throw new Error("the line is too long");
 *     return buffer.length + 1; // Look again when there is this much.
 *   },
 * };
 *
 * const text = new Blob(['{"a":1}\n[2]\n']).stream();
 * await using messages = new MessageHandler(text, { framing: lines, formatter: jsonFormatter() });
 * assert.deepEqual(await Array.fromAsync(messages), [{ a: 1 }, [2]]);
 * ```
 */
export interface Framing {
  /** Writes one message without flushing. If it refuses one, it throws before writing anything. */
  write(writer: PipeWriter, payload: Uint8Array): void;
  /**
   * Finds the first message, or gives the length that `buffer` must reach before it is worth
   * looking again. An earlier call saw the first `searched` bytes. Throwing ends all reading.
   */
  find(buffer: ByteSequence, searched: number): MessageBounds | number;
}

/** Takes one payload after another from a pipe. */
export class PayloadReader {
  readonly #reader: PipeReader;
  readonly #framing: Framing;
  #searchedBytes = 0;
  #neededBytes = 1;

  constructor(reader: PipeReader, framing: Framing) {
    this.#reader = reader;
    this.#framing = framing;
  }

  /** Whether part of a message has arrived. */
  get isInsideMessage(): boolean {
    return this.#searchedBytes > 0;
  }

  /** A copy of the next payload; `null` at a clean end, `undefined` if it has yet to arrive. */
  tryRead(): Uint8Array<ArrayBuffer> | null | undefined {
    const result = this.#reader.tryRead();
    return result ? this.#take(result) : undefined;
  }

  /** Waits for the bytes that are lacking, and then is `tryRead`. An abort consumes nothing. */
  async readMore(signal?: AbortSignal): Promise<Uint8Array<ArrayBuffer> | null | undefined> {
    const result = await this.#reader.readAtLeast(this.#neededBytes, { signal });
    return this.#take(result);
  }

  #take({ buffer, completed }: ReadResult): Uint8Array<ArrayBuffer> | null | undefined {
    const { length } = buffer;
    let consumed = 0;
    try {
      if (length === 0) return completed ? null : undefined;
      const found = this.#framing.find(buffer, this.#searchedBytes);
      if (typeof found === "number") {
        if (completed) throw truncation(length, found);
        this.#searchedBytes = length;
        this.#neededBytes = Math.max(found, length + 1);
        return undefined;
      }
      const payload = buffer.toBytes(found.start, found.end);
      consumed = checkInteger("a framing's next", found.next, Math.max(found.end, 1), length);
      this.#searchedBytes = 0;
      this.#neededBytes = 1;
      return payload;
    } finally {
      this.#reader.advanceTo(consumed, consumed || length);
    }
  }
}

function truncation(length: number, needed: number): AudioError {
  return new AudioError(
    "truncated",
    `the data ends inside a message, after ${length} of at least ${needed} bytes. ` +
      "The sender stopped early, or frames its messages in another way.",
  );
}

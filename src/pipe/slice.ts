import { onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkInteger } from "../core/checks.ts";
import { NO_BYTES } from "./byte_sequence.ts";
import { checkLimit, endCompleted, readNotEnded } from "./pipe_state.ts";
import { checkReader } from "./transport.ts";
import type { PipeReader, ReadResult, WaitOptions } from "./types.ts";
import { Completion } from "./waiting.ts";

const CANCELED = Symbol("canceled");

class SliceReader implements PipeReader {
  readonly #parent: PipeReader;
  readonly #sourceEnd = new Completion();
  #remainingBytes: number;
  #examinedBytes = 0;
  /** The length of the read that awaits its `advanceTo`. */
  #shownBytes = 0;
  /** Ends the wait for the parent. Its `cancelPendingRead` could instead hit a later read. */
  #wait: AbortController | null = null;
  #canceled = false;
  #completed = false;

  constructor(parent: PipeReader, bytes: number) {
    this.#parent = parent;
    this.#remainingBytes = bytes;
    if (bytes === 0) this.#sourceEnd.settle();
  }

  get writerCompleted(): Promise<void> {
    return this.#sourceEnd.promise;
  }

  read(options?: WaitOptions): Promise<ReadResult> {
    return this.readAtLeast(this.#examinedBytes + 1, options);
  }

  tryRead(): ReadResult | null {
    this.#checkIdle();
    const result = this.#parent.tryRead();
    if (!result) {
      const isOver = this.#canceled || this.#remainingBytes === 0;
      return isOver ? this.#show({ buffer: NO_BYTES, completed: false, canceled: false }, 0) : null;
    }
    const { length } = result.buffer;
    const wanted = Math.min(this.#examinedBytes + 1, this.#remainingBytes);
    if (length >= wanted || result.completed || this.#canceled) return this.#show(result, wanted);
    this.#parent.advanceTo(0, length);
    return null;
  }

  async readAtLeast(bytes: number, options?: WaitOptions): Promise<ReadResult> {
    this.#checkIdle();
    const wanted = Math.min(checkLimit("bytes", bytes, 0), this.#remainingBytes);
    const wait = this.#wait = new AbortController();
    const stopListening = onAbort(options?.signal, (reason) => wait.abort(reason));
    try {
      const result = await this.#parent.readAtLeast(this.#canceled ? 0 : wanted, wait)
        .catch((error) => error === CANCELED ? this.#parent.readAtLeast(0) : Promise.reject(error));
      if (!this.#completed) return this.#show(result, wanted);
      this.#parent.advanceTo(0);
      return { buffer: NO_BYTES, completed: true, canceled: true };
    } catch (error) {
      if (!options?.signal?.aborted) this.#sourceEnd.settle(error);
      throw error;
    } finally {
      this.#wait = null;
      stopListening();
    }
  }

  advanceTo(consumed: number, examined = consumed): void {
    if (this.#completed) return;
    checkInteger("consumed", consumed, 0, this.#shownBytes);
    checkInteger("examined", examined, consumed, this.#shownBytes);
    // The parent is told of nothing examined, so that its next read sees what the slice left.
    if (this.#shownBytes > 0) this.#parent.advanceTo(consumed);
    this.#remainingBytes -= consumed;
    this.#examinedBytes = examined - consumed;
    this.#shownBytes = 0;
  }

  cancelPendingRead(): void {
    this.#canceled = true;
    this.#wait?.abort(CANCELED);
  }

  complete(): void {
    if (this.#completed) return;
    this.#wait?.abort(CANCELED);
    this.advanceTo(0);
    this.#completed = true;
    this.#sourceEnd.settle();
  }

  #checkIdle(): void {
    if (this.#completed) throw endCompleted("reader");
    if (this.#wait || this.#shownBytes > 0) throw readNotEnded();
  }

  #show({ buffer, completed, canceled }: ReadResult, wanted: number): ReadResult {
    const length = Math.min(buffer.length, this.#remainingBytes);
    const missing = this.#remainingBytes - length;
    const isCutShort = completed && length < wanted && !this.#canceled;
    if (length === 0 || isCutShort) this.#parent.advanceTo(0);
    if (isCutShort) {
      const error = new AudioError("truncated", `the data ends ${missing} bytes before its slice.`);
      this.#sourceEnd.settle(error);
      throw error;
    }
    if (missing === 0) this.#sourceEnd.settle();
    canceled ||= this.#canceled;
    this.#canceled = false;
    this.#shownBytes = length;
    return {
      buffer: length ? buffer.subarray(0, length) : NO_BYTES,
      completed: !missing,
      canceled,
    };
  }
}

/**
 * A reader of exactly the next `bytes` of `reader`, with no copy. Whatever the slice does not
 * consume stays for `reader`, which it never completes. Use one of the two at a time.
 *
 * Errors: `invalid-option`. Reads reject with `truncated` if `reader` ends too soon.
 *
 * @example
 * ```ts
 * import { pipeReader, slice, toReadable } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const reader = pipeReader(new Blob(["headbody"]).stream());
 * assert.equal(await new Response(toReadable(slice(reader, 4))).text(), "head");
 * assert.equal(await new Response(toReadable(reader)).text(), "body");
 * ```
 */
export function slice(reader: PipeReader, bytes: number): PipeReader {
  checkReader(reader);
  return new SliceReader(reader, checkInteger("bytes", bytes, 0, Number.MAX_SAFE_INTEGER));
}

import { ignore, onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkInteger } from "../core/checks.ts";
import { ReaderEnd } from "./pipe_ends.ts";
import { checkLimit, PipeState, readNotEnded } from "./pipe_state.ts";
import { MAX_SEGMENT_BYTES } from "./segment_pool.ts";
import { type ByteSource, type OpenedSource, openSource, type SyncByteReader } from "./sources.ts";
import { ADAPTER_OPTIONS, type AdapterOptions, checkOptions, transportError } from "./transport.ts";
import type { PipeReader, ReadResult, WaitOptions } from "./types.ts";

/** Options of {@link pipeReader}. */
export interface PipeReaderOptions extends AdapterOptions {
  /** Reads in the background up to `pauseThreshold`, not only when bytes are lacking. */
  readAhead?: boolean;
  /**
   * A fixed size for each read of the source. Without it reads grow while they come back full. They
   * stop growing at 1 MiB.
   */
  bufferBytes?: number;
}

/** A reader on demand whose source has `readSync`. */
export interface SyncPipeReader extends PipeReader {
  /**
   * `read`, or `readAtLeast` when given a count, by blocking on the source. Throws `unsupported`
   * with `readAhead`.
   */
  readSync(bytes?: number): ReadResult;
}

export const READER_OPTIONS = [...ADAPTER_OPTIONS, "readAhead", "bufferBytes"] as const;

export class SourceReader extends ReaderEnd implements SyncPipeReader {
  readonly #state: PipeState;
  readonly #origin: object;
  readonly #source: OpenedSource;
  readonly #readAhead: boolean;
  readonly #isSizeFixed: boolean;
  #readBytes: number;
  #pumping = false;
  #stopListening = ignore;

  /** `open` runs once the options have passed, so that a bad one leaves `origin` untouched. */
  constructor(origin: object, open: () => OpenedSource, options: PipeReaderOptions) {
    const state = new PipeState(options);
    super(state);
    const { bufferBytes = state.minSegmentBytes, readAhead = false } = options;
    this.#state = state;
    this.#readAhead = readAhead;
    this.#isSizeFixed = options.bufferBytes !== undefined;
    this.#readBytes = checkInteger("bufferBytes", bufferBytes, 1, MAX_SEGMENT_BYTES);
    this.#origin = origin;
    this.#source = open();
    this.#stopListening = onAbort(options.signal, (reason) => this.#end(reason));
    this.#pump();
  }

  override readAtLeast(bytes: number, options?: WaitOptions): Promise<ReadResult> {
    const result = super.readAtLeast(bytes, options);
    if (this.#state.isReaderWaiting) this.#pump();
    return result;
  }

  readSync(bytes = this.#state.unexaminedLength): ReadResult {
    checkLimit("bytes", bytes, 0);
    if (!this.#source.fillSync || this.#readAhead) {
      throw new AudioError(
        "unsupported",
        "readSync needs a source with readSync and no readAhead.",
      );
    }
    for (;;) {
      const result = this.#state.tryRead(bytes);
      if (result) return result;
      if (this.#pumping) throw readNotEnded();
      try {
        const size = this.#readBytes;
        this.#filled(this.#source.fillSync(this.#state.queue, size), size);
      } catch (error) {
        this.#fail(error);
      }
    }
  }

  override complete(error?: unknown): void {
    super.complete(error);
    this.#end(undefined, error);
  }

  async #pump(): Promise<void> {
    if (this.#pumping) return;
    this.#pumping = true;
    const state = this.#state;
    try {
      while (!state.writerEnd.done && (this.#readAhead || state.isReaderWaiting)) {
        const size = Math.min(this.#readBytes, Math.max(state.roomBytes, state.minSegmentBytes));
        this.#filled(await this.#source.fill(state.queue, size), size);
        if (this.#readAhead && !state.writerEnd.done) await state.flush();
      }
    } catch (error) {
      this.#fail(error);
    }
    this.#pumping = false;
  }

  #filled(count: number | null, size: number): void {
    if (count === null) return this.#end();
    if (this.#state.writerEnd.done) return;
    this.#state.publish();
    if (this.#isSizeFixed) return;
    // A full buffer means that data has backed up in the source.
    if (count >= this.#readBytes) this.#readBytes = Math.min(size * 2, MAX_SEGMENT_BYTES);
    else if (count * 2 < size) this.#readBytes = Math.max(size >> 1, this.#state.minSegmentBytes);
  }

  #fail(error: unknown): void {
    this.#end(transportError(error, "read", this.#origin));
  }

  #end(error?: unknown, cancelReason = error): void {
    if (this.#state.writerEnd.done) return;
    this.#state.completeWriter(error);
    this.#stopListening();
    this.#source.release(cancelReason);
  }
}

/** A reader over a source that has `readSync`, which can therefore also block. */
export function pipeReader(
  source: SyncByteReader,
  options?: PipeReaderOptions & { readAhead?: false },
): SyncPipeReader;
/**
 * A pipe reader over a stream, a WebSocket or anything with Deno's `read`. It touches the source
 * only when a read lacks bytes, unless `readAhead` is set, and closes the source when either ends.
 *
 * `tryRead` never touches the source. Bytes that were fetched do not go back to a source that is
 * left open, so use {@link slice} to take just a part.
 *
 * Errors: `invalid-option`. Reads reject with `io`, `network` or the source's own error.
 *
 * @example
 * ```ts
 * import { pipeReader } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const reader = pipeReader(new Blob(["RIFF", "...."]).stream());
 * const { buffer } = await reader.readAtLeast(6);
 * assert.equal(new TextDecoder().decode(buffer.toBytes(0, 4)), "RIFF");
 * reader.complete();
 * ```
 */
export function pipeReader(source: ByteSource, options?: PipeReaderOptions): PipeReader;
export function pipeReader(source: ByteSource, options: PipeReaderOptions = {}): PipeReader {
  checkOptions("pipeReader", options, READER_OPTIONS);
  return new SourceReader(source, () => openSource(source, options.leaveOpen ?? false), options);
}

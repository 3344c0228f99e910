import { AudioError } from "../core/errors.ts";
import { checkInteger, invalidOption } from "../core/checks.ts";
import { NO_BYTES } from "./byte_sequence.ts";
import { MAX_SEGMENT_BYTES } from "./segment_pool.ts";
import { SegmentQueue } from "./segment_queue.ts";
import type { FlushResult, PipeOptions, ReadResult } from "./types.ts";
import { Completion, Waiter } from "./waiting.ts";

export const PIPE_OPTIONS = ["pauseThreshold", "resumeThreshold", "minSegmentBytes"] as const;

const FLUSHED: FlushResult = Object.freeze({ completed: false, canceled: false });
const FLUSHED_AT_ONCE = Promise.resolve(FLUSHED);

/** Checks a count that may also be `Infinity`. */
export function checkLimit(name: string, value: unknown, min: number): number {
  if (value === Infinity || (Number.isInteger(value) && value as number >= min)) {
    return value as number;
  }
  throw invalidOption(name, `a whole number of at least ${min}, or Infinity`, value);
}

export const endCompleted = (end: "reader" | "writer"): AudioError =>
  new AudioError("closed", `this pipe ${end} has completed and cannot be used again.`);

export const readNotEnded = (): AudioError =>
  new AudioError("invalid-state", "a read is under way. Await it and call advanceTo first.");

/** What a pipe's two ends share: who waits for whom, and when the wait is over. */
export class PipeState {
  readonly queue: SegmentQueue;
  readonly minSegmentBytes: number;
  readonly writerEnd = new Completion();
  readonly readerEnd = new Completion();
  /** Bytes that the reader can see. */
  flushedBytes = 0;
  readonly #pauseThreshold: number;
  readonly #resumeThreshold: number;
  #examinedBytes = 0;
  /** The length of the read that awaits its `advanceTo`. */
  #shownBytes = 0;
  #wantedBytes = 0;
  #read: Waiter<ReadResult> | null = null;
  readonly #flushes = new Set<Waiter<FlushResult>>();
  #readCanceled = false;
  #flushCanceled = false;

  /** With `hasNoRoom` the thresholds are checked, but a flush waits until all is consumed. */
  constructor(options: PipeOptions, hasNoRoom = false) {
    const { pauseThreshold = 65536, minSegmentBytes = 4096 } = options;
    checkLimit("pauseThreshold", pauseThreshold, 1);
    const { resumeThreshold = Math.floor(pauseThreshold / 2) } = options;
    if (checkLimit("resumeThreshold", resumeThreshold, 0) > pauseThreshold) {
      const accepts = `at most pauseThreshold (${pauseThreshold})`;
      throw invalidOption("resumeThreshold", accepts, resumeThreshold);
    }
    this.#pauseThreshold = hasNoRoom ? 1 : pauseThreshold;
    this.#resumeThreshold = Math.min(resumeThreshold, this.#pauseThreshold - 1);
    this.minSegmentBytes = checkInteger("minSegmentBytes", minSegmentBytes, 16, MAX_SEGMENT_BYTES);
    this.queue = new SegmentQueue(minSegmentBytes);
  }

  get isReaderWaiting(): boolean {
    return this.#read !== null;
  }

  /** How much more may be flushed before the writer is held back. */
  get roomBytes(): number {
    return this.#read ? Infinity : this.#pauseThreshold - this.flushedBytes;
  }

  /** What a plain read needs: one byte that it has not examined. */
  get unexaminedLength(): number {
    return this.#examinedBytes + 1;
  }

  /** Shows the reader all that is written, without waiting for room. */
  publish(): void {
    if (this.readerEnd.done) return this.queue.clear();
    this.flushedBytes = this.queue.length;
    if (this.#read) this.#wakeReader();
  }

  flush(signal?: AbortSignal): Promise<FlushResult> {
    if (this.writerEnd.done) throw endCompleted("writer");
    signal?.throwIfAborted();
    this.publish();
    if (this.#flushCanceled || this.readerEnd.done) {
      const canceled = this.#flushCanceled;
      this.#flushCanceled = false;
      return Promise.resolve(this.#flushResult(canceled));
    }
    if (this.flushedBytes < this.#pauseThreshold || this.#isReaderStarved()) return FLUSHED_AT_ONCE;
    const flush: Waiter<FlushResult> = new Waiter(signal, () => this.#flushes.delete(flush));
    this.#flushes.add(flush);
    return flush.promise;
  }

  cancelFlush(): void {
    if (this.#flushes.size === 0) this.#flushCanceled = true;
    else this.#wakeWriter(true);
  }

  completeWriter(error?: unknown): void {
    if (!this.writerEnd.settle(error)) return;
    this.publish();
    this.#wakeWriter(false);
  }

  tryRead(wantedBytes: number): ReadResult | null {
    if (this.readerEnd.done) throw endCompleted("reader");
    if (this.#read || this.queue.isLentToReader) throw readNotEnded();
    return this.#isReadable(wantedBytes) ? this.#readResult(wantedBytes) : null;
  }

  read(wantedBytes: number, signal?: AbortSignal): Promise<ReadResult> {
    signal?.throwIfAborted();
    const result = this.tryRead(wantedBytes);
    if (result) return Promise.resolve(result);
    this.#wantedBytes = wantedBytes;
    this.#read = new Waiter(signal, () => this.#read = null);
    this.#wakeWriter(false);
    return this.#read.promise;
  }

  advanceTo(consumed: number, examined: number): void {
    // Another task may complete the reader between a read and its advanceTo.
    if (this.readerEnd.done) return;
    if (this.#shownBytes === 0 && (consumed > 0 || examined > 0)) {
      throw new AudioError("invalid-state", "each advanceTo needs its own read before it.");
    }
    checkInteger("consumed", consumed, 0, this.#shownBytes);
    checkInteger("examined", examined, consumed, this.#shownBytes);
    this.queue.consume(consumed);
    this.flushedBytes -= consumed;
    this.#examinedBytes = examined - consumed;
    this.#shownBytes = 0;
    if (this.flushedBytes <= this.#resumeThreshold || this.#isReaderStarved()) {
      this.#wakeWriter(false);
    }
  }

  /** Ends the last read by moving up to `maxBytes` to `heir`, if whole segments can go as they are. */
  handOver(heir: PipeState, maxBytes: number): number {
    if (this.readerEnd.done || heir.writerEnd.done || heir === this) return 0;
    const bytes = this.queue.handOver(heir.queue, maxBytes);
    this.flushedBytes -= bytes;
    if (bytes > 0) this.advanceTo(0, 0);
    return bytes;
  }

  cancelRead(): void {
    this.#readCanceled = true;
    if (this.#read) this.#wakeReader();
  }

  completeReader(error?: unknown): void {
    if (!this.readerEnd.settle(error)) return;
    this.queue.clear();
    this.flushedBytes = 0;
    this.#read?.settle(() => {
      if (error !== undefined) throw error;
      return { buffer: NO_BYTES, completed: true, canceled: true };
    });
    this.#read = null;
    this.#wakeWriter(false);
  }

  /** Holding the writer back from a reader that needs more would stop both for ever. */
  #isReaderStarved(): boolean {
    return this.#read !== null || this.#examinedBytes === this.flushedBytes;
  }

  #isReadable(wantedBytes: number): boolean {
    return this.flushedBytes >= wantedBytes || this.writerEnd.done || this.#readCanceled;
  }

  #readResult(wantedBytes: number): ReadResult {
    const { done, error } = this.writerEnd;
    const canceled = this.#readCanceled;
    if (error !== undefined && this.flushedBytes < wantedBytes && !canceled) throw error;
    this.#readCanceled = false;
    this.#shownBytes = this.flushedBytes;
    const buffer = this.queue.lend(this.flushedBytes);
    return { buffer, completed: done && error === undefined, canceled };
  }

  #flushResult(canceled: boolean): FlushResult {
    const { done, error } = this.readerEnd;
    if (error !== undefined) throw error;
    return { completed: done, canceled };
  }

  #wakeReader(): void {
    if (!this.#isReadable(this.#wantedBytes)) return;
    const read = this.#read!;
    this.#read = null;
    read.settle(() => this.#readResult(this.#wantedBytes));
  }

  #wakeWriter(canceled: boolean): void {
    if (this.#flushes.size === 0) return;
    for (const flush of this.#flushes) flush.settle(() => this.#flushResult(canceled));
    this.#flushes.clear();
  }
}

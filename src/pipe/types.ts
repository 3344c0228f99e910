/** The contract of a pipe's two ends. Adapters, codecs and devices all offer these. */

/** Sizes for a pipe, all in bytes. */
export interface PipeOptions {
  /**
   * A flush waits once this much is unread. 65,536 by default; `Infinity` never waits. Nor does a
   * flush wait while the reader is waiting for more.
   */
  pauseThreshold?: number;
  /** A waiting flush goes on once no more than this is unread. Half the pause by default. */
  resumeThreshold?: number;
  /**
   * The size that segments start at, rounded up to a power of two. 4,096 by default. They double up
   * to 1 MiB while data backs up, and start small again once all is consumed.
   */
  minSegmentBytes?: number;
}

/** For whatever can wait. */
export interface WaitOptions {
  /** Ends the wait, which then rejects with the signal's reason. */
  signal?: AbortSignal;
}

/**
 * Bytes that still lie in a pipe's segments. They are on loan until `advanceTo`; after that, all
 * but `length` throws `invalid-state`. A range outside the sequence throws `invalid-option`.
 */
export interface ByteSequence {
  /** The number of bytes. */
  readonly length: number;
  /** The bytes in order, as views of the pipe's own memory. None is empty. */
  readonly segments: readonly Uint8Array[];
  /** The byte at `index`. */
  at(index: number): number;
  /** The first place of `byte` at or after `start`, or -1. */
  indexOf(byte: number, start?: number): number;
  /** A part of this sequence, on the same loan. Copies nothing. */
  subarray(start: number, end?: number): ByteSequence;
  /** Copies a range to the front of `target` and returns its size. `end` defaults to what fits. */
  copyTo(target: Uint8Array, start?: number, end?: number): number;
  /** A copy of a range that is yours to keep. */
  toBytes(start?: number, end?: number): Uint8Array<ArrayBuffer>;
}

/** What a read saw. */
export interface ReadResult {
  /** Everything that is flushed and not yet consumed. */
  readonly buffer: ByteSequence;
  /** Nothing will follow `buffer`. */
  readonly completed: boolean;
  /** `cancelPendingRead` ended this read, so `buffer` may hold less than was asked for. */
  readonly canceled: boolean;
}

/** How a flush ended. */
export interface FlushResult {
  /** The reader has completed, so further bytes go nowhere. */
  readonly completed: boolean;
  /** `cancelPendingFlush` ended the wait. The bytes are flushed all the same. */
  readonly canceled: boolean;
}

/** The end that bytes go into. Writing or flushing after `complete` fails with `closed`. */
export interface PipeWriter {
  /** Bytes that are written, but that the reader cannot see yet. */
  readonly unflushedBytes: number;
  /** Settles when the reader completes, and rejects with its error. Safe to ignore. */
  readonly readerCompleted: Promise<void>;
  /** Lends memory of at least `sizeHint` bytes, not zeroed, until `advance` or `write`. */
  getBuffer(sizeHint?: number): Uint8Array;
  /** Takes back the buffer from `getBuffer`, whose first `bytes` are now written. */
  advance(bytes: number): void;
  /** Copies bytes in. It does not flush. */
  write(bytes: ArrayBufferView): void;
  /** Shows the reader what is written, then waits for room. Rejects with the reader's error. */
  flush(options?: WaitOptions): Promise<FlushResult>;
  /** Ends the flush that is waiting, or else the next one, with `canceled`. */
  cancelPendingFlush(): void;
  /**
   * Flushes and ends the data. The reader meets `error` after the last byte. A `pipeWriter`
   * differs: there an `error` aborts the sink at once.
   */
  complete(error?: unknown): void;
}

/**
 * The end that bytes come out of. Each read that shows bytes needs an `advanceTo` before the next
 * (`invalid-state`). Reading after `complete` fails with `closed`.
 */
export interface PipeReader {
  /** Settles when the writer completes, and rejects with its error. Safe to ignore. */
  readonly writerCompleted: Promise<void>;
  /** Waits for a byte that has not been examined, or for the end. */
  read(options?: WaitOptions): Promise<ReadResult>;
  /** What `read` would give now, or `null` where it would wait. */
  tryRead(): ReadResult | null;
  /** Waits until `bytes` are buffered, examined or not, or for the end. */
  readAtLeast(bytes: number, options?: WaitOptions): Promise<ReadResult>;
  /**
   * Ends the last read. Bytes before `consumed` are gone. With `examined` at the buffer's length,
   * the next `read` waits for more. Both are offsets in that read's buffer.
   */
  advanceTo(consumed: number, examined?: number): void;
  /** Ends the read that is waiting, or else the next one, with `canceled`. */
  cancelPendingRead(): void;
  /** Stops reading and drops what is buffered. The writer's next flush meets `error`. */
  complete(error?: unknown): void;
}

/** One side of a two-way connection. Each end completes on its own. */
export interface DuplexPipe {
  /** What the other side sends. */
  readonly reader: PipeReader;
  /** What this side sends. */
  readonly writer: PipeWriter;
}

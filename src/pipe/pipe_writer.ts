import { ignore, onAbort } from "../core/abort.ts";
import { WriterEnd } from "./pipe_ends.ts";
import { PipeState } from "./pipe_state.ts";
import { type ByteSink, type OpenedSink, openSink } from "./sinks.ts";
import {
  ADAPTER_OPTIONS,
  type AdapterOptions,
  checkOptions,
  sinkWriters,
  transportError,
} from "./transport.ts";
import type { PipeWriter } from "./types.ts";

/** Options of {@link pipeWriter}. */
export interface PipeWriterOptions extends AdapterOptions {
  /**
   * Writes in the background, so that a flush waits only past `pauseThreshold`. A burst of flushes
   * then shares one write.
   */
  background?: boolean;
}

const MAX_BURST_BYTES = 65536;
const BURST_PATIENCE_JOBS = 4;

export class SinkWriter extends WriterEnd {
  readonly #state: PipeState;
  readonly #sink: OpenedSink;
  readonly #drainsBeforeError: boolean;
  #stopListening = ignore;

  /**
   * `open` runs once the options have passed, so that a bad one leaves `origin` untouched. With
   * `drainsBeforeError`, `complete(error)` aborts the sink only once that has all the bytes.
   */
  constructor(
    origin: object,
    open: () => OpenedSink,
    options: PipeWriterOptions & { drainsBeforeError?: boolean },
  ) {
    const state = new PipeState(options, !options.background);
    super(state);
    this.#state = state;
    this.#drainsBeforeError = options.drainsBeforeError ?? false;
    this.#sink = open();
    sinkWriters.add(this);
    const fail = (error: unknown) => {
      // A stream fails with no reason when its reading side is simply cancelled.
      const hasLeft = error === undefined && origin instanceof WritableStream;
      this.#abort(hasLeft ? undefined : transportError(error, "write", origin));
    };
    this.#sink.closed?.catch(fail);
    this.#stopListening = onAbort(options.signal, (reason) => this.#abort(reason));
    this.#pump().catch(fail);
  }

  override complete(error?: unknown): void {
    if (error !== undefined && !this.#drainsBeforeError) this.#abort(error);
    super.complete(error);
  }

  async #pump(): Promise<void> {
    const state = this.#state;
    for (let completed = false; !completed;) {
      const result = await state.read(1);
      for (const segment of result.buffer.segments) {
        if (!state.readerEnd.done) await this.#sink.write(segment);
      }
      if (state.readerEnd.done) return;
      state.advanceTo(result.buffer.length, result.buffer.length);
      completed = result.completed;
      if (state.flushedBytes > 0) await this.#gatherBurst();
    }
    await this.#sink.close();
    this.#stopListening();
    state.completeReader();
  }

  /**
   * Lets a writer that is flushing without a pause run on, so that its bytes share one system call.
   * It waits for promise jobs only, never for a timer or the event loop.
   */
  async #gatherBurst(): Promise<void> {
    const state = this.#state;
    for (let seen = 0; seen < state.flushedBytes && seen < MAX_BURST_BYTES;) {
      seen = state.flushedBytes;
      for (let job = 0; job < BURST_PATIENCE_JOBS; job++) await undefined;
    }
  }

  #abort(error: unknown): void {
    if (this.#state.readerEnd.done) return;
    this.#state.completeReader(error);
    this.#stopListening();
    this.#sink.abort(error);
  }
}

/**
 * A pipe writer over a stream, a WebSocket or anything with Deno's `write`. A flush lasts until the
 * sink has the bytes, unless `background` is set. After `complete()`, `readerCompleted` resolves
 * once all is written and the sink is closed; `complete(error)` aborts the sink at once.
 *
 * Errors: `invalid-option`. Flushes reject with `io`, `network` or the sink's own error.
 *
 * @example
 * ```ts
 * import { pipeWriter } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const chunks: Uint8Array[] = [];
 * const writer = pipeWriter(new WritableStream({ write: (chunk) => void chunks.push(chunk) }));
 * writer.write(Uint8Array.of(1));
 * writer.write(Uint8Array.of(2));
 * writer.complete();
 * await writer.readerCompleted;
 * assert.deepEqual(chunks, [Uint8Array.of(1, 2)]);
 * ```
 */
export function pipeWriter(sink: ByteSink, options: PipeWriterOptions = {}): PipeWriter {
  checkOptions("pipeWriter", options, [...ADAPTER_OPTIONS, "background"]);
  return new SinkWriter(sink, () => openSink(sink, options.leaveOpen ?? false), options);
}

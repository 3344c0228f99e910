/** The two public faces of a `PipeState`. They check arguments and keep no state of their own. */
import { checkInteger } from "../core/checks.ts";
import { bytesOf } from "./byte_sequence.ts";
import { checkLimit, endCompleted, type PipeState } from "./pipe_state.ts";
import type { FlushResult, PipeReader, PipeWriter, ReadResult, WaitOptions } from "./types.ts";

const MAX_SIZE_HINT = 1 << 30;

export class WriterEnd implements PipeWriter {
  readonly #state: PipeState;

  static stateOf(writer: PipeWriter): PipeState | undefined {
    return #state in writer ? writer.#state : undefined;
  }

  constructor(state: PipeState) {
    this.#state = state;
  }

  get unflushedBytes(): number {
    return this.#state.queue.length - this.#state.flushedBytes;
  }

  get readerCompleted(): Promise<void> {
    return this.#state.readerEnd.promise;
  }

  getBuffer(sizeHint = 0): Uint8Array {
    this.#checkOpen();
    return this.#state.queue.getBuffer(checkInteger("sizeHint", sizeHint, 0, MAX_SIZE_HINT));
  }

  advance(bytes: number): void {
    this.#checkOpen();
    this.#state.queue.advance(bytes);
  }

  write(bytes: ArrayBufferView): void {
    this.#checkOpen();
    this.#state.queue.write(bytesOf("a chunk", bytes));
  }

  flush(options?: WaitOptions): Promise<FlushResult> {
    try {
      return this.#state.flush(options?.signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  cancelPendingFlush(): void {
    this.#state.cancelFlush();
  }

  complete(error?: unknown): void {
    this.#state.completeWriter(error);
  }

  #checkOpen(): void {
    if (this.#state.writerEnd.done) throw endCompleted("writer");
  }
}

export class ReaderEnd implements PipeReader {
  readonly #state: PipeState;

  static stateOf(reader: PipeReader): PipeState | undefined {
    return #state in reader ? reader.#state : undefined;
  }

  constructor(state: PipeState) {
    this.#state = state;
  }

  get writerCompleted(): Promise<void> {
    return this.#state.writerEnd.promise;
  }

  read(options?: WaitOptions): Promise<ReadResult> {
    return this.readAtLeast(this.#state.unexaminedLength, options);
  }

  tryRead(): ReadResult | null {
    return this.#state.tryRead(this.#state.unexaminedLength);
  }

  readAtLeast(bytes: number, options?: WaitOptions): Promise<ReadResult> {
    try {
      return this.#state.read(checkLimit("bytes", bytes, 0), options?.signal);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  advanceTo(consumed: number, examined = consumed): void {
    this.#state.advanceTo(consumed, examined);
  }

  cancelPendingRead(): void {
    this.#state.cancelRead();
  }

  complete(error?: unknown): void {
    this.#state.completeReader(error);
  }
}

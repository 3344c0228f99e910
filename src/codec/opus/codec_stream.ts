import { AudioError } from "../../core/errors.ts";
import { Pipe } from "../../pipe/pipe.ts";
import type { PipeOptions } from "../../pipe/types.ts";
import { loadOpus } from "./backend.ts";
import type { OpusBackend } from "./codec.ts";

/** The synchronous core of a stream. */
export interface Stage<Input, Settings> {
  push(chunk: Input): void;
  configure(settings: Settings): void;
  /** Returns an error to report after the last chunk, if there is one. */
  finish(): AudioError | undefined;
  close(): void;
}

type OpenStage<Input, Settings> = (
  backend: OpusBackend,
  emit: (chunk: Uint8Array) => void,
) => Stage<Input, Settings>;

/** A copy of the options, refused now if a pipe would refuse them later. */
export function checkPipeOptions(options: PipeOptions | undefined): PipeOptions {
  if (options !== undefined) new Pipe(options);
  return { ...options };
}

/**
 * The two ends of a stream around a stage, which exists from when Opus has loaded until the stream
 * ends in any way. A `TransformStream` would not do: an error discards what it has queued, and an
 * abort cannot reach it while a write waits for the reader.
 */
export class CodecStream<Input, Settings> {
  readonly readable: ReadableStream<Uint8Array>;
  readonly writable: WritableStream<Input>;

  #stage: Stage<Input, Settings> | null = null;
  #ended = false;
  #output!: ReadableStreamDefaultController<Uint8Array>;
  #input!: WritableStreamDefaultController;
  /** An error that the reader meets once it has emptied the queue. */
  #failure: { reason: unknown } | null = null;
  #waitingWrite: PromiseWithResolvers<void> | null = null;
  #endPull: (() => void) | undefined;

  constructor(open: OpenStage<Input, Settings>) {
    this.readable = new ReadableStream({
      start: (controller) => void (this.#output = controller),
      pull: () => this.#pull(),
      cancel: (reason) => this.#stop(reason),
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => this.#start(controller, open),
      write: (chunk) => this.#write(chunk),
      close: () => this.#finish(),
      abort: (reason) => this.#abort(reason),
    });
  }

  /** Does nothing while Opus loads, so `open` has to use the latest settings. */
  configure(settings: Settings): void {
    if (this.#ended) throw new AudioError("closed", "this Opus stream has ended. Create another.");
    this.#stage?.configure(settings);
  }

  get #queued(): boolean {
    return this.#output.desiredSize! < 0;
  }

  async #start(
    controller: WritableStreamDefaultController,
    open: OpenStage<Input, Settings>,
  ): Promise<void> {
    this.#input = controller;
    // The sink's `abort` runs only after the write in progress, which may wait for ever.
    controller.signal.addEventListener("abort", () => this.#resumeWrite());
    try {
      const backend = await loadOpus();
      if (!this.#ended) this.#stage = open(backend, (chunk) => this.#output.enqueue(chunk));
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Runs when a read finds the queue empty. */
  #pull(): Promise<void> | void {
    if (this.#failure) return this.#output.error(this.#failure.reason);
    if (this.#waitingWrite) return this.#resumeWrite();
    // While this is pending, a reader that keeps up costs no further pull for each chunk.
    return new Promise((resolve) => this.#endPull = resolve);
  }

  #write(chunk: Input): Promise<void> | void {
    if (!this.#queued) return this.#push(chunk);
    this.#waitingWrite = Promise.withResolvers();
    this.#endPull?.();
    return this.#waitingWrite.promise.then(() => this.#push(chunk));
  }

  #push(chunk: Input): void {
    try {
      this.#stage?.push(chunk);
    } catch (error) {
      this.#fail(error);
      throw error;
    }
  }

  #resumeWrite(): void {
    this.#waitingWrite?.resolve();
    this.#waitingWrite = null;
  }

  #finish(): void {
    if (!this.#stage) return;
    const error = this.#stage.finish();
    if (error) {
      this.#fail(error);
      throw error;
    }
    this.#release();
    this.#output.close();
  }

  #abort(reason: unknown): void {
    if (this.#ended) return;
    if (reason instanceof AudioError) {
      // A stage before us met bad data. What it gave until then is good, and is delivered first.
      this.#stage?.finish();
    } else this.#output.error(reason);
    this.#fail(reason);
  }

  #fail(reason: unknown): void {
    this.#stop(reason);
    if (!this.#queued) return this.#output.error(reason);
    this.#failure = { reason };
    this.#endPull?.();
  }

  #stop(reason: unknown): void {
    this.#release();
    this.#waitingWrite?.reject(reason);
    this.#waitingWrite = null;
    this.#input.error(reason);
  }

  #release(): void {
    this.#ended = true;
    this.#stage?.close();
    this.#stage = null;
  }
}

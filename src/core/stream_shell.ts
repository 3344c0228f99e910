/** The one shell that makes a synchronous core into a `TransformStream`. */
import { AudioError } from "./errors.ts";
import { deferred } from "./deferred.ts";

/** What every stream gives: bytes in a buffer that is the reader's to keep or transfer. */
export type Chunk = Uint8Array<ArrayBuffer>;

/** The core of a stream. It hands its output to the `emit` that it was opened with, at any time. */
export interface Stage<Input> {
  /** Takes a chunk at once and keeps no view of it. A promise only holds back the next write. */
  push(chunk: Input): Promise<unknown> | void;
  /**
   * The input is over, however it ended: emits all that is held. An error that it returns follows
   * the last chunk. One that it throws does too, and also rejects the writer's `close`.
   */
  finish(): AudioError | void;
  /**
   * In place of `emit`, for a stage that stores its input because one write may become too much
   * output to queue. Gives the next chunk, or `null` when all is out after `finish`.
   */
  read?(): Promise<Chunk | null>;
  /** Frees what the stage holds. It is called once, and may come while `read` waits. */
  close?(): void;
}

type OpenStage<Input> = (emit: (chunk: Chunk) => void) => Stage<Input> | Promise<Stage<Input>>;

/** A box, since anything can be the reason of an abort, `undefined` included. */
type Failure = { readonly reason: unknown };

/**
 * The chunks that are read unasked once the input is over. With none, a stage would keep its
 * decoder if the reader never came back. With no limit, a file in one write would decode at once.
 */
const LAST_READS = 16;

/**
 * Makes `stream` run the stage that `open` gives, and closes it however the stream ends. The reader
 * gets all that is whole before any error, and a write waits while output is unread. Returns a check
 * for the stream's own methods, which throws `closed` once it has ended.
 *
 * The platform's own two ends are replaced, because an error discards what they have queued, and
 * an abort cannot reach them while a write waits for the reader.
 */
export function runStage<Input>(
  stream: TransformStream<Input, Chunk>,
  open: OpenStage<Input>,
): () => void {
  const shell = new Shell(open);
  for (const end of ["readable", "writable"] as const) {
    // Deno keeps each end under a symbol, where the prototype's getter and a transfer look for it.
    const slots = Object.getOwnPropertySymbols(stream)
      .filter((key) => Reflect.get(stream, key) === stream[end]);
    // Elsewhere a transfer would take the platform's own ends, which pass every chunk unchanged.
    // With one of them locked, it throws.
    if (slots.length === 0 && end === "readable") stream.readable.getReader();
    for (const key of [...slots, end]) {
      Object.defineProperty(stream, key, { value: shell[end], enumerable: true });
    }
  }
  return () => {
    if (shell.ended) throw new AudioError("closed", "this stream has ended. Create another.");
  };
}

class Shell<Input> {
  readonly readable: ReadableStream<Chunk>;
  readonly writable: WritableStream<Input>;
  ended = false;

  #stage?: Stage<Input>;
  #output!: ReadableStreamDefaultController<Chunk>;
  #input!: WritableStreamDefaultController;
  /** The first error, which the reader meets after the last chunk. */
  #failure?: Failure;
  #waitingWrite?: PromiseWithResolvers<void>;
  #endPull?: () => void;
  #wantedReads = 0;
  #reading?: Promise<void>;

  constructor(open: OpenStage<Input>) {
    // Opening may emit or fail, so it waits until both ends exist.
    const opened = Promise.resolve().then(() => this.#open(open));
    this.readable = new ReadableStream({
      start: (controller) => {
        this.#output = controller;
        return opened;
      },
      pull: () => this.#pull(),
      cancel: (reason) => this.#stop({ reason }),
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => {
        this.#input = controller;
        // The sink's `abort` runs only after the write in progress, which may wait for ever.
        controller.signal.addEventListener("abort", () => this.#resumeWrite());
        return opened;
      },
      write: (chunk) => this.#write(chunk),
      close: () => this.#finish(),
      abort: (reason) => this.#finish({ reason }),
    });
  }

  get #hasUnread(): boolean {
    return this.#output.desiredSize! < 0;
  }

  async #open(open: OpenStage<Input>): Promise<void> {
    try {
      const stage = await open((chunk) => this.#emit(chunk));
      if (this.ended) stage.close?.();
      else this.#stage = stage;
    } catch (reason) {
      this.#end({ reason });
    }
  }

  #emit(chunk: Chunk): void {
    if (!this.ended) this.#output.enqueue(chunk);
  }

  /** Runs when a read finds the queue empty. */
  #pull(): Promise<void> | void {
    if (this.#stage?.read) return this.#read(1);
    if (this.#failure) return this.#output.error(this.#failure.reason);
    if (this.#waitingWrite) return this.#resumeWrite();
    // While this is pending, a reader that keeps up costs no further pull for each chunk.
    return new Promise((resolve) => this.#endPull = resolve);
  }

  /** A stage takes one `read` at a time, so a loop that is under way does these too. */
  #read(count: number): Promise<void> {
    this.#wantedReads = Math.max(this.#wantedReads, count);
    return this.#reading ??= this.#readWanted();
  }

  async #readWanted(): Promise<void> {
    try {
      while (this.#wantedReads-- > 0 && this.#stage?.read) {
        const chunk = await this.#stage.read();
        if (chunk) this.#emit(chunk);
        else this.#end();
      }
    } catch (reason) {
      this.#end({ reason });
    }
    this.#reading = undefined;
  }

  #write(chunk: Input): Promise<void> | void {
    if (!this.#hasUnread || this.#stage?.read) return this.#push(chunk);
    this.#waitingWrite = deferred();
    this.#endPull?.();
    return this.#waitingWrite.promise.then(() => this.#push(chunk));
  }

  #push(chunk: Input): Promise<void> | void {
    try {
      const room = this.#stage?.push(chunk);
      if (!room) return;
      room.then(() => this.#resumeWrite(), (reason) => this.#end({ reason }));
      if (this.#input.signal.aborted) return;
      this.#waitingWrite = deferred();
      return this.#waitingWrite.promise;
    } catch (reason) {
      this.#finish({ reason });
      throw reason;
    }
  }

  #resumeWrite(): void {
    this.#waitingWrite?.resolve();
    this.#waitingWrite = undefined;
  }

  /** The input is over. What came before a `failure` is good, so the stage finishes as usual. */
  #finish(failure?: Failure): Promise<void> | void {
    if (!this.#stage || this.#failure) return;
    this.#failure = failure;
    try {
      const reason = this.#stage.finish();
      if (reason) this.#failure ??= { reason };
    } catch (reason) {
      this.#end({ reason });
      if (!failure) throw reason;
    }
    return this.#stage?.read ? this.#read(LAST_READS) : this.#end();
  }

  /** The output is over. Erroring a stream drops its queue, so `#pull` does it if that has any. */
  #end(failure?: Failure): void {
    if (this.ended) return;
    this.#stop(this.#failure ??= failure);
    if (!this.#failure) this.#output.close();
    else if (this.#hasUnread) this.#endPull?.();
    else this.#output.error(this.#failure.reason);
  }

  #stop(failure?: Failure): void {
    this.ended = true;
    this.#stage?.close?.();
    this.#stage = undefined;
    if (!failure) return;
    this.#waitingWrite?.reject(failure.reason);
    this.#input.error(failure.reason);
  }
}

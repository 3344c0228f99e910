import type { PcmChunk } from "../pcm/format.ts";

export interface InletSink<Ticket> {
  /** Called within `write` itself. What it throws fails the stream once that chunk's turn comes. */
  accept(chunk: PcmChunk): Ticket;
  /** Called in the stream's own order. The chunk's write resolves with it. */
  settle(ticket: Ticket): Promise<void> | undefined;
  /** Told of what `accept` or `settle` threw, before the stream fails with it. */
  failed(error: unknown): Promise<void> | void;
  close(): Promise<void>;
  /** Called at once, and not only when the write in progress has ended. */
  abort(reason: unknown): Promise<void> | void;
}

/**
 * A stream whose chunks are passed on the moment that they are written. In a plain one, a chunk
 * waits for the promise of the one before it, and so for a thread that may never yield.
 */
export class Inlet<Ticket> {
  readonly writable: WritableStream<PcmChunk>;
  readonly #sink: InletSink<Ticket>;
  readonly #waiting: ({ ticket: Ticket } | { error: unknown })[] = [];
  #controller!: WritableStreamDefaultController;
  /** What each further chunk fails with, and is not passed on. */
  #refusal: { error: unknown } | undefined;
  #unsettled = 0;
  #idle: PromiseWithResolvers<void> | undefined;

  constructor(sink: InletSink<Ticket>) {
    this.#sink = sink;
    let aborting: Promise<void> | void;
    const writable = this.writable = new WritableStream<PcmChunk>({
      start: (controller) => {
        const { signal } = this.#controller = controller;
        signal.addEventListener("abort", () => {
          this.error(signal.reason);
          aborting = sink.abort(signal.reason);
        });
      },
      write: () => this.#settleNext(),
      close: () => sink.close(),
      abort: () => aborting,
    }, { highWaterMark: 1, size: (chunk) => this.#accept(chunk) });

    // The stream measures a chunk before it refuses it, and does not tell us that it is closing.
    const noteClose = <T extends { close(): Promise<void> }>(owner: T, works: () => boolean) => {
      const close = owner.close.bind(owner);
      const value = () => {
        if (works()) this.#refusal ??= { error: undefined };
        return close();
      };
      return Object.defineProperty(owner, "close", { value, writable: true });
    };
    const getWriter = noteClose(writable, () => !writable.locked).getWriter.bind(writable);
    Object.defineProperty(writable, "getWriter", {
      value: () => noteClose(getWriter(), () => writable.locked),
      writable: true,
    });
  }

  /** Refuses further chunks with `reason`, and resolves once those before have settled. */
  shut(reason: unknown): Promise<void> | undefined {
    this.#refusal ??= { error: reason };
    return this.#unsettled > 0 ? (this.#idle ??= Promise.withResolvers()).promise : undefined;
  }

  /** Fails the stream, and with it every write that has not had its turn. */
  error(reason: unknown): void {
    this.#refusal = { error: reason };
    if (!this.#controller.signal.aborted) this.#controller.error(reason);
    this.#unsettled = 0;
    this.#idle?.resolve();
  }

  #accept(chunk: PcmChunk): number {
    try {
      this.#waiting.push(this.#refusal ?? { ticket: this.#sink.accept(chunk) });
      if (!this.#refusal) this.#unsettled++;
    } catch (error) {
      this.#waiting.push(this.#refusal = { error });
      this.#unsettled++;
    }
    return 1;
  }

  #settleNext(): Promise<void> | undefined {
    const next = this.#waiting.shift()!;
    if (this.#unsettled <= 0 && "error" in next) throw next.error;
    try {
      if ("error" in next) throw next.error;
      const waiting = this.#sink.settle(next.ticket);
      if (waiting) return waiting.then(() => this.#settled(), (error) => this.#fail(error));
      this.#settled();
    } catch (error) {
      return this.#fail(error);
    }
  }

  #settled(): void {
    if (--this.#unsettled === 0) this.#idle?.resolve();
  }

  async #fail(error: unknown): Promise<never> {
    this.#refusal = { error };
    await this.#sink.failed(error);
    this.#idle?.resolve();
    this.#unsettled = 0;
    throw error;
  }
}

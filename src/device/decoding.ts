/** Makes a stream that turns an output's encoded input into its PCM. */
export interface DecoderFactory {
  (): ReadableWritablePair<Uint8Array, Uint8Array>;
  /** The milliseconds that a chunk lasts, for an encoding whose chunks tell that undecoded. */
  readonly durationOf?: (chunk: Uint8Array) => number;
}

/** One run of a decoder in front of an output, from its start or a `clear` to the next. */
export class Decoding {
  readonly #writer: WritableStreamDefaultWriter<Uint8Array>;
  readonly #reader: ReadableStreamDefaultReader<Uint8Array>;
  readonly #played: Promise<void>;
  #dropped = false;

  constructor(create: DecoderFactory, play: (pcm: Uint8Array) => Promise<void> | undefined) {
    const { readable, writable } = create();
    this.#writer = writable.getWriter();
    this.#reader = readable.getReader();
    this.#played = this.#pump(play);
    // Cancelling hands the error to the next write.
    this.#played.catch((error) => this.#reader.cancel(error)).catch(() => {});
  }

  write(chunk: Uint8Array): Promise<void> {
    return this.#unlessDropped(this.#writer.write(chunk));
  }

  /** Resolves once the last PCM has been handed on. */
  async end(): Promise<void> {
    await this.#unlessDropped(Promise.all([this.#played, this.#writer.close()]));
  }

  drop(): void {
    this.#dropped = true;
    this.#reader.cancel().catch(() => {});
  }

  async #pump(play: (pcm: Uint8Array) => Promise<void> | undefined): Promise<void> {
    for (;;) {
      const { done, value } = await this.#reader.read();
      if (done || this.#dropped) return;
      await play(value);
    }
  }

  async #unlessDropped(work: Promise<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      if (!this.#dropped) throw error;
    }
  }
}

import { type DecoderFactory, Decoding } from "./decoding.ts";
import type { Playback } from "./playback.ts";

/** How often a flush looks whether the decoder has had its last chunk, in milliseconds. */
const FLUSH_INTERVAL = 5;

/** A chunk that was written, and waits for its turn in the decoder. */
export interface Undecoded {
  readonly chunk: Uint8Array;
  readonly duration: number;
  /** The count of clears when it was written. */
  readonly clears: number;
}

/** What is written to an output that decodes, on its way to the queue. */
export class EncodedInput {
  /** Milliseconds that wait for the decoder, as far as the chunks tell that. */
  delay = 0;

  readonly #create: DecoderFactory;
  readonly #playback: Playback;
  #decoding: Decoding | undefined;
  #flushing: Promise<void> | undefined;
  #waitingChunks = 0;
  #clears = 0;

  constructor(create: DecoderFactory, playback: Playback) {
    this.#create = create;
    this.#playback = playback;
  }

  accept(chunk: Uint8Array): Undecoded {
    const duration = this.#create.durationOf?.(chunk) ?? 0;
    this.delay += duration;
    this.#waitingChunks++;
    return { chunk, duration, clears: this.#clears };
  }

  async decode({ chunk, duration, clears }: Undecoded): Promise<void> {
    if (this.#flushing) await this.#flushing;
    this.#playback.check();
    if (clears !== this.#clears) return;
    this.#decoding ??= new Decoding(this.#create, (pcm) => this.#playback.write(pcm));
    await this.#decoding.write(chunk);
    if (clears !== this.#clears) return;
    this.delay -= duration;
    this.#waitingChunks--;
  }

  /** Resolves once all that was accepted is in the queue. The next chunk starts a new stream. */
  async flush(): Promise<void> {
    while (this.#waitingChunks > 0) {
      this.#playback.check();
      await this.#playback.sleeper.sleep(this.#playback.paused ? Infinity : FLUSH_INTERVAL);
    }
    const decoding = this.#decoding;
    await (this.#flushing ??= decoding?.end().finally(() => {
      if (this.#decoding === decoding) this.#decoding = undefined;
      this.#flushing = undefined;
    }));
  }

  /** Drops all that is not yet in the queue. */
  clear(): void {
    this.#clears++;
    this.delay = this.#waitingChunks = 0;
    this.#decoding?.drop();
    this.#decoding = undefined;
  }
}

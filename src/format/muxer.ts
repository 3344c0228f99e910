import type { AudioError } from "../core/errors.ts";
import type { PcmChunk } from "../pcm/format.ts";

/** Takes bytes that are valid only during the call. */
export type Emit = (bytes: Uint8Array) => void;

/** Turns chunks into the bytes of a file, which it hands to the `Emit` that it was made with. */
export interface Muxer<Chunk = PcmChunk> {
  push(chunk: Chunk): void;
  /** Emits all that is held. Gives the error to report if the input ended inside a frame. */
  finish(): AudioError | void;
  /** After `finish`: what replaces the start of a file that can be rewritten. */
  finalHeader?(): Uint8Array;
  close?(): void;
}

/** Runs a muxer in a `TransformStream`, and closes it however the stream ends. */
export class MuxerTransformer<Chunk> implements Transformer<Chunk, Uint8Array> {
  readonly #create: (emit: Emit) => Muxer<Chunk> | Promise<Muxer<Chunk>>;
  #muxer?: Muxer<Chunk>;
  #canceled = false;
  #truncation: AudioError | void = undefined;

  constructor(create: (emit: Emit) => Muxer<Chunk> | Promise<Muxer<Chunk>>) {
    this.#create = create;
  }

  async start(controller: TransformStreamDefaultController<Uint8Array>): Promise<void> {
    this.#muxer = await this.#create((bytes) => {
      if (!this.#canceled) controller.enqueue(bytes.slice());
    });
    if (this.#canceled) this.cancel();
  }

  transform(chunk: Chunk): void {
    try {
      this.#muxer!.push(chunk);
    } catch (error) {
      this.cancel();
      throw error;
    }
  }

  flush(): void {
    try {
      this.#truncation = this.#muxer!.finish();
    } finally {
      this.cancel();
    }
  }

  cancel(): void {
    this.#canceled = true;
    this.#muxer?.close?.();
  }

  /** An error in `flush` would discard the last bytes, so it is raised when they have been read. */
  output(readable: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
    const reader = readable.getReader();
    return new ReadableStream({
      pull: async (controller) => {
        const { done, value } = await reader.read();
        if (!done) controller.enqueue(value);
        else if (this.#truncation) throw this.#truncation;
        else controller.close();
      },
      cancel: (reason) => {
        this.cancel();
        return reader.cancel(reason);
      },
    }, { highWaterMark: 0 });
  }
}

import type { AudioFormat } from "../../mod.ts";
import { bytesPerFrame } from "../pcm/format.ts";

/** How long audio may lag behind the clock and still count, in milliseconds. */
const GRACE = 500;
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * When `receive` ends of its own accord: on Ctrl+C, or after `--duration`. That counts from the
 * first audio if some comes in time, and then cuts it to the frame.
 */
export class Deadline implements Disposable {
  readonly interrupt: AbortSignal;
  readonly reached: Promise<void>;
  /** That `limit` has passed on. */
  frames = 0;
  readonly #duration: number;
  readonly #end = new AbortController();
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(duration: number, interrupt: AbortSignal) {
    this.interrupt = interrupt;
    this.#duration = duration;
    this.reached = new Promise((resolve) =>
      this.#end.signal.addEventListener("abort", () => resolve())
    );
    interrupt.addEventListener("abort", () => this.end());
    if (interrupt.aborted) this.end();
    this.#endIn(duration);
  }

  end(): void {
    this.#end.abort();
  }

  /** Counts the duration from now, for sound that does not pass through `limit`. */
  restart(): void {
    this.#endIn(this.#duration);
  }

  /** Gives `undefined` if the end comes first. Unlike `Promise.race`, it keeps nothing afterwards. */
  race<T>(work: Promise<T>): Promise<T | undefined> {
    const { signal } = this.#end;
    return new Promise((resolve, reject) => {
      const end = () => resolve(undefined);
      if (signal.aborted) end();
      signal.addEventListener("abort", end);
      work.then(resolve, reject).finally(() => signal.removeEventListener("abort", end));
    });
  }

  limit(
    pcm: ReadableStream<Uint8Array>,
    format: AudioFormat,
    onProgress?: (position: number) => void,
  ): ReadableStream<Uint8Array> {
    const wanted = Math.round(this.#duration * format.sampleRate / 1000);
    return pcm.pipeThrough(
      new TransformStream({
        transform: (chunk, controller) => {
          if (this.frames === 0) this.#endIn(this.#duration + GRACE);
          const kept = chunk.subarray(0, (wanted - this.frames) * bytesPerFrame(format));
          this.frames += kept.length / bytesPerFrame(format);
          onProgress?.(this.frames * 1000 / format.sampleRate);
          controller.enqueue(kept);
          if (this.frames < wanted) return;
          controller.terminate();
          this.end();
        },
      }),
    );
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
  }

  #endIn(delay: number): void {
    clearTimeout(this.#timer);
    if (delay <= LONGEST_TIMER) this.#timer = setTimeout(() => this.end(), delay);
  }
}

import { AudioError } from "../core/errors.ts";
import { Engine } from "../engine/engine.ts";
import { Microphone, type MicrophoneOptions } from "../engine/microphone.ts";
import { Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import type { AudioProvider } from "../host/provider.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { quietByte } from "../pcm/silence.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";

/** An open microphone. Disposing it is `close`. Frames count in `format`, not the device's. */
export interface AudioInput extends AsyncDisposable {
  /** The format of `readable`. */
  readonly format: AudioFormat;
  /** The format that the device has. */
  readonly deviceFormat: AudioFormat;
  /** The period that the device granted, in its own frames. */
  readonly periodFrames: number;
  /**
   * Whole frames, as soon as they are captured or make up `chunkDuration`. Cancelling closes. Fails
   * with `device-lost`.
   */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** Frames that were lost because the reader fell more than `maxDelay` behind. */
  readonly droppedFrames: number;
  /** Milliseconds since the next frame to be read was in the air. */
  readonly delay: number;
  /** Whether it is paused. */
  readonly paused: boolean;
  /** Discards what is captured, and what is unread, until `resume`. The device stays open. */
  pause(): void;
  /** Goes on with what is captured from now. */
  resume(): void;
  /** Frees the device. `readable` ends after what was captured until now. */
  close(): Promise<void>;
}

/** The most frames in a chunk whose duration the caller has not fixed. */
const CHUNK_FRAMES = 4096;

/** How captured sound is kept for its reader. Both are milliseconds. */
export interface Reading {
  readonly maxDelay: number;
  readonly chunkDuration: number | undefined;
}

/** An input on an engine of the caller's thread, and the queue of what has not been read. */
export class Input implements AudioInput {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  readonly #engine: Engine;
  readonly #sleeper: Sleeper;
  readonly #queue = new SegmentQueue();
  readonly #reading: Reading;
  readonly #signal: AbortSignal | undefined;
  readonly #abort = () => this.#fail(this.#signal!.reason);
  #microphone!: Microphone;
  #controller!: ReadableStreamDefaultController<Uint8Array<ArrayBuffer>>;
  #droppedFrames = 0;
  #paused = false;
  #released: Promise<void> | undefined;

  /** Gives `null` if the provider has no such device. */
  static async open(
    provider: AudioProvider,
    options: Omit<MicrophoneOptions, "take" | "callback">,
    reading: Reading,
    signal?: AbortSignal,
  ): Promise<Input | null> {
    const input = new Input(provider, reading, signal);
    const engine = input.#engine;
    const take = (pcm: Uint8Array) => input.#keep(pcm);
    let microphone: Microphone | null = null;
    try {
      microphone = await Microphone.open(engine, { ...options, callback: false, take });
    } finally {
      if (!microphone) engine[Symbol.dispose]();
    }
    if (!microphone) return null;
    input.#microphone = microphone;
    // The reader asks by itself. The engine only has to keep the device's queue from growing.
    microphone.polled = false;
    signal?.addEventListener("abort", input.#abort);
    engine.wake();
    return input;
  }

  private constructor(provider: AudioProvider, reading: Reading, signal?: AbortSignal) {
    this.#engine = new Engine(provider, (error) => this.#fail(error));
    this.#sleeper = new Sleeper(this.#engine.clock);
    this.#reading = reading;
    this.#signal = signal;
    this.readable = new ReadableStream<Uint8Array<ArrayBuffer>>({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull(),
      cancel: () => this.#release(),
    }, { highWaterMark: 0 });
  }

  get format(): AudioFormat {
    return this.#microphone.format;
  }

  get deviceFormat(): AudioFormat {
    return this.#microphone.port.format;
  }

  get periodFrames(): number {
    return this.#microphone.port.periodFrames;
  }

  get droppedFrames(): number {
    this.#engine.wake();
    return this.#droppedFrames;
  }

  get delay(): number {
    this.#engine.wake();
    const { isOpen, port, format, voiceDelay } = this.#microphone;
    if (!isOpen || this.#paused || this.#released) return 0;
    const queuedFrames = this.#queue.length / bytesPerFrame(format);
    return queuedFrames * 1000 / format.sampleRate + voiceDelay +
      port.delayFrames * 1000 / port.format.sampleRate;
  }

  get paused(): boolean {
    return this.#paused;
  }

  pause(): void {
    this.#checkOpen();
    this.#paused = true;
    this.#queue.clear();
  }

  resume(): void {
    this.#checkOpen();
    // Both leave nothing from the pause behind, in the device or in the resampler.
    this.#engine.wake();
    if (this.#paused) this.#microphone.discard();
    this.#paused = false;
    this.#sleeper.wake();
  }

  close(): Promise<void> {
    this.#engine.wake();
    if (!this.#released) {
      this.#microphone.flush();
      while (this.#queue.length > 0) this.#controller.enqueue(this.#takeChunk());
      this.#controller.close();
    }
    return this.#release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpen(): void {
    if (!this.#released) return;
    throw new AudioError("closed", "the input is closed. Open another with openInput.");
  }

  /** The frames in each chunk, or 0 if that is however many there are. */
  get #chunkFrames(): number {
    const { chunkDuration } = this.#reading;
    return chunkDuration ? Math.round(chunkDuration * this.format.sampleRate / 1000) : 0;
  }

  /** Drops the oldest frames past `maxDelay`, unless that is less than a chunk and two steps. */
  #keep(pcm: Uint8Array): void {
    if (this.#paused) return;
    const { format, stepDuration } = this.#microphone;
    const { maxDelay, chunkDuration = 0 } = this.#reading;
    const seconds = Math.max(maxDelay, chunkDuration + 2 * stepDuration) / 1000;
    this.#queue.write(pcm);
    const excess = this.#queue.length / bytesPerFrame(format) -
      Math.round(seconds * format.sampleRate);
    if (excess <= 0) return;
    this.#queue.consume(excess * bytesPerFrame(format));
    this.#droppedFrames += excess;
  }

  /** Silence completes a last chunk of a fixed duration, since its reader may take no other. */
  #takeChunk(): Uint8Array<ArrayBuffer> {
    const frameBytes = bytesPerFrame(this.format);
    const frames = this.#chunkFrames || Math.min(this.#queue.length / frameBytes, CHUNK_FRAMES);
    const chunk = new Uint8Array(frames * frameBytes);
    return chunk.fill(quietByte(this.format), this.#queue.read(chunk));
  }

  async #pull(): Promise<void> {
    const poll = Math.max(1, this.periodFrames * 1000 / this.deviceFormat.sampleRate / 4);
    const leastBytes = (this.#chunkFrames || 1) * bytesPerFrame(this.format);
    for (this.#engine.wake(); !this.#released; this.#engine.wake()) {
      if (this.#queue.length >= leastBytes) return this.#controller.enqueue(this.#takeChunk());
      await this.#sleeper.sleep(this.#microphone.isOpen && !this.#paused ? poll : WATCH_INTERVAL);
    }
  }

  #fail(error: unknown): void {
    this.#controller.error(error);
    this.#release().catch(() => {});
  }

  #release(): Promise<void> {
    this.#signal?.removeEventListener("abort", this.#abort);
    this.#sleeper.wake();
    this.#queue.clear();
    return this.#released ??= this.#microphone.close().finally(() =>
      this.#engine[Symbol.dispose]()
    );
  }
}

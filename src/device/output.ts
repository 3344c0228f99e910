import { AudioError } from "../errors.ts";
import { checkNumber } from "../options.ts";
import { type AudioFormat, bytesPerFrame, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import { pipeWriter } from "../pipe/pipe_writer.ts";
import type { PipeWriter } from "../pipe/types.ts";
import { type DecoderFactory, Decoding } from "./decoding.ts";
import type { AudioOutput, ClearResult } from "./output_types.ts";
import type { Playback } from "./playback.ts";
import { MAX_VOLUME } from "./ramp.ts";

function closedError(): AudioError {
  return new AudioError("closed", "the output is closed. Open another with openOutput.");
}

/** The stream and the controls in front of a `Playback`. */
export class Output implements AudioOutput {
  readonly format: AudioFormat;
  readonly writable: WritableStream<PcmChunk>;
  readonly playback: Playback;
  readonly #decoder: DecoderFactory | undefined;
  readonly #forgetSignal: () => void;
  #decoding: Decoding | undefined;
  #writer: PipeWriter | undefined;
  #controller!: WritableStreamDefaultController;
  /** Chunks wait in the stream where we cannot reach them, so we count them in and out. */
  #given = 0;
  #handled = 0;
  /** The size of the chunks that wait there and have not been cleared. */
  #givenBytes = 0;
  #clearedUpTo = 0;
  #closing: { upTo: number; reached: PromiseWithResolvers<void>; done: Promise<void> } | undefined;
  #ending: Promise<void> | undefined;

  constructor(playback: Playback, signal?: AbortSignal, decoder?: DecoderFactory) {
    this.playback = playback;
    this.format = playback.settings.format;
    this.#decoder = decoder;
    this.writable = new WritableStream<PcmChunk>({
      start: (controller) => {
        this.#controller = controller;
        // `abort` is only called once the write in progress has ended.
        const { signal } = controller;
        signal.addEventListener("abort", () => this.#stop(signal.reason));
      },
      write: (chunk) => this.#write(chunk),
      close: () => this.#ending ??= this.#drain(),
      abort: (reason) => this.#stop(reason),
    }, {
      highWaterMark: 1,
      size: (chunk) => {
        this.#given++;
        this.#givenBytes += chunk?.byteLength ?? 0;
        return 1;
      },
    });
    const abort = () => {
      this.#controller.error(signal!.reason);
      this.#stop(signal!.reason);
    };
    signal?.addEventListener("abort", abort);
    this.#forgetSignal = () => signal?.removeEventListener("abort", abort);
  }

  get deviceFormat(): AudioFormat {
    return this.playback.feeder.port.format;
  }

  get periodFrames(): number {
    return this.playback.feeder.port.periodFrames;
  }

  get latency(): number {
    return this.playback.durationOf(this.playback.feeder.latencyFrames);
  }

  get playedFrames(): number {
    return this.#ownFrames(this.playback.feeder.playedFrames);
  }

  get delay(): number {
    return this.playback.durationOf(this.playback.feeder.unplayedFrames);
  }

  get underruns(): number {
    return this.playback.feeder.underruns;
  }

  get paused(): boolean {
    return this.playback.feeder.paused;
  }

  get volume(): number {
    return this.playback.volume;
  }

  set volume(volume: number) {
    this.#checkOpen();
    this.playback.volume = checkNumber("volume", volume, 0, MAX_VOLUME);
  }

  get writer(): PipeWriter {
    return this.#writer ??= pipeWriter(this.writable);
  }

  get decodes(): boolean {
    return this.#decoder !== undefined;
  }

  pause(): void {
    this.#checkOpen();
    this.playback.feeder.pause();
  }

  resume(): void {
    this.#checkOpen();
    this.playback.resume();
  }

  clear(): ClearResult {
    this.#checkOpen();
    const unqueued = this.playback.unplacedBytes + (this.#decoder ? 0 : this.#givenBytes);
    this.#clearedUpTo = this.#given;
    this.#givenBytes = 0;
    this.#dropDecoder();
    const { kept, dropped } = this.playback.clear();
    return {
      playedFrames: this.#ownFrames(kept),
      droppedFrames: this.#ownFrames(dropped) + Math.floor(unqueued / bytesPerFrame(this.format)),
    };
  }

  close(): Promise<void> {
    if (this.#closing) return this.#closing.done.catch(() => {});
    const reached = Promise.withResolvers<void>();
    const closing = this.#closing = { upTo: this.#given, reached, done: reached.promise };
    if (this.paused) this.#stop(closedError());
    if (this.#handled === this.#given || this.playback.ended) reached.resolve();
    return closing.done = reached.promise.then(async () => {
      try {
        // A failure that a write or the stream's own close has met was reported there.
        await (this.#ending?.catch(() => {}) ?? (this.#ending = this.#drain()));
      } finally {
        this.#controller.error(closedError());
      }
    });
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #ownFrames(deviceFrames: number): number {
    return Math.round(deviceFrames * this.format.sampleRate / this.deviceFormat.sampleRate);
  }

  #checkOpen(): void {
    if (this.playback.ended) throw closedError();
  }

  #write(chunk: PcmChunk): Promise<void> | undefined {
    const number = this.#handled + 1;
    if (this.#closing && number > this.#closing.upTo) throw closedError();
    if (number <= this.#clearedUpTo) return void this.#handle();
    this.#givenBytes -= chunk?.byteLength ?? 0;
    let waiting: Promise<void> | undefined;
    try {
      waiting = this.#play(chunk);
    } catch (error) {
      return this.#fail(error);
    }
    if (!waiting) return void this.#handle();
    return waiting.then(() => this.#handle(), (error) => this.#fail(error));
  }

  #play(chunk: PcmChunk): Promise<void> | undefined {
    if (!this.#decoder) return this.playback.write(pcmBytes(chunk, this.format));
    this.playback.check();
    this.#decoding ??= new Decoding(this.#decoder, (pcm) => this.playback.write(pcm));
    return this.#decoding.write(chunk as Uint8Array);
  }

  #handle(): void {
    if (++this.#handled === this.#closing?.upTo) this.#closing.reached.resolve();
  }

  /** What came before a bad chunk is good, and is played. */
  async #fail(error: unknown): Promise<never> {
    this.#dropDecoder();
    await (this.#ending ??= this.#drain()).catch(() => {});
    this.#closing?.reached.resolve();
    throw error;
  }

  async #drain(): Promise<void> {
    try {
      await (this.#decoding?.end() ?? Promise.resolve()).finally(() => this.playback.drain());
    } finally {
      this.#forgetSignal();
      await this.playback.stop(closedError());
    }
  }

  #dropDecoder(): void {
    this.#decoding?.drop();
    this.#decoding = undefined;
  }

  #stop(reason: unknown): Promise<void> {
    this.#forgetSignal();
    this.#dropDecoder();
    const stopped = this.playback.stop(reason);
    this.#closing?.reached.resolve();
    this.#ending ??= stopped.then(() => Promise.reject(reason));
    this.#ending.catch(() => {});
    return stopped;
  }
}

import { AudioError } from "../core/errors.ts";
import { checkNumber } from "../core/checks.ts";
import { type AudioFormat, bytesPerFrame, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import type { PipeWriter } from "../pipe/types.ts";
import { type DecoderFactory, Decoding } from "./decoding.ts";
import type { AudioOutput, ClearResult } from "./output_types.ts";
import { OutputWriter } from "./output_writer.ts";
import type { Playback } from "./playback.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";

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
  #writer: OutputWriter | undefined;
  #controller!: WritableStreamDefaultController;
  /** Chunks wait in the stream where we cannot reach them, so we count them in and out. */
  #given = 0;
  #handled = 0;
  /** The size of the chunks that wait there and have not been cleared. */
  #givenBytes = 0;
  #clearedUpTo = 0;
  /** `playedFrames` of the last `clear`. */
  #keptFrames = 0;
  /** The last chunk that `close` lets through, and when that has been queued. */
  #closing: { upTo: number; reached: PromiseWithResolvers<void> } | undefined;
  #closed: Promise<void> | undefined;
  #ending: Promise<void> | undefined;

  constructor(playback: Playback, signal?: AbortSignal, decoder?: DecoderFactory) {
    this.playback = playback;
    playback.watch();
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
    const fail = playback.onLost = (reason) => {
      this.#controller.error(reason);
      this.#stop(reason);
    };
    const abort = () => fail(signal!.reason);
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
    this.checkOpen();
    this.playback.volume = checkNumber("volume", volume, 0, MAX_VOLUME);
  }

  get writer(): PipeWriter {
    return this.#writer ??= new OutputWriter(this.writable);
  }

  get decodes(): boolean {
    return this.#decoder !== undefined;
  }

  checkOpen(): void {
    if (this.playback.ended) throw closedError();
  }

  pause(): void {
    this.checkOpen();
    this.playback.feeder.pause();
  }

  resume(): void {
    this.checkOpen();
    this.playback.resume();
  }

  clear(): ClearResult {
    this.checkOpen();
    const waiting = this.#givenBytes + (this.#writer?.clear() ?? 0);
    // Counted on this side of the converter, which holds back some frames.
    const bytes = this.playback.writtenBytes + (this.#decoder ? 0 : waiting);
    const written = this.#keptFrames + Math.floor(bytes / bytesPerFrame(this.format));
    this.#clearedUpTo = this.#given;
    this.#givenBytes = 0;
    this.#dropDecoder();
    const playedFrames = this.#keptFrames = this.#ownFrames(this.playback.clear());
    return { playedFrames, droppedFrames: Math.max(0, written - playedFrames) };
  }

  close(): Promise<void> {
    if (this.paused) this.#stop(closedError());
    return this.#closed?.catch(() => {}) ?? (this.#closed = this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    if (this.#writer && !this.playback.ended) {
      this.#writer.complete();
      await this.#writer.readerCompleted.finally(() => this.#ending?.catch(() => {}));
    }
    this.#closing = { upTo: this.#given, reached: Promise.withResolvers() };
    if (this.#handled < this.#given && !this.playback.ended) await this.#closing.reached.promise;
    try {
      // A failure that a write or the stream itself has met was reported there.
      await (this.#ending?.catch(() => {}) ?? (this.#ending = this.#drain()));
    } finally {
      this.#controller.error(closedError());
    }
  }

  #ownFrames(deviceFrames: number): number {
    return Math.round(deviceFrames * this.format.sampleRate / this.deviceFormat.sampleRate);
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

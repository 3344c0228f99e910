import { checkNumber } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";
import { type AudioFormat, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import type { PipeWriter } from "../pipe/types.ts";
import { type DecoderFactory, Decoding } from "./decoding.ts";
import { Inlet } from "./inlet.ts";
import type { AudioOutput, ClearResult } from "./output_types.ts";
import { OutputWriter } from "./output_writer.ts";
import type { Playback } from "./playback.ts";

function closedError(): AudioError {
  return new AudioError("closed", "the output is closed. Open another with openOutput.");
}

/** Where a chunk of PCM ends in the queue, or a chunk that is yet to be decoded. */
type Ticket = number | Undecoded;

interface Undecoded {
  readonly chunk: Uint8Array;
  readonly duration: number;
  /** The count of clears when it was written. */
  readonly clears: number;
}

/** The stream and the controls in front of a `Playback`. */
export class Output implements AudioOutput {
  readonly format: AudioFormat;
  readonly writable: WritableStream<PcmChunk>;
  readonly playback: Playback;
  readonly #inlet: Inlet<Ticket>;
  readonly #decoder: DecoderFactory | undefined;
  readonly #forgetSignal: () => void;
  #decoding: Decoding | undefined;
  #writer: OutputWriter | undefined;
  #clears = 0;
  /** Milliseconds that were written since the last `clear` and wait for the decoder. */
  #undecoded = 0;
  #closed: Promise<void> | undefined;
  #ending: Promise<void> | undefined;

  constructor(playback: Playback, signal?: AbortSignal, decoder?: DecoderFactory) {
    this.playback = playback;
    const format = this.format = playback.format;
    this.#decoder = decoder;
    this.#inlet = new Inlet<Ticket>({
      accept: (chunk) =>
        decoder
          ? this.#holdForDecoder(chunk as Uint8Array)
          : playback.push(pcmBytes(chunk, format)),
      settle: (ticket) => this.#settle(ticket),
      // What came before a bad chunk is good, and is played.
      failed: () => {
        this.#dropDecoder();
        return (this.#ending ??= this.#drain()).catch(() => {});
      },
      close: () => this.#ending ??= this.#drain(),
      abort: (reason) => this.#stop(reason),
    });
    this.writable = this.#inlet.writable;
    const fail = playback.onLost = (reason) => {
      this.#inlet.error(reason);
      this.#stop(reason);
    };
    const abort = () => fail(signal!.reason);
    signal?.addEventListener("abort", abort);
    this.#forgetSignal = () => signal?.removeEventListener("abort", abort);
    // From its first turn on, the engine looks after the device while nothing is written.
    playback.task.wake();
  }

  get deviceFormat(): AudioFormat {
    return this.playback.device.format;
  }

  get periodFrames(): number {
    return this.playback.device.periodFrames;
  }

  get latency(): number {
    return this.playback.device.latency;
  }

  get playedFrames(): number {
    return this.playback.playedFrames;
  }

  get delay(): number {
    const { playback } = this;
    const held = playback.ended ? 0 : this.#undecoded + playback.durationOf(this.#heldPcmBytes);
    return playback.delay + held;
  }

  get underruns(): number {
    return this.playback.underruns;
  }

  get paused(): boolean {
    return this.playback.paused;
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
    this.playback.setPaused(true);
  }

  resume(): void {
    this.checkOpen();
    this.playback.setPaused(false);
  }

  clear(): ClearResult {
    this.checkOpen();
    this.#clears++;
    this.#dropDecoder();
    this.#undecoded = 0;
    const heldBytes = this.#heldPcmBytes;
    this.#writer?.clear();
    return this.playback.clear(heldBytes);
  }

  close(): Promise<void> {
    if (this.paused) {
      this.#inlet.error(closedError());
      this.#stop(closedError());
    }
    return this.#closed?.catch(() => {}) ?? (this.#closed = this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #heldPcmBytes(): number {
    return this.#decoder ? 0 : this.#writer?.heldBytes ?? 0;
  }

  #holdForDecoder(chunk: Uint8Array): Undecoded {
    const duration = this.#decoder!.durationOf?.(chunk) ?? 0;
    this.#undecoded += duration;
    return { chunk, duration, clears: this.#clears };
  }

  async #close(): Promise<void> {
    if (this.#writer && !this.playback.ended) {
      this.#writer.complete();
      await this.#writer.readerCompleted.finally(() => this.#ending?.catch(() => {}));
    }
    const settling = this.#inlet.shut(closedError());
    if (settling) await settling;
    try {
      // A failure that a write or the stream itself has met was reported there.
      await (this.#ending?.catch(() => {}) ?? (this.#ending = this.#drain()));
    } finally {
      this.#inlet.error(closedError());
    }
  }

  #settle(ticket: Ticket): Promise<void> | undefined {
    const { playback } = this;
    if (typeof ticket === "number") return playback.room(ticket);
    playback.check();
    if (ticket.clears !== this.#clears) return undefined;
    this.#decoding ??= new Decoding(this.#decoder!, (pcm) => playback.write(pcm));
    return this.#decoding.write(ticket.chunk).then(() => {
      if (ticket.clears === this.#clears) this.#undecoded -= ticket.duration;
    });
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
    this.#ending ??= stopped.then(() => Promise.reject(reason));
    this.#ending.catch(() => {});
    return stopped;
  }
}

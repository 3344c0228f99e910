import { abortable } from "../core/abort.ts";
import { checkNumber, checkWaitOptions, type WaitOptions } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";
import { type AudioFormat, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import type { PipeWriter } from "../pipe/types.ts";
import type { DecoderFactory } from "./decoding.ts";
import { EncodedInput, type Undecoded } from "./encoded_input.ts";
import { Inlet } from "./inlet.ts";
import type {
  AudioOutput,
  ClearResult,
  ReplyOptions,
  ReplyResult,
  ReplySource,
} from "./output_types.ts";
import { OutputWriter } from "./output_writer.ts";
import type { Playback } from "./playback.ts";
import { Replies } from "./replies.ts";

function closedError(): AudioError {
  return new AudioError("closed", "the output is closed. Open another with openOutput.");
}

/** Where a chunk of PCM ends in the queue, or a chunk that is yet to be decoded. */
type Ticket = number | Undecoded;

/** The stream and the controls in front of a `Playback`. */
export class Output implements AudioOutput {
  readonly format: AudioFormat;
  readonly writable: WritableStream<PcmChunk>;
  readonly playback: Playback;
  /** Whether a `Mixer` has taken it over. */
  mixed = false;
  readonly #inlet: Inlet<Ticket>;
  readonly #encoded: EncodedInput | undefined;
  readonly #replies: Replies;
  readonly #forgetSignal: () => void;
  #writer: OutputWriter | undefined;
  #closed: Promise<void> | undefined;
  #ending: Promise<void> | undefined;

  constructor(playback: Playback, signal?: AbortSignal, decoder?: DecoderFactory) {
    this.playback = playback;
    const format = this.format = playback.format;
    const encoded = this.#encoded = decoder && new EncodedInput(decoder, playback);
    this.#replies = new Replies({
      playback,
      decoder,
      lock: () => {
        const writer = this.takeWriter();
        return () => writer.releaseLock();
      },
      flush: async () => await encoded?.flush(),
      clear: () => this.clear(),
    });
    this.#inlet = new Inlet<Ticket>({
      accept: (chunk) =>
        encoded?.accept(chunk as Uint8Array) ?? playback.push(pcmBytes(chunk, format)),
      settle: (ticket) =>
        typeof ticket === "number" ? playback.room(ticket) : encoded!.decode(ticket),
      // What came before a bad chunk is good, and is played.
      failed: () => {
        encoded?.clear();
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
    const held = this.#encoded?.delay ?? playback.durationOf(this.#heldPcmBytes);
    return playback.delay + (playback.ended ? 0 : held);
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
    return this.#encoded !== undefined;
  }

  checkOpen(): void {
    if (this.playback.ended) throw closedError();
  }

  /** Locks `writable` for one of our own. */
  takeWriter(): WritableStreamDefaultWriter<PcmChunk> {
    if (!this.writable.locked) return this.writable.getWriter();
    throw new AudioError("invalid-state", "the output has a writer already. Release it first.");
  }

  async play(reply: ReplySource, options: ReplyOptions = {}): Promise<ReplyResult> {
    if (this.#closed || this.#ending) throw closedError();
    this.#checkUnmixed();
    return await this.#replies.play(reply, options);
  }

  async drained(options: WaitOptions = {}): Promise<void> {
    checkWaitOptions("drained", options);
    options.signal?.throwIfAborted();
    await abortable(this.#untilHeard(), options.signal);
  }

  async #untilHeard(): Promise<void> {
    this.#checkUnmixed();
    if (this.#writer?.heldBytes) await this.#writer.flush();
    if (this.#encoded) await this.#encoded.flush();
    // A break in the middle of a reply would be heard as a click.
    await (this.#replies.over ?? this.playback.heard());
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
    this.#encoded?.clear();
    const heldBytes = this.#heldPcmBytes;
    this.#writer?.clear();
    const result = this.playback.clear(heldBytes);
    this.#replies.interrupt(result.playedFrames);
    return result;
  }

  close(): Promise<void> {
    if (this.paused) {
      this.#replies.interrupt(this.playedFrames);
      this.#inlet.error(closedError());
      this.#stop(closedError());
    }
    return this.#closed?.catch(() => {}) ?? (this.#closed = this.#close());
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  get #heldPcmBytes(): number {
    return this.#encoded ? 0 : this.#writer?.heldBytes ?? 0;
  }

  #checkUnmixed(): void {
    if (!this.mixed) return;
    throw new AudioError(
      "invalid-state",
      "the output belongs to a Mixer. Write to a source from its add(), and close that to wait.",
    );
  }

  async #close(): Promise<void> {
    const replies = this.#replies.finish();
    if (replies) await replies;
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

  async #drain(): Promise<void> {
    try {
      await (this.#encoded?.flush() ?? Promise.resolve()).finally(() => this.playback.drain());
    } finally {
      this.#forgetSignal();
      await this.playback.stop(closedError());
    }
  }

  #stop(reason: unknown): Promise<void> {
    this.#forgetSignal();
    this.#encoded?.clear();
    this.#replies.fail(reason);
    const stopped = this.playback.stop(reason);
    this.#ending ??= stopped.then(() => Promise.reject(reason));
    this.#ending.catch(() => {});
    return stopped;
  }
}

/** Holds sound back until its time. */
import { OPUS_RATE, packetFrames } from "../codec/opus/packet.ts";
import { onAbort } from "../core/abort.ts";
import { checkBytes } from "../core/checks.ts";
import { deferred } from "../core/deferred.ts";
import { AudioError } from "../core/errors.ts";
import type { Chunk, Stage } from "../core/stream_shell.ts";
import { Sleeper } from "../host/clock.ts";
import type { Clock } from "../host/provider.ts";
import { type AudioFormat, bytesPerFrame, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";

/**
 * A chunk that is late by up to this many milliseconds is caught up with, or every late timer would
 * add up to drift. After more, the schedule starts afresh, or a pause would end in a burst.
 */
const CATCH_UP = 200;

/** What waits for its time. */
export interface Backlog {
  readonly isEmpty: boolean;
  /** Whether the next chunk has its full length. */
  readonly isReady: boolean;
  /** How many milliseconds a chunk that is not ready waits for the rest of it. */
  readonly patience: number;
  add(chunk: PcmChunk): void;
  take(): { chunk: Chunk; duration: number };
  /** What is wrong with an end here. */
  finish?(): AudioError | void;
}

/** PCM, cut anew into chunks of one length. */
export class PcmBacklog implements Backlog {
  readonly patience: number;
  readonly #format: AudioFormat;
  readonly #frameBytes: number;
  readonly #chunkBytes: number;
  readonly #queue = new SegmentQueue();

  constructor(format: AudioFormat, chunkDuration: number) {
    this.patience = chunkDuration;
    this.#format = format;
    this.#frameBytes = bytesPerFrame(format);
    this.#chunkBytes = Math.round(chunkDuration * format.sampleRate / 1000) * this.#frameBytes;
  }

  get isEmpty(): boolean {
    return this.#queue.length < this.#frameBytes;
  }

  get isReady(): boolean {
    return this.#queue.length >= this.#chunkBytes;
  }

  add(chunk: PcmChunk): void {
    this.#queue.write(pcmBytes(chunk, this.#format));
  }

  take(): { chunk: Chunk; duration: number } {
    const frames = Math.floor(Math.min(this.#queue.length, this.#chunkBytes) / this.#frameBytes);
    const chunk = new Uint8Array(frames * this.#frameBytes);
    this.#queue.read(chunk);
    return { chunk, duration: frames * 1000 / this.#format.sampleRate };
  }

  finish(): AudioError | void {
    const oddBytes = this.#queue.length % this.#frameBytes;
    if (oddBytes > 0) return truncatedFrame(oddBytes, this.#format);
  }
}

/** Opus packets, each of which tells its own length. */
export class PacketBacklog implements Backlog {
  readonly patience = 0;
  readonly #packets: { chunk: Chunk; duration: number }[] = [];
  /** An empty chunk stands for a lost packet, which was as long as the one before it. */
  #duration = 0;

  get isEmpty(): boolean {
    return this.#packets.length === 0;
  }

  get isReady(): boolean {
    return !this.isEmpty;
  }

  add(chunk: PcmChunk): void {
    const packet = new Uint8Array(checkBytes("a packet", chunk as Uint8Array));
    const frames = packetFrames(packet);
    if (frames > 0) this.#duration = frames * 1000 / OPUS_RATE;
    else if (packet.length > 0) {
      throw new AudioError(
        "corrupt",
        `a chunk of ${packet.length} bytes is not an Opus packet. Write one packet to a chunk, ` +
          "with no container or framing around it.",
      );
    }
    this.#packets.push({ chunk: packet, duration: this.#duration });
  }

  take(): { chunk: Chunk; duration: number } {
    return this.#packets.shift()!;
  }
}

/** Gives each chunk at the start plus the length of all before it, so no error adds up. */
export class PacingStage implements Stage<PcmChunk> {
  readonly #backlog: Backlog;
  readonly #clock: Clock;
  readonly #sleeper: Sleeper;
  readonly #signal: AbortSignal | undefined;
  readonly #forgetSignal: () => void;
  /** When the next chunk is due. */
  #due = -Infinity;
  #writtenAt = -Infinity;
  #finished = false;
  #closed = false;
  /** Holds the writer back while a whole chunk waits. */
  #room: PromiseWithResolvers<void> | undefined;
  /** Holds the reader back while nothing does. It is no timer, so the process may exit. */
  #news: PromiseWithResolvers<void> | undefined;

  constructor(backlog: Backlog, clock: Clock, signal?: AbortSignal) {
    this.#backlog = backlog;
    this.#clock = clock;
    this.#sleeper = new Sleeper(clock);
    this.#signal = signal;
    this.#forgetSignal = onAbort(signal, (reason) => {
      this.#room?.reject(reason);
      this.#wake();
    });
  }

  push(chunk: PcmChunk): Promise<void> | void {
    this.#signal?.throwIfAborted();
    this.#backlog.add(chunk);
    this.#writtenAt = this.#clock.now();
    this.#wake();
    if (this.#backlog.isReady) return (this.#room ??= deferred()).promise;
  }

  async read(): Promise<Chunk | null> {
    const backlog = this.#backlog;
    while (!this.#closed) {
      this.#signal?.throwIfAborted();
      const wait = this.#nextAt - this.#clock.now();
      if (wait === Infinity) await (this.#news = deferred()).promise;
      else if (wait > 0) await this.#sleeper.sleep(wait);
      else return backlog.isEmpty ? null : this.#take();
    }
    return null;
  }

  finish(): AudioError | void {
    this.#finished = true;
    this.#wake();
    return this.#backlog.finish?.();
  }

  close(): void {
    this.#closed = true;
    this.#forgetSignal();
    this.#wake();
  }

  /** When the next chunk goes or, after the last, when the stream ends. */
  get #nextAt(): number {
    const { isReady, isEmpty, patience } = this.#backlog;
    if (isReady || this.#finished) return this.#due;
    // The end of an utterance must not wait for the next one to fill its chunk.
    return isEmpty ? Infinity : Math.max(this.#due, this.#writtenAt) + patience;
  }

  #take(): Chunk {
    const { chunk, duration } = this.#backlog.take();
    const now = this.#clock.now();
    this.#due = (now - this.#due > CATCH_UP ? now : this.#due) + duration;
    if (!this.#backlog.isReady) {
      this.#room?.resolve();
      this.#room = undefined;
    }
    return chunk;
  }

  #wake(): void {
    this.#news?.resolve();
    this.#sleeper.wake();
  }
}

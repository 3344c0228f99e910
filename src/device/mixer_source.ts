import { onAbort } from "../core/abort.ts";
import { checkNumber } from "../core/checks.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";
import { type AudioFormat, bytesPerFrame, pcmBytes, type PcmChunk } from "../pcm/format.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { SharedQueueWriter } from "../pipe/shared_queue.ts";
import { Inlet } from "./inlet.ts";
import type { MixCommand } from "./output_mix.ts";
import type { Playback } from "./playback.ts";

/** One sound in a mix. */
export interface MixerSource {
  /** The format of what you write. */
  readonly format: AudioFormat;
  /** Closing resolves when its last sample has sounded; aborting fades it out. It then leaves. */
  readonly writable: WritableStream<PcmChunk>;
  /** A linear gain from 0 to 16. A change takes 10 ms. */
  gain: number;
}

/** What a source needs of its mixer. */
export interface MixerLink {
  readonly playback: Playback;
  /** How far the mixer mixes ahead, in milliseconds. A source's writer may be twice as far ahead. */
  readonly latency: number;
  readonly signal: AbortSignal | undefined;
  send(command: MixCommand): void;
  /** Tells that sound was written. */
  written(): void;
}

/** A source's stream, and the queue from which the engine mixes it. */
export class MixerFeed implements MixerSource {
  readonly format: AudioFormat;
  readonly writable: WritableStream<PcmChunk>;

  readonly #link: MixerLink;
  readonly #queue: SharedQueueWriter;
  readonly #inlet: Inlet<number>;
  readonly #heard: PromiseWithResolvers<void> = Promise.withResolvers();
  #gain: number;
  #failure: { reason: unknown } | undefined;

  constructor(format: AudioFormat, gain: number, link: MixerLink) {
    this.format = format;
    this.#gain = gain;
    this.#link = link;
    link.send({ type: "add", format, gain });
    const queue = this.#queue = new SharedQueueWriter((news) =>
      link.send({ type: "segment", news })
    );
    this.#inlet = new Inlet({
      accept(chunk) {
        queue.write(pcmBytes(chunk, format));
        link.written();
        return queue.position;
      },
      settle: (position) => this.#awaitRoom(position),
      failed: () => link.send({ type: "end" }),
      close: () => this.#close(),
      abort: (reason) => this.fail(reason),
    });
    this.writable = this.#inlet.writable;
    const forgetSignal = onAbort(link.signal, (reason) => this.fail(reason));
    this.#heard.promise.then(forgetSignal, forgetSignal);
  }

  get gain(): number {
    return this.#gain;
  }

  set gain(gain: number) {
    this.#link.send({ type: "gain", gain: this.#gain = checkNumber("gain", gain, 0, MAX_VOLUME) });
  }

  /** Refuses further writes. Resolves once what it was given has sounded, or it has failed. */
  async shut(reason: unknown): Promise<void> {
    await this.#inlet.shut(reason);
    this.#link.send({ type: "end" });
    await this.#link.playback.awake(this.#heard.promise).catch(() => {});
    this.#inlet.error(reason);
  }

  /** Fades out, and fails whatever waits. */
  fail(reason: unknown): void {
    this.#failure ??= { reason };
    this.#inlet.error(reason);
    this.#link.send({ type: "abort" });
    this.#heard.reject(reason);
    this.#link.playback.sleeper.wake();
  }

  /** The engine has let go of it. */
  leave(): void {
    this.#queue.close();
    this.#heard.resolve();
  }

  async #awaitRoom(position: number): Promise<void> {
    const { playback, latency } = this.#link;
    const queue = this.#queue;
    const bytesPerMs = bytesPerFrame(this.format) * this.format.sampleRate / 1000;
    for (;;) {
      if (this.#failure) throw this.#failure.reason;
      queue.reclaim();
      const excess = (queue.unreadBytes - queue.position + position) / bytesPerMs - 2 * latency;
      if (excess <= 0) return;
      await playback.sleeper.sleep(playback.paused ? Infinity : Math.max(excess, latency / 4));
    }
  }

  async #close(): Promise<void> {
    this.#link.send({ type: "end" });
    await this.#link.playback.awake(this.#heard.promise);
    const oddBytes = this.#queue.position % bytesPerFrame(this.format);
    if (oddBytes > 0) throw truncatedFrame(oddBytes, this.format);
  }
}

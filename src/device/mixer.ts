import { AudioError } from "../core/errors.ts";
import { checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { PcmConverter } from "../pcm/converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  floatFormat,
  type PcmChunk,
} from "../pcm/format.ts";
import { MixBus } from "../dsp/mix_bus.ts";
import { Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import { MixerFeed, type MixerSource } from "./mixer_source.ts";
import { Output } from "./output.ts";
import type { AudioOutput } from "./output_types.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";

/** Options of {@linkcode Mixer}. */
export interface MixerOptions {
  /**
   * How far it mixes ahead, and so how soon a new source or gain is heard: 1 to 10,000 ms. The
   * default is 50. It is never more than the output's own.
   */
  readonly latency?: number;
}

/** Options of {@linkcode Mixer.add}. */
export interface MixerSourceOptions {
  /** The format of what you will write. The output's by default. */
  readonly format?: AudioFormatInit;
  /** A linear gain from 0 to 16. The default is 1. */
  readonly gain?: number;
}

const BLOCK_FRAMES = 1024;

/**
 * Plays any number of sources, in any formats, on one output. A source that has nothing to play
 * holds up no other, and a sum that is too loud is limited. It takes over the output's `writable`;
 * volume, pause and position stay with the output.
 *
 * Throws `invalid-option`, `invalid-state` for an output that is being written to, and `closed`.
 *
 * @example
 * ```ts
 * import { Mixer, openOutput } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const output = await openOutput({ format: { sampleRate: 48000, channels: 2, sampleFormat: "f32" } });
 * await using mixer = new Mixer(output);
 * const voice = mixer.add({ format: { sampleRate: 16000, channels: 1, sampleFormat: "s16" }, gain: 0.5 });
 * await ReadableStream.from([new Int16Array(1600)]).pipeTo(voice.writable);
 * assert(output.playedFrames > 4000);
 * ```
 */
export class Mixer implements AsyncDisposable {
  readonly #output: Output;
  readonly #writer: WritableStreamDefaultWriter<PcmChunk>;
  readonly #format: AudioFormat;
  readonly #depthFrames: number;
  readonly #bus: MixBus;
  readonly #samples: Float32Array;
  readonly #converter: PcmConverter;
  readonly #bytes: Uint8Array;
  readonly #sleeper: Sleeper;
  readonly #sources = new Set<MixerFeed>();
  /** Sources that are all mixed, by the output's position at which they will have been heard. */
  readonly #leaving = new Map<MixerFeed, number>();
  #running: Promise<void> | undefined;
  #closed: Promise<void> | undefined;
  #failure: { reason: unknown } | undefined;

  /** Mixes at the rate and in the channels of `output.format`. */
  constructor(output: AudioOutput, options: MixerOptions = {}) {
    if (!(output instanceof Output) || output.decodes) {
      throw invalidOption("output", "an output for PCM from openOutput", output);
    }
    checkKeys("Mixer", options, ["latency"]);
    const asked = checkNumber("latency", options.latency ?? 50, 1, 10_000);
    output.checkOpen();
    if (output.writable.locked) {
      throw new AudioError("invalid-state", "the output has a writer already. Release it first.");
    }
    const format = this.#format = floatFormat(output.format);
    const period = output.playback.durationOf(output.periodFrames);
    const latency = Math.min(Math.max(asked, 2 * period), output.latency);
    this.#depthFrames = Math.floor(latency * format.sampleRate / 1000);
    this.#output = output;
    this.#writer = output.writable.getWriter();
    this.#writer.closed.catch((reason) => this.#fail(reason));
    this.#bus = new MixBus(format.channels, format.sampleRate);
    this.#samples = new Float32Array(BLOCK_FRAMES * format.channels);
    this.#converter = new PcmConverter(format, output.format);
    this.#bytes = new Uint8Array(this.#converter.maxOutputBytes(this.#samples.byteLength));
    this.#sleeper = new Sleeper(output.playback.settings.clock);
  }

  /** Adds a source, which sounds as soon as it is written to. */
  add(options: MixerSourceOptions = {}): MixerSource {
    checkKeys("Mixer.add", options, ["format", "gain"]);
    if (this.#failure) throw this.#failure.reason;
    if (this.#closed) throw closedError();
    const format = audioFormat(options.format ?? this.#output.format);
    const gain = checkNumber("gain", options.gain ?? 1, 0, MAX_VOLUME);
    const source = new MixerFeed(
      format,
      gain,
      this.#format,
      2 * this.#depthFrames,
      () => this.#wake(),
    );
    this.#sources.add(source);
    return source;
  }

  /** Plays what the sources hold, unless the output is paused, and closes the output. */
  close(): Promise<void> {
    return this.#closed ??= (async () => {
      if (this.#output.paused) this.#fail(closedError());
      for (const source of this.#sources) source.shut(closedError(), false);
      while (this.#running) await this.#running;
      await this.#output.close();
    })();
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #wake(): void {
    if (this.#failure) return;
    this.#running ??= this.#run().catch((reason) => this.#fail(reason));
  }

  #fail(reason: unknown): void {
    this.#failure ??= { reason };
    for (const source of [...this.#sources, ...this.#leaving.keys()]) source.shut(reason, true);
    this.#sources.clear();
    this.#leaving.clear();
    this.#sleeper.wake();
  }

  /** Runs while there is something to mix or to be heard, so that an idle mixer costs nothing. */
  async #run(): Promise<void> {
    const step = Math.max(1, this.#depthFrames * 1000 / this.#format.sampleRate / 8);
    try {
      // Sources that are written in the same turn of the event loop start together.
      await this.#sleeper.sleep(0);
      while (!this.#failure) {
        for (let frames; (frames = this.#framesToMix()) > 0;) await this.#mix(frames);
        this.#seeOff();
        const busy = [...this.#sources].some((source) => source.availableFrames > 0);
        if (!busy && this.#leaving.size === 0) return;
        await this.#sleeper.sleep(this.#output.paused ? WATCH_INTERVAL / 10 : step);
      }
    } finally {
      this.#running = undefined;
    }
  }

  #framesToMix(): number {
    const { feeder } = this.#output.playback;
    const scale = this.#format.sampleRate / feeder.port.format.sampleRate;
    const queued = Math.ceil(feeder.waitingFrames * scale);
    let most = 0;
    let least = Infinity;
    for (const { availableFrames, started, ended } of this.#sources) {
      most = Math.max(most, availableFrames);
      if (started && !ended) least = Math.min(least, availableFrames);
    }
    // A source that is only a little late is waited for, as long as the device has enough.
    const ready = Math.max(least, Math.ceil(this.#depthFrames * 0.75) - queued);
    return Math.min(BLOCK_FRAMES, this.#depthFrames - queued, most, ready);
  }

  #mix(frames: number): Promise<void> {
    this.#bus.begin(frames);
    for (const source of this.#sources) {
      if (source.availableFrames > 0) this.#bus.add(source.take(frames, this.#samples), 1);
    }
    const sum = this.#samples.subarray(0, frames * this.#format.channels);
    this.#bus.finish(sum);
    return this.#writer.write(this.#bytes.subarray(0, this.#converter.convert(sum, this.#bytes)));
  }

  #seeOff(): void {
    const { playedFrames, delay } = this.#output;
    for (const source of this.#sources) {
      if (!source.ended || source.availableFrames > 0) continue;
      this.#sources.delete(source);
      this.#leaving.set(source, playedFrames + Math.floor(delay * this.#format.sampleRate / 1000));
    }
    for (const [source, position] of this.#leaving) {
      if (playedFrames < position && delay > 0) continue;
      this.#leaving.delete(source);
      source.heard.resolve();
    }
  }
}

function closedError(): AudioError {
  return new AudioError("closed", "the mixer is closed. Make another on a new output.");
}

import { AudioError } from "../core/errors.ts";
import { checkKeys, checkNumber, checkSignal, invalidOption } from "../core/checks.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";
import { audioFormat, type AudioFormatInit } from "../pcm/format.ts";
import { MixerFeed, type MixerSource } from "./mixer_source.ts";
import { Output } from "./output.ts";
import type { MixCommand } from "./output_mix.ts";
import type { AudioOutput } from "./output_types.ts";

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
  /** Fades the source out at once, and fails its `writable` with the signal's reason. */
  readonly signal?: AbortSignal;
}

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
  readonly #latency: number;
  readonly #sources = new Map<number, MixerFeed>();
  #nextId = 0;
  #starting = false;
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
    const writer = output.takeWriter();
    output.mixed = true;
    const period = output.periodFrames * 1000 / output.deviceFormat.sampleRate;
    const latency = this.#latency = Math.min(Math.max(asked, 2 * period), output.latency);
    this.#output = output;
    writer.closed.catch((reason) => this.#fail(reason));
    output.playback.task.send({ type: "mix", latency });
    output.playback.onHeard = (id) => {
      this.#sources.get(id)?.leave();
      this.#sources.delete(id);
    };
  }

  /** Adds a source, which sounds as soon as it is written to. A signal that has aborted throws. */
  add(options: MixerSourceOptions = {}): MixerSource {
    checkKeys("Mixer.add", options, ["format", "gain", "signal"]);
    checkSignal(options.signal);
    options.signal?.throwIfAborted();
    if (this.#failure) throw this.#failure.reason;
    if (this.#closed) throw closedError();
    const format = audioFormat(options.format ?? this.#output.format);
    const gain = checkNumber("gain", options.gain ?? 1, 0, MAX_VOLUME);
    const id = this.#nextId++;
    const source = new MixerFeed(format, gain, {
      playback: this.#output.playback,
      latency: this.#latency,
      signal: options.signal,
      send: (command) => this.#send(id, command),
      written: () => this.#startSoon(),
    });
    this.#sources.set(id, source);
    return source;
  }

  /** Plays what the sources hold, unless the output is paused, and closes the output. */
  close(): Promise<void> {
    return this.#closed ??= (async () => {
      if (this.#output.paused) this.#fail(closedError());
      await Promise.all([...this.#sources.values()].map((source) => source.shut(closedError())));
      await this.#output.close();
    })();
  }

  /** The same as `close`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #send(id: number, command: MixCommand): void {
    this.#output.playback.task.send({ type: "source", id, command });
  }

  /** Sources that are written in the same turn of the event loop start together. */
  #startSoon(): void {
    if (this.#starting) return;
    this.#starting = true;
    const { task, clock } = this.#output.playback;
    // A Worker goes on by itself if this thread does not come back.
    if (!task.inThread) task.wake();
    clock.schedule(
      () => {
        this.#starting = false;
        this.#send(0, { type: "start" });
      },
      0,
      false,
    );
  }

  #fail(reason: unknown): void {
    this.#failure ??= { reason };
    for (const source of this.#sources.values()) source.fail(reason);
    this.#sources.clear();
  }
}

function closedError(): AudioError {
  return new AudioError("closed", "the mixer is closed. Make another on a new output.");
}

import { saveAudio } from "../file/save_audio.ts";
import { SegmentQueue } from "../pipe/segment_queue.ts";
import { realClock } from "../host/clock.ts";
import type {
  AudioProvider,
  Clock,
  DeviceInfo,
  InputPort,
  OutputPort,
  PeriodCallback,
  Port,
  PortRequest,
} from "../host/provider.ts";
import { AudioError } from "../core/errors.ts";
import { checkChoice, checkInteger, checkKeys, checkNumber } from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  pcmBytes,
  type PcmChunk,
} from "../pcm/format.ts";
import { ManualClock } from "./manual_clock.ts";
import { VirtualInputPort, VirtualOutputPort } from "./queue_ports.ts";
import { VirtualCard } from "./virtual_card.ts";

/** Options of {@linkcode VirtualProvider}. */
export interface VirtualProviderOptions {
  /** The card's own format. 48 kHz stereo `s16` by default. */
  readonly format?: AudioFormatInit;
  /** The one period that the card grants. 128 by default. */
  readonly periodFrames?: number;
  /** With `"manual"`, time only moves in `advance` and `advanceUntil`. The default is `"real"`. */
  readonly clock?: "real" | "manual";
  /** A new WAV file, or a stream for WAV bytes, to play into instead of `played`. */
  readonly destination?: string | URL | WritableStream<Uint8Array>;
}

const NAMES = { output: "virtual speaker", input: "virtual microphone" } as const;

/**
 * A sound card in memory, for testing programs with no hardware and no permission. Pass it as
 * `provider`. What would run on a Worker runs on the calling thread, by this provider's clock.
 *
 * Throws `invalid-option`. Disposing completes `destination`, and throws what `saveAudio` does.
 *
 * @example
 * ```ts
 * import { openOutput } from "@audiopipe/audiopipe";
 * import { VirtualProvider } from "@audiopipe/audiopipe/testing";
 * import assert from "node:assert/strict";
 *
 * const provider = new VirtualProvider({ clock: "manual" });
 * const speaker = await openOutput({ provider, format: provider.format });
 * const minute = new Int16Array(60 * 48000 * 2).fill(7);
 * await provider.advanceUntil(ReadableStream.from([minute]).pipeTo(speaker.writable));
 * assert.equal(new Int16Array(provider.played.buffer).lastIndexOf(7), minute.length - 1);
 * ```
 */
export class VirtualProvider implements AudioProvider, AsyncDisposable {
  /** A name for messages. */
  readonly name = "virtual";
  /** The card's own format: that of `played` and of `speak`. */
  readonly format: AudioFormat;
  /** The time that its devices run on. */
  readonly clock: Clock;
  readonly #card: VirtualCard;
  readonly #played = new SegmentQueue();
  #file: ReadableStreamDefaultController<Uint8Array> | undefined;
  #saved: Promise<unknown> | undefined;
  #plugged = true;

  /** Makes a card with one speaker and one microphone. */
  constructor(options: VirtualProviderOptions = {}) {
    requireDeno("the virtual sound card");
    checkKeys("VirtualProvider", options, ["format", "periodFrames", "clock", "destination"]);
    const { destination } = options;
    const format = this.format = audioFormat(
      options.format ?? { sampleRate: 48000, channels: 2, sampleFormat: "s16" },
    );
    const periodFrames = checkInteger("periodFrames", options.periodFrames ?? 128, 1, 65536);
    const manual = checkChoice("clock", options.clock ?? "real", ["real", "manual"]) === "manual";
    this.clock = manual ? new ManualClock() : realClock;
    this.#card = new VirtualCard(format, periodFrames, this.clock, (period) => {
      if (destination === undefined) this.#played.write(period);
      else this.#file?.enqueue(period.slice());
    });
    if (destination === undefined) return;
    const pcm = new ReadableStream<Uint8Array>({
      start: (controller) => void (this.#file = controller),
      cancel: () => this.#file = undefined,
    });
    this.#saved = saveAudio(destination, pcm, { format, type: "wav", live: true });
    this.#saved.catch(() => this.#file = undefined);
  }

  /** A copy of all that the speaker has played while an output was open, silence included. */
  get played(): Uint8Array<ArrayBuffer> {
    const played = new Uint8Array(this.#played.length);
    this.#played.peek(0, played);
    return played;
  }

  /** Lines up PCM in `format` for the microphone to hear. Otherwise it hears silence. */
  speak(pcm: PcmChunk): void {
    this.#card.air.write(pcmBytes(pcm, this.format));
  }

  /** Moves a manual clock on by so many milliseconds. Throws `invalid-state` for a real one. */
  advance(duration: number): Promise<void> {
    return this.#manualClock().advance(
      checkNumber("duration", duration, 0, Number.MAX_SAFE_INTEGER),
    );
  }

  /** Moves a manual clock on until `work` settles, and gives its result. */
  advanceUntil<T>(work: Promise<T>): Promise<T> {
    return this.#manualClock().advanceUntil(work);
  }

  /** Takes the card away: what is open is lost, and nothing opens until `plug`. */
  unplug(): void {
    this.#plugged = false;
    this.#card.loseAll();
  }

  /** Brings the card back. */
  plug(): void {
    this.#plugged = true;
  }

  /** Lists the speaker and the microphone. */
  devices(): Promise<DeviceInfo[]> {
    const kinds = this.#plugged ? ["output", "input"] as const : [];
    const { format } = this;
    return Promise.resolve(
      kinds.map((kind) => ({ kind, name: NAMES[kind], isDefault: true, format })),
    );
  }

  /** Part of the provider contract. */
  openOutput(request: PortRequest): Promise<OutputPort | null> {
    return this.#open("output", request, () => new VirtualOutputPort(this.#card));
  }

  /** Part of the provider contract. */
  openInput(request: PortRequest): Promise<InputPort | null> {
    return this.#open("input", request, () => new VirtualInputPort(this.#card));
  }

  /** Part of the provider contract. */
  openCallback(
    kind: "output" | "input",
    request: PortRequest,
    prepare: (format: AudioFormat, periodFrames: number) => PeriodCallback,
  ): Promise<Port | null> {
    const card = this.#card;
    return this.#open(
      kind,
      request,
      () => card.attach(kind, prepare(card.format, card.periodFrames)),
    );
  }

  /** Unplugs the card and completes `destination`. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.unplug();
    this.#file?.close();
    this.#file = undefined;
    await this.#saved;
  }

  #open<P>(kind: "output" | "input", { device }: PortRequest, open: () => P): Promise<P | null> {
    return Promise.resolve(
      this.#plugged && (device ?? NAMES[kind]) === NAMES[kind] ? open() : null,
    );
  }

  #manualClock(): ManualClock {
    if (this.clock instanceof ManualClock) return this.clock;
    throw new AudioError("invalid-state", 'real time cannot be advanced. Pass clock: "manual".');
  }
}

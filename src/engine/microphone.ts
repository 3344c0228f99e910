import { Block } from "../core/block.ts";
import type { InputPort, Port, PortRequest } from "../host/provider.ts";
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { VOICE_KEYS, type VoiceOptions } from "../voice/options.ts";
import { roomOf } from "./echo/room.ts";
import type { Engine, Part } from "./engine.ts";
import { PortKeeper } from "./port_keeper.ts";
import type { DeviceSpec } from "./speaker.ts";
import type { VoiceFilter } from "./voice_filter.ts";

/**
 * The most of the device's frames that are converted in one step. Without a limit, the backlog
 * after a stall would grow every scratch buffer to its size.
 */
const SLICE_FRAMES = 4096;

export interface MicrophoneOptions extends DeviceSpec {
  /** Whether to let the device call back, where its provider can. */
  readonly callback: boolean;
  /** What to do to the sound. Echo cancellation removes whatever this process plays. */
  readonly voice?: VoiceOptions;
  /** The format to give, once that of the first port is known. */
  format(device: AudioFormat): AudioFormat;
  /** Gets whole frames, lent until it returns, and the time at which the first was in the air. */
  take(pcm: Uint8Array, capturedAt: number): void;
}

function importFilter(voice: VoiceOptions): Promise<typeof import("./voice_filter.ts")> | null {
  return VOICE_KEYS.some((key) => voice[key]) ? import("./voice_filter.ts") : null;
}

/** An open input on an engine: it hands on what the device captures, as soon as that is there. */
export class Microphone implements Part {
  format!: AudioFormat;
  /** The last port, which may be closed. */
  port!: Port;
  /** Whether a device that has to be asked is asked several times a period. */
  polled = true;

  readonly #engine: Engine;
  readonly #options: MicrophoneOptions;
  readonly #raw = new Block();
  readonly #converted = new Block();
  #keeper!: PortKeeper<Port>;
  /** Only while there is a port. */
  #converter: PcmConverter | undefined;
  #voice: VoiceFilter | undefined;
  #leave = () => {};
  #stopListening = () => {};

  /**
   * Does the slow part of opening with `voice` beforehand. A task calls it before it takes
   * real-time priority, which the watchdog would take away again for so long a stretch of work.
   */
  static async prepare(voice: VoiceOptions): Promise<void> {
    await (await importFilter(voice))?.prepareStages(voice);
  }

  /** Gives `null` if the provider has no such device. */
  static async open(engine: Engine, options: MicrophoneOptions): Promise<Microphone | null> {
    const microphone = new Microphone(engine, options);
    // First of all, since a speaker on another thread learns of it only in its next turn.
    if (options.voice?.echoCancellation) {
      microphone.#stopListening = roomOf(engine.provider).listen();
    }
    try {
      await microphone.#start();
    } finally {
      if (!microphone.isOpen) microphone.#stopListening();
    }
    return microphone.isOpen ? microphone : null;
  }

  private constructor(engine: Engine, options: MicrophoneOptions) {
    this.#engine = engine;
    this.#options = options;
  }

  /** Whether it has a device now. */
  get isOpen(): boolean {
    return this.#converter !== undefined;
  }

  /** The milliseconds that it hands on at a time: a period, or a block of voice processing. */
  get stepDuration(): number {
    const { periodFrames, format } = this.port;
    return Math.max(periodFrames * 1000 / format.sampleRate, this.#voice?.blockDuration ?? 0);
  }

  /** Milliseconds of sound that voice processing holds. */
  get voiceDelay(): number {
    return this.#voice?.delay ?? 0;
  }

  turn(now: number): number {
    if (!this.#keeper.check() || this.#callsBack) return Infinity;
    const port = this.port as InputPort;
    for (let left = port.queuedFrames; left > 0; left -= SLICE_FRAMES) {
      const bytes = this.#raw.firstBytes(Math.min(left, SLICE_FRAMES) * bytesPerFrame(port.format));
      port.read(bytes);
      this.#deliver(bytes, left, now);
    }
    // Nothing wakes us when this device has sound. Looking only once a period would add up to a
    // whole period of delay, so we look four times.
    return this.polled && !this.#engine.blocks
      ? port.periodFrames * 1000 / port.format.sampleRate / 4
      : Infinity;
  }

  /** Hands on what the resampler and voice processing hold back, before it closes. */
  flush(): void {
    if (!this.#converter) return;
    const room = this.#converted.reserve(this.#converter.maxOutputBytes(0)).bytes;
    this.#give(this.#converter.flush(room), 0, this.#engine.clock.now());
    this.#voice?.flush();
  }

  /** Drops what the resampler and voice processing hold back. */
  discard(): void {
    // A canceller must go on hearing every frame, or it would lose its place in the echo.
    if (this.#voice) this.#voice.discard(this.#converter?.delayFrames ?? 0);
    else this.#converter?.reset();
  }

  close(): Promise<void> {
    this.#leave();
    this.#stopListening();
    return this.#keeper.close();
  }

  get #callsBack(): boolean {
    return this.#options.callback && this.#engine.provider.openCallback !== undefined;
  }

  async #start(): Promise<void> {
    const engine = this.#engine;
    const { request, reopen = false, voice = {}, format, take } = this.#options;
    // Before the device opens, or what it captured meanwhile would come late and all at once.
    const module = await importFilter(voice);
    const stages = await module?.prepareStages(voice);
    const open = (request: PortRequest) => this.#openPort(request);
    const changed = (port: Port | null) => this.#attach(port);
    const port = await open(request);
    if (!port) return;
    this.#keeper = new PortKeeper(engine, port, { kind: "input", request, reopen, open, changed });
    this.format = format(port.format);
    if (module && stages) {
      this.#voice = new module.VoiceFilter(
        stages,
        roomOf(engine.provider),
        port,
        this.format,
        take,
      );
    }
    changed(port);
    this.#leave = engine.add("input", this);
  }

  async #openPort(request: PortRequest): Promise<Port | null> {
    const engine = this.#engine;
    if (!this.#callsBack) return await engine.provider.openInput?.(request) ?? null;
    return await engine.provider.openCallback!("input", request, (format) => {
      let period: Uint8Array;
      const deliver = () =>
        this.#deliver(period, period.length / bytesPerFrame(format), engine.clock.now());
      return (bytes) => {
        period = bytes;
        if (this.#converter) engine.wake(deliver);
      };
    });
  }

  #attach(port: Port | null): void {
    this.port = port ?? this.port;
    const format = this.#voice?.format ?? this.format;
    this.#converter = port ? new PcmConverter(port.format, format) : undefined;
  }

  /** `frames` counts from the start of `bytes` to the newest that the device has given. */
  #deliver(bytes: Uint8Array, frames: number, now: number): void {
    const converter = this.#converter!;
    const room = this.#converted.reserve(converter.maxOutputBytes(bytes.length)).bytes;
    this.#give(converter.convert(bytes, room), frames, now);
  }

  #give(length: number, frames: number, now: number): void {
    if (length === 0) return;
    const { delayFrames, format } = this.port;
    const converter = this.#converter!;
    const age = frames / format.sampleRate + converter.delayFrames / converter.format.sampleRate;
    const arrivedAt = now - 1000 * age;
    const capturedAt = arrivedAt - 1000 * delayFrames / format.sampleRate;
    const pcm = this.#converted.firstBytes(length);
    if (this.#voice) this.#voice.push(pcm, capturedAt, arrivedAt, now);
    else this.#options.take(pcm, capturedAt);
  }
}

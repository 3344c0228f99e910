import { Block } from "../core/block.ts";
import type { InputPort, Port, PortRequest } from "../host/provider.ts";
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import type { VoiceOptions } from "../voice/options.ts";
import type { Engine, Part } from "./engine.ts";
import { PortKeeper } from "./port_keeper.ts";
import type { DeviceSpec } from "./speaker.ts";

/** The most of the device's frames that are converted in one step. */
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
  #leave = () => {};

  /** Gives `null` if the provider has no such device. */
  static async open(engine: Engine, options: MicrophoneOptions): Promise<Microphone | null> {
    const microphone = new Microphone(engine, options);
    const { request, reopen = false } = options;
    const open = (request: PortRequest) => microphone.#openPort(request);
    const changed = (port: Port | null) => microphone.#attach(port);
    const port = await open(request);
    if (!port) return null;
    microphone.#keeper = new PortKeeper(engine, port, {
      kind: "input",
      request,
      reopen,
      open,
      changed,
    });
    microphone.format = options.format(port.format);
    changed(port);
    microphone.#leave = engine.add("input", microphone);
    return microphone;
  }

  private constructor(engine: Engine, options: MicrophoneOptions) {
    this.#engine = engine;
    this.#options = options;
  }

  /** Whether it has a device now. */
  get isOpen(): boolean {
    return this.#converter !== undefined;
  }

  turn(now: number): number {
    if (!this.#keeper.check() || this.#callsBack) return Infinity;
    const port = this.port as InputPort;
    for (let left = port.queuedFrames; left > 0; left -= SLICE_FRAMES) {
      const bytes = this.#raw.firstBytes(Math.min(left, SLICE_FRAMES) * bytesPerFrame(port.format));
      port.read(bytes);
      this.#deliver(bytes, left, now);
    }
    return this.polled && !this.#engine.blocks
      ? port.periodFrames * 1000 / port.format.sampleRate / 4
      : Infinity;
  }

  /** Hands on what the resampler holds back, which then starts afresh. */
  flush(): void {
    if (!this.#converter) return;
    const room = this.#converted.reserve(this.#converter.maxOutputBytes(0)).bytes;
    this.#give(this.#converter.flush(room), 0, this.#engine.clock.now());
  }

  close(): Promise<void> {
    this.#leave();
    return this.#keeper.close();
  }

  get #callsBack(): boolean {
    return this.#options.callback && this.#engine.provider.openCallback !== undefined;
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
    this.#converter = port ? new PcmConverter(port.format, this.format) : undefined;
  }

  /** `frames` counts from the start of `bytes` to the newest that the device has given. */
  #deliver(bytes: Uint8Array, frames: number, now: number): void {
    const converter = this.#converter!;
    const room = this.#converted.reserve(converter.maxOutputBytes(bytes.length)).bytes;
    this.#give(converter.convert(bytes, room), frames, now);
  }

  #give(length: number, frames: number, now: number): void {
    const { delayFrames, format } = this.port;
    const age = (frames + delayFrames) / format.sampleRate +
      this.#converter!.delayFrames / this.format.sampleRate;
    if (length > 0) this.#options.take(this.#converted.firstBytes(length), now - 1000 * age);
  }
}

/** An open SDL device: what its queue and callback forms share. */
import { isCompat, type Sdl, STATUS_STOPPED } from "../../../ffi/sdl.ts";
import { withThreadLock } from "../../../ffi/shared_state.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { Port } from "../provider.ts";
import { formatOfSpec } from "./formats.ts";
import type { OpenDevice } from "./open_device.ts";

export class SdlPort implements Port {
  readonly format: AudioFormat;
  readonly periodFrames: number;
  /** SDL does not tell. This is what its driver was asked to hold. */
  readonly delayFrames: number;
  protected readonly sdl: Sdl;
  protected readonly id: number;
  protected readonly frameBytes: number;
  protected readonly device: OpenDevice;
  protected state: Port["status"] = "open";
  /** Whether this thread holds the port's lock, so that SDL's thread may be waiting for it. */
  protected locked = false;
  readonly #onCompat = isCompat();

  constructor(device: OpenDevice) {
    this.device = device;
    this.sdl = device.subsystem.sdl;
    this.id = device.id;
    this.format = formatOfSpec(device.spec)!;
    this.periodFrames = device.spec.samples;
    this.delayFrames = device.delayFrames;
    this.frameBytes = bytesPerFrame(this.format);
  }

  get status(): Port["status"] {
    if (!this.device.subsystem.alive) return "reset";
    if (this.state !== "open" || this.locked) return this.state;
    // SDL2 answers from a flag. sdl2-compat would wait for the device's lock.
    if (this.#onCompat) return this.state = this.device.watch?.look() ?? "open";
    return this.sdl.SDL_GetAudioDeviceStatus(this.id) === STATUS_STOPPED ? "lost" : "open";
  }

  async start(): Promise<this> {
    await this.sdl.SDL_PauseAudioDevice(this.id, 0);
    return this;
  }

  async close(): Promise<void> {
    const { subsystem, watch } = this.device;
    // So that reading the status starts no more calls into SDL.
    this.state = "lost";
    const when = await watch?.stop() ?? "now";
    if (subsystem.alive) {
      if (when === "now") await this.sdl.SDL_CloseAudioDevice(this.id);
      else await this.sdl.SDL_PauseAudioDevice(this.id, 1);
    }
    // Keeping our share of the subsystem keeps anyone from waiting for a thread that never ends.
    if (when !== "never") await withThreadLock(() => subsystem[Symbol.dispose]());
  }
}

/** An open SDL device: what its queue and callback forms share. */
import {
  ALLOW_ANY_CHANGE,
  ALLOW_FORMAT_CHANGE,
  type AudioSpec,
  packSpec,
  type Sdl,
  SPEC_BYTES,
  STATUS_STOPPED,
  unpackSpec,
} from "../../../ffi/sdl.ts";
import { withAlsaSilenced } from "../../../ffi/alsa.ts";
import { withThreadLock } from "../../../ffi/shared_state.ts";
import { toCString } from "../../../ffi/strings.ts";
import { AudioError } from "../../core/errors.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { Port, PortRequest } from "../provider.ts";
import { defaultDevice, listedDevices } from "./devices.ts";
import { FLOAT_CODE, formatOfSpec, specToAsk } from "./formats.ts";
import { withPulseBuffer } from "./pulse_buffer.ts";
import { sdlError, Subsystem } from "./subsystem.ts";

/** Always a power of two: SDL 2.26 overruns its heap on some other periods. */
function periodToAsk(request: PortRequest, sampleRate: number, onPulse: boolean): number {
  // Elsewhere only a longer period makes the driver hold more.
  const period = Math.max(request.period, onPulse ? 0 : (request.reserve ?? 0) / 3);
  const frames = request.periodFrames ?? period * sampleRate / 1000;
  return 2 ** Math.max(5, Math.min(13, Math.floor(Math.log2(frames))));
}

export class SdlPort implements Port {
  readonly format: AudioFormat;
  readonly periodFrames: number;
  /** SDL does not tell. This is what its driver was asked to hold. */
  readonly delayFrames: number;
  protected readonly sdl: Sdl;
  protected readonly id: number;
  protected readonly frameBytes: number;
  readonly #subsystem: Subsystem;

  /** Opens the device paused. */
  constructor(kind: "output" | "input", request: PortRequest, callback: Deno.PointerValue) {
    const subsystem = this.#subsystem = new Subsystem();
    const sdl = this.sdl = subsystem.sdl;
    const capture = kind === "input" ? 1 : 0;
    const native = request.device === null
      ? defaultDevice(sdl, capture)
      : listedDevices(sdl, capture).find(({ name }) => name === request.device);
    const asked = specToAsk(request.format, native?.spec ?? null, subsystem.driver);
    const onPulse = subsystem.driver === "pulseaudio";
    const spec: AudioSpec = { ...asked, samples: periodToAsk(request, asked.freq, onPulse) };
    const { reserve = 0 } = request;
    const buffer = onPulse && reserve > spec.samples * 1000 / spec.freq ? reserve : 0;
    const name = request.device === null ? null : toCString(request.device);
    const granted = new Uint8Array(SPEC_BYTES);
    // Under the lock, since two threads that open at once can be given the same id.
    const open = (spec: AudioSpec, allowed: number) => {
      const call = () =>
        sdl.SDL_OpenAudioDevice(name, capture, packSpec(spec, callback), granted, allowed);
      return withThreadLock(() => withPulseBuffer(sdl, buffer, () => withAlsaSilenced(call)));
    };

    let id = open(spec, ALLOW_ANY_CHANGE);
    if (id !== 0 && !formatOfSpec(unpackSpec(granted))) {
      // Signed 8-bit or unsigned 16-bit hardware: only SDL converts to those.
      sdl.closeUnstarted(id);
      id = open({ ...spec, format: FLOAT_CODE }, ALLOW_ANY_CHANGE & ~ALLOW_FORMAT_CHANGE);
    }
    if (id === 0) {
      const reason = sdlError(sdl);
      const none = listedDevices(sdl, capture).length === 0;
      subsystem[Symbol.dispose]();
      throw none
        ? new AudioError("device-not-found", `there is no audio ${kind} (${reason}). Plug one in.`)
        : new AudioError(
          "device-failed",
          `SDL2 could not open the ${kind} (${reason}). Close what holds it, or name another device.`,
        );
    }
    this.id = id;
    this.format = formatOfSpec(unpackSpec(granted))!;
    this.periodFrames = unpackSpec(granted).samples;
    this.delayFrames = Math.max(this.periodFrames, Math.ceil(buffer * spec.freq / 1000));
    this.frameBytes = bytesPerFrame(this.format);
  }

  get status(): Port["status"] {
    if (!this.#subsystem.alive) return "reset";
    return this.sdl.SDL_GetAudioDeviceStatus(this.id) === STATUS_STOPPED ? "lost" : "open";
  }

  async start(): Promise<this> {
    await this.sdl.SDL_PauseAudioDevice(this.id, 0);
    return this;
  }

  async close(): Promise<void> {
    if (this.#subsystem.alive) await this.sdl.SDL_CloseAudioDevice(this.id);
    this.#subsystem[Symbol.dispose]();
  }
}

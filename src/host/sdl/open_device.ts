/** Agrees on a format and a period with SDL, and opens the device paused. */
import { withAlsaSilenced } from "../../../ffi/alsa.ts";
import {
  ALLOW_ANY_CHANGE,
  ALLOW_FORMAT_CHANGE,
  type AudioSpec,
  isCompat,
  packSpec,
  SPEC_BYTES,
  unpackSpec,
} from "../../../ffi/sdl.ts";
import { loadSdl3 } from "../../../ffi/sdl3.ts";
import { withThreadLock } from "../../../ffi/shared_state.ts";
import { toCString } from "../../../ffi/strings.ts";
import { AudioError } from "../../core/errors.ts";
import type { PortRequest } from "../provider.ts";
import { survey } from "./devices.ts";
import { markCallbackDevice } from "./exit_guard.ts";
import { FLOAT_CODE, formatOfSpec, specToAsk } from "./formats.ts";
import { diedWithServer, LossWatch } from "./loss_watch.ts";
import { withPulseBuffer } from "./pulse_buffer.ts";
import { sdlError, Subsystem } from "./subsystem.ts";

export interface OpenDevice {
  readonly subsystem: Subsystem;
  readonly id: number;
  readonly spec: AudioSpec;
  readonly delayFrames: number;
  readonly watch: LossWatch | null;
}

/** Always a power of two: SDL 2.26 overruns its heap on some other periods. */
function periodToAsk(request: PortRequest, sampleRate: number, onPulse: boolean): number {
  // Elsewhere only a longer period makes the driver hold more.
  const period = Math.max(request.period, onPulse ? 0 : (request.reserve ?? 0) / 3);
  const frames = request.periodFrames ?? period * sampleRate / 1000;
  return 2 ** Math.max(5, Math.min(13, Math.floor(Math.log2(frames))));
}

async function negotiate(
  subsystem: Subsystem,
  kind: "output" | "input",
  request: PortRequest,
  callback: Deno.PointerValue,
): Promise<OpenDevice> {
  const { sdl, calls, driver } = subsystem;
  const capture = kind === "input" ? 1 : 0;
  const onPulse = driver === "pulseaudio";
  const reserve = onPulse ? request.reserve ?? 0 : 0;
  const heldFrames = ({ samples, freq }: AudioSpec) =>
    Math.max(samples, Math.ceil(reserve * freq / 1000));
  const plan = (native: AudioSpec | null = null): AudioSpec => {
    const asked = specToAsk(request.format, native, driver);
    return { ...asked, samples: periodToAsk(request, asked.freq, onPulse) };
  };
  const find = async () => {
    const { listed, preferred } = await survey(subsystem, capture);
    const named = listed.find(({ name }) => name === request.device);
    const isDefault = !named && (request.device ?? preferred.name) === preferred.name;
    return { device: isDefault ? preferred : named, isDefault, none: listed.length === 0 };
  };
  const { device, isDefault, none } = await find();
  const failure = (reason: string) =>
    none
      ? new AudioError("device-not-found", `there is no audio ${kind} (${reason}). Plug one in.`)
      : new AudioError(
        "device-failed",
        `SDL2 could not open the ${kind} (${reason}). Close what holds it, or name another device.`,
      );
  const sdl3 = loadSdl3();
  // SDL3 would pretend to open a default device that is gone.
  if (sdl3 && (!device?.id || diedWithServer(device.id))) throw failure("it is not connected");

  const name = isDefault ? null : toCString(request.device!);
  const granted = new Uint8Array(SPEC_BYTES);
  let id = 0;
  const open = async (spec: AudioSpec, allowed = ALLOW_ANY_CHANGE) => {
    if (id !== 0) await calls.closeUnstarted(id);
    const packed = packSpec(spec, callback);
    const call = () => calls.SDL_OpenAudioDevice(name, capture, packed, granted, allowed);
    const buffer = heldFrames(spec) > spec.samples ? reserve : 0;
    id = await withPulseBuffer(sdl, buffer, () => withAlsaSilenced(call));
    // SDL keeps the reason on the thread that failed.
    if (id === 0) throw failure(calls === sdl ? sdlError(sdl) : "it is busy or gone");
    return unpackSpec(granted);
  };

  let spec = await open(plan(device?.spec));
  if (!formatOfSpec(spec)) {
    // Signed 8-bit or unsigned 16-bit hardware: only SDL converts to those.
    spec = await open({ ...spec, format: FLOAT_CODE }, ALLOW_ANY_CHANGE & ~ALLOW_FORMAT_CHANGE);
  }
  // sdl2-compat grants whatever is asked, but miscounts a queue that SDL3 has to convert. SDL3
  // runs no card below 44.1 kHz, and no output in mono, so we ask again for what it does run.
  const running = isCompat() && (await find()).device?.spec;
  if (running) {
    const better = plan(running);
    // A card keeps the period of its first port, and would run a queue dry that is far shorter.
    const samples = running.samples > 2 * heldFrames(better) ? running.samples : better.samples;
    const differs = (["freq", "format", "channels"] as const).some((it) => better[it] !== spec[it]);
    if (differs || samples !== spec.samples) spec = await open({ ...better, samples });
  }
  if (callback) markCallbackDevice(id, true);
  const watch = sdl3 && new LossWatch(sdl3, capture, device!.id!, isDefault, onPulse);
  return { subsystem, id, spec, delayFrames: heldFrames(spec), watch };
}

export function openDevice(
  kind: "output" | "input",
  request: PortRequest,
  callback: Deno.PointerValue = null,
): Promise<OpenDevice> {
  // Under the lock, since two threads that open at once can be given the same id.
  return withThreadLock(async () => {
    const subsystem = new Subsystem();
    try {
      return await negotiate(subsystem, kind, request, callback);
    } catch (error) {
      subsystem[Symbol.dispose]();
      throw error;
    }
  });
}

/** What SDL tells about its devices. */
import { type AudioSpec, SPEC_BYTES, unpackSpec } from "../../../ffi/sdl.ts";
import { DEFAULT_IDS, loadSdl3, physicalIds, type Sdl3 } from "../../../ffi/sdl3.ts";
import { fromCString } from "../../../ffi/strings.ts";
import { processRemovals } from "./loss_watch.ts";
import { mustNotBlock, type Subsystem } from "./subsystem.ts";

export interface SdlDevice {
  readonly name: string;
  readonly spec: AudioSpec | null;
  /** SDL3's, under sdl2-compat. */
  readonly id?: number;
}

interface Survey {
  readonly listed: SdlDevice[];
  /** The default device, which has the name of a listed one wherever SDL can tell which. */
  readonly preferred: SdlDevice;
}

/** Stands for a default that is none of the listed devices, as on ALSA. */
const UNLISTED: SdlDevice = { name: "System default", spec: null };

/** sdl2-compat does not name the default device, nor tell the period of one that runs. */
async function surveySdl3(sdl3: Sdl3, capture: number, listed: SdlDevice[]): Promise<Survey> {
  const calls = mustNotBlock() ? sdl3.nonblocking : sdl3.blocking;
  const specOf = async (id: number) => {
    const [spec, samples] = [new Int32Array(3), new Int32Array(1)];
    await calls.SDL_GetAudioDeviceFormat(id, spec, samples);
    return { format: spec[0], channels: spec[1], freq: spec[2], samples: samples[0] };
  };
  for (const [index, id] of physicalIds(sdl3, capture).slice(0, listed.length).entries()) {
    listed[index] = { name: listed[index].name, spec: await specOf(id), id };
  }
  const name = fromCString(sdl3.blocking.SDL_GetAudioDeviceName(DEFAULT_IDS[capture]));
  // SDL 3.2 does not name it either, which leaves only its format to go by.
  const spec = JSON.stringify(await specOf(DEFAULT_IDS[capture]));
  const preferred = listed.find((it) => name ? it.name === name : JSON.stringify(it.spec) === spec);
  return { listed, preferred: preferred ?? UNLISTED };
}

/** Call it under the thread lock, since a name lasts only until any thread counts the devices. */
export async function survey({ sdl, calls }: Subsystem, capture: number): Promise<Survey> {
  const sdl3 = loadSdl3();
  if (sdl3) await processRemovals(sdl3);
  const listed: SdlDevice[] = [];
  const spec = new Uint8Array(SPEC_BYTES);
  const count = await calls.SDL_GetNumAudioDevices(capture);
  for (let index = 0; index < count; index++) {
    const known = !sdl3 && await calls.SDL_GetAudioDeviceSpec?.(index, capture, spec) === 0;
    const name = fromCString(await calls.SDL_GetAudioDeviceName(index, capture));
    listed.push({ name, spec: known ? unpackSpec(spec) : null });
  }
  if (sdl3) return surveySdl3(sdl3, capture, listed);

  const nameOut = new BigUint64Array(1);
  if (await calls.SDL_GetDefaultAudioInfo?.(nameOut, spec, capture) !== 0) {
    return { listed, preferred: listed.length === 1 ? listed[0] : UNLISTED };
  }
  const pointer = Deno.UnsafePointer.create(nameOut[0]);
  const name = fromCString(pointer) || UNLISTED.name;
  sdl.SDL_free(pointer);
  return { listed, preferred: { name, spec: unpackSpec(spec) } };
}

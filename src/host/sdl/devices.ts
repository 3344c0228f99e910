/** What SDL tells about devices that are not open. */
import { type AudioSpec, type Sdl, SPEC_BYTES, unpackSpec } from "../../../ffi/sdl.ts";
import { withThreadLock } from "../../../ffi/shared_state.ts";
import { fromCString } from "../../../ffi/strings.ts";

export interface SdlDevice {
  readonly name: string;
  readonly spec: AudioSpec | null;
}

/** Under the lock, since a name lasts only until any thread counts the devices again. */
export function listedDevices(sdl: Sdl, capture: number): SdlDevice[] {
  return withThreadLock(() => {
    const length = Math.max(0, sdl.SDL_GetNumAudioDevices(capture));
    return Array.from({ length }, (_, index) => {
      const spec = new Uint8Array(SPEC_BYTES);
      const known = sdl.SDL_GetAudioDeviceSpec?.(index, capture, spec) === 0;
      const name = fromCString(sdl.SDL_GetAudioDeviceName(index, capture));
      return { name, spec: known ? unpackSpec(spec) : null };
    });
  });
}

/** Where SDL cannot tell, a device that is the only one is taken for the default. */
export function defaultDevice(sdl: Sdl, capture: number): SdlDevice | null {
  const nameOut = new BigUint64Array(1);
  const spec = new Uint8Array(SPEC_BYTES);
  if (sdl.SDL_GetDefaultAudioInfo?.(nameOut, spec, capture) !== 0) {
    const listed = listedDevices(sdl, capture);
    return listed.length === 1 ? listed[0] : null;
  }
  const pointer = Deno.UnsafePointer.create(nameOut[0]);
  const name = fromCString(pointer);
  sdl.SDL_free(pointer);
  return { name, spec: unpackSpec(spec) };
}

/** What only the SDL3 beneath sdl2-compat can tell, as SDL3's `SDL_audio.h` declares it. */
import { type Library, openLibrary, SYSTEM } from "./library.ts";
import {
  type Awaitable,
  isCompat,
  loadSdl,
  MAC_FOLDERS,
  openNonblocking,
  searchAt,
} from "./sdl.ts";

const SYMBOLS = {
  SDL_GetVersion: { parameters: [], result: "i32" },
  SDL_WasInit: { parameters: ["u32"], result: "u32" },
  SDL_free: { parameters: ["pointer"], result: "void" },
  SDL_GetAudioPlaybackDevices: { parameters: ["buffer"], result: "pointer" },
  SDL_GetAudioRecordingDevices: { parameters: ["buffer"], result: "pointer" },
  SDL_GetAudioDeviceName: { parameters: ["u32"], result: "pointer" },
  // Only these two take a device's lock.
  SDL_GetAudioDeviceFormat: { parameters: ["u32", "buffer", "buffer"], result: "bool" },
  SDL_PumpEvents: { parameters: [], result: "void" },
} as const;

/** The ids that stand for the default output and the default input. */
export const DEFAULT_IDS = [0xffffffff, 0xfffffffe];

export interface Sdl3 {
  readonly blocking: Library<typeof SYMBOLS>["symbols"];
  readonly nonblocking: Awaitable<Sdl3["blocking"]>;
}

let library: Sdl3 | null | undefined;

function load(): Sdl3 | null {
  if (!isCompat()) return null;
  // Linux and Windows find a library that is in memory by its name. macOS needs its path.
  const folders = [loadSdl().path.replace(/[^/]*$/, ""), ...MAC_FOLDERS];
  const darwin = folders.map((folder) => `${folder}libSDL3.0.dylib`);
  const search = searchAt(
    "SDL3",
    { linux: ["libSDL3.so.0"], windows: ["SDL3.dll"], darwin }[SYSTEM],
  );
  try {
    const blocking = openLibrary(search, SYMBOLS).symbols;
    // Another copy than sdl2-compat's has not been started, and knows no device.
    if (blocking.SDL_WasInit(0) === 0) return null;
    return { blocking, nonblocking: openNonblocking(search, SYMBOLS) };
  } catch {
    return null;
  }
}

/** Call it once SDL's audio runs. It gives `null` on SDL2 itself, or if SDL3 is out of reach. */
export function loadSdl3(): Sdl3 | null {
  return library === undefined ? library = load() : library;
}

/** The devices that still work, in the order that sdl2-compat lists them. */
export function physicalIds({ blocking }: Sdl3, capture: number): number[] {
  const count = new Int32Array(1);
  const list = blocking[`SDL_GetAudio${capture ? "Recording" : "Playback"}Devices`](count);
  const view = list && new Deno.UnsafePointerView(list);
  const ids = Array.from({ length: count[0] }, (_, index) => view!.getUint32(4 * index));
  blocking.SDL_free(list);
  return ids;
}

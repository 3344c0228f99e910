/** SDL2's audio calls and `SDL_AudioSpec`, as `SDL_audio.h` declares them for 64-bit systems. */
import {
  type Library,
  type LibrarySearch,
  openLibrary,
  pathFromEnv,
  preloadLibrary,
  readEnv,
  SYSTEM,
} from "./library.ts";

const SYMBOLS = {
  SDL_GetVersion: { parameters: ["buffer"], result: "void" },
  SDL_GetError: { parameters: [], result: "pointer" },
  SDL_SetHint: { parameters: ["buffer", "buffer"], result: "i32" },
  SDL_InitSubSystem: { parameters: ["u32"], result: "i32" },
  SDL_QuitSubSystem: { parameters: ["u32"], result: "void" },
  SDL_WasInit: { parameters: ["u32"], result: "u32" },
  // The C library's, found through SDL's own dependencies. SDL2 cannot remove a variable, and
  // sdl2-compat reads from a copy of the environment.
  getenv: { parameters: ["buffer"], result: "pointer", optional: true },
  setenv: { parameters: ["buffer", "buffer", "i32"], result: "i32", optional: true },
  unsetenv: { parameters: ["buffer"], result: "i32", optional: true },
  SDL_free: { parameters: ["pointer"], result: "void" },
  SDL_GetCurrentAudioDriver: { parameters: [], result: "pointer" },
  SDL_GetNumAudioDevices: { parameters: ["i32"], result: "i32" },
  SDL_GetAudioDeviceName: { parameters: ["i32", "i32"], result: "pointer" },
  // Since 2.0.16 and 2.24.0.
  SDL_GetAudioDeviceSpec: { parameters: ["i32", "i32", "buffer"], result: "i32", optional: true },
  SDL_GetDefaultAudioInfo: {
    parameters: ["buffer", "buffer", "i32"],
    result: "i32",
    optional: true,
  },
  // Blocking, because SDL_GetError only has the reason on the thread that failed.
  SDL_OpenAudioDevice: { parameters: ["buffer", "i32", "buffer", "buffer", "i32"], result: "u32" },
  SDL_GetAudioDeviceStatus: { parameters: ["u32"], result: "i32" },
  SDL_QueueAudio: { parameters: ["u32", "buffer", "u32"], result: "i32" },
  SDL_DequeueAudio: { parameters: ["u32", "buffer", "u32"], result: "u32" },
  SDL_GetQueuedAudioSize: { parameters: ["u32"], result: "u32" },
  SDL_ClearQueuedAudio: { parameters: ["u32"], result: "void" },
  SDL_LockAudioDevice: { parameters: ["u32"], result: "void" },
  SDL_UnlockAudioDevice: { parameters: ["u32"], result: "void" },
  // These wait for SDL's audio thread, which may itself be waiting for our callback to run.
  SDL_PauseAudioDevice: { parameters: ["u32", "i32"], result: "void", nonblocking: true },
  SDL_CloseAudioDevice: { parameters: ["u32"], result: "void", nonblocking: true },
  closeUnstarted: { name: "SDL_CloseAudioDevice", parameters: ["u32"], result: "void" },
  // A view of the callback's buffer would be an allocation in every period.
  copyToNative: { name: "SDL_memcpy", parameters: ["pointer", "buffer", "usize"], result: "void" },
  copyFromNative: {
    name: "SDL_memcpy",
    parameters: ["buffer", "pointer", "usize"],
    result: "void",
  },
} as const;

export type Sdl = Library<typeof SYMBOLS>["symbols"];

export const AUDIO_CALLBACK = {
  parameters: ["pointer", "pointer", "i32"],
  result: "void",
} as const;
export const INIT_AUDIO = 0x10;
export const INIT_EVENTS = 0x4000;
export const ALLOW_FORMAT_CHANGE = 2;
export const ALLOW_ANY_CHANGE = 0xf;
export const STATUS_STOPPED = 0;
export const STATUS_PLAYING = 1;

/** Where package managers put libraries on macOS, whose loader does not look there. */
export const MAC_FOLDERS = ["/opt/homebrew/lib/", "/usr/local/lib/", "/opt/local/lib/", ""];

const FILE_NAMES = {
  linux: ["libSDL2-2.0.so.0", "libSDL2.so"],
  darwin: ["libSDL2-2.0.0.dylib", "libSDL2.dylib"],
  windows: ["SDL2.dll"],
};

let library: Library<typeof SYMBOLS> | undefined;
let nonblocking: Awaitable<Sdl> | undefined;

function search(): LibrarySearch {
  // deno_sdl2 takes this for a folder. The name of a file works too.
  const shared = readEnv("DENO_SDL2_PATH");
  return {
    name: "SDL2",
    overrides: {
      AUDIOPIPE_SDL2_PATH: pathFromEnv("AUDIOPIPE_SDL2_PATH"),
      DENO_SDL2_PATH: shared === undefined
        ? undefined
        : [...FILE_NAMES[SYSTEM].map((name) => `${shared}/${name}`), shared],
    },
    paths: {
      ...FILE_NAMES,
      darwin: MAC_FOLDERS.flatMap((folder) => FILE_NAMES.darwin.map((name) => folder + name)),
    },
    install: {
      linux: "sudo apt install libsdl2-2.0-0",
      darwin: "brew install sdl2",
      windows: "put SDL2.dll from libsdl.org in a folder on PATH",
    },
  };
}

export function loadSdl(): Library<typeof SYMBOLS> {
  return library ??= openLibrary(search(), SYMBOLS);
}

/** Functions that either block or run on another thread, so that each call must be awaited. */
export type Awaitable<T> = {
  [K in keyof T]: T[K] extends infer F
    ? F extends (...args: infer A) => infer R ? (...args: A) => R | Promise<Awaited<R>> : F
    : never;
};

/** A library's functions once more, each to be run on another thread. */
export function openNonblocking<S extends Deno.ForeignLibraryInterface>(
  search: LibrarySearch,
  symbols: S,
): Awaitable<Library<S>["symbols"]> {
  const entries = Object.entries(symbols).map(([key, it]) => [key, { ...it, nonblocking: true }]);
  return openLibrary(search, Object.fromEntries(entries)).symbols as never;
}

export function nonblockingSdl(): Awaitable<Sdl> {
  return nonblocking ??= openNonblocking(searchAt("SDL2", [loadSdl().path]), SYMBOLS);
}

/** For a library that is already in memory, so that nobody needs to be told how to install it. */
export function searchAt(name: string, paths: string[]): LibrarySearch {
  return { ...search(), name, overrides: { paths } };
}

export function sdlVersion(): Uint8Array {
  const version = new Uint8Array(3);
  loadSdl().symbols.SDL_GetVersion(version);
  return version;
}

/** sdl2-compat is SDL2's API on SDL3. It numbers its releases from 2.x.50, which SDL2 never does. */
export function isCompat(): boolean {
  return sdlVersion()[2] >= 50;
}

export function preloadSdl(): void {
  if (!library) preloadLibrary(search());
}

export interface AudioSpec {
  readonly freq: number;
  readonly format: number;
  readonly channels: number;
  /** Frames in a period. */
  readonly samples: number;
}

export const SPEC_BYTES = 32;

export function packSpec(spec: AudioSpec, callback: Deno.PointerValue): Uint8Array<ArrayBuffer> {
  const buffer = new ArrayBuffer(SPEC_BYTES);
  new Int32Array(buffer)[0] = spec.freq;
  new Uint16Array(buffer)[2] = spec.format;
  new Uint8Array(buffer)[6] = spec.channels;
  new Uint16Array(buffer)[4] = spec.samples;
  new BigUint64Array(buffer)[2] = Deno.UnsafePointer.value(callback);
  return new Uint8Array(buffer);
}

export function unpackSpec(bytes: Uint8Array): AudioSpec {
  const shorts = new Uint16Array(bytes.buffer);
  const freq = new Int32Array(bytes.buffer)[0];
  return { freq, format: shorts[2], channels: bytes[6], samples: shorts[4] };
}

/** OpenAL's calls and constants, from `al.h`, `alc.h` and `alext.h`. */
import { type Library, openLibrary, pathFromEnv } from "./library.ts";

const SYMBOLS = {
  alcGetString: { parameters: ["pointer", "i32"], result: "pointer" },
  alcGetIntegerv: { parameters: ["pointer", "i32", "i32", "buffer"], result: "void" },
  alcOpenDevice: { parameters: ["buffer"], result: "pointer" },
  alcCloseDevice: { parameters: ["pointer"], result: "u8", nonblocking: true },
  alcCreateContext: { parameters: ["pointer", "buffer"], result: "pointer" },
  alcDestroyContext: { parameters: ["pointer"], result: "void" },
  // OpenAL Soft's. The standard call would switch the context of every other thread too.
  alcSetThreadContext: { parameters: ["pointer"], result: "u8" },
  alcGetThreadContext: { parameters: [], result: "pointer" },
  alcCaptureOpenDevice: { parameters: ["buffer", "u32", "i32", "i32"], result: "pointer" },
  alcCaptureCloseDevice: { parameters: ["pointer"], result: "u8", nonblocking: true },
  alcCaptureStart: { parameters: ["pointer"], result: "void" },
  alcCaptureSamples: { parameters: ["pointer", "buffer", "i32"], result: "void" },
  alGenSources: { parameters: ["i32", "buffer"], result: "void" },
  alDeleteSources: { parameters: ["i32", "buffer"], result: "void" },
  alGenBuffers: { parameters: ["i32", "buffer"], result: "void" },
  alDeleteBuffers: { parameters: ["i32", "buffer"], result: "void" },
  alBufferData: { parameters: ["u32", "i32", "buffer", "i32", "i32"], result: "void" },
  alSourcei: { parameters: ["u32", "i32", "i32"], result: "void" },
  alGetSourcei: { parameters: ["u32", "i32", "buffer"], result: "void" },
  alSourceQueueBuffers: { parameters: ["u32", "i32", "buffer"], result: "void" },
  alSourceUnqueueBuffers: { parameters: ["u32", "i32", "buffer"], result: "void" },
  alSourcePlay: { parameters: ["u32"], result: "void" },
  alSourcePause: { parameters: ["u32"], result: "void" },
  alSourceStop: { parameters: ["u32"], result: "void" },
} as const;

export type OpenAl = Library<typeof SYMBOLS>["symbols"];

export const AL = {
  SOURCE_STATE: 0x1010,
  PLAYING: 0x1012,
  STOPPED: 0x1014,
  BUFFERS_PROCESSED: 0x1016,
  SAMPLE_OFFSET: 0x1025,
  DIRECT_CHANNELS_SOFT: 0x1033,
  FORMAT_MONO_FLOAT32: 0x10010,
  FORMAT_STEREO_FLOAT32: 0x10011,
  FORMAT_51CHN32: 0x120c,
} as const;

export const ALC = {
  CAPTURE_DEVICE_SPECIFIER: 0x310,
  CAPTURE_DEFAULT_DEVICE_SPECIFIER: 0x311,
  CAPTURE_SAMPLES: 0x312,
  CONNECTED: 0x313,
  MAJOR_VERSION: 0x1000,
  MINOR_VERSION: 0x1001,
  FREQUENCY: 0x1007,
  REFRESH: 0x1008,
  DEFAULT_ALL_DEVICES_SPECIFIER: 0x1012,
  ALL_DEVICES_SPECIFIER: 0x1013,
  HRTF_SOFT: 0x1992,
  OUTPUT_LIMITER_SOFT: 0x199a,
} as const;

let library: Library<typeof SYMBOLS> | undefined;

export function loadOpenAl(): Library<typeof SYMBOLS> {
  return library ??= openLibrary({
    name: "OpenAL Soft",
    overrides: { AUDIOPIPE_OPENAL_PATH: pathFromEnv("AUDIOPIPE_OPENAL_PATH") },
    paths: {
      linux: ["libopenal.so.1", "libopenal.so"],
      darwin: ["/opt/homebrew/opt/openal-soft/lib/", "/usr/local/opt/openal-soft/lib/", ""]
        .map((folder) => `${folder}libopenal.1.dylib`),
      windows: ["soft_oal.dll", "OpenAL32.dll"],
    },
    install: {
      linux: "sudo apt install libopenal1",
      darwin: "brew install openal-soft",
      windows: "put soft_oal.dll from openal-soft.org in a folder on PATH",
    },
  }, SYMBOLS);
}

const integer = new Int32Array(1);

export function deviceInteger(al: OpenAl, device: Deno.PointerValue, name: number): number {
  integer[0] = 0;
  al.alcGetIntegerv(device, name, 1, integer);
  return integer[0];
}

export function sourceInteger(al: OpenAl, source: number, name: number): number {
  al.alGetSourcei(source, name, integer);
  return integer[0];
}

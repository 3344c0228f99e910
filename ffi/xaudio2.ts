/** XAudio2 2.9, from <xaudio2.h>. All of its structs are packed. */
import { RELEASE } from "./com.ts";
import { windowsLibrary } from "./win32.ts";

export const loadXAudio2 = windowsLibrary("XAudio2", "xaudio2_9.dll", {
  XAudio2Create: { parameters: ["buffer", "u32", "u32"], result: "i32" },
});

export const XAUDIO2 = {
  /** The default processor, in the form that every version of Windows 10 takes. */
  Processor1: 0x1,
  AudioCategory_Other: 0,
  XAUDIO2_VOICE_NOPITCH: 0x2,
  XAUDIO2_VOICE_NOSRC: 0x4,
  XAUDIO2_MAX_QUEUED_BUFFERS: 64,
  XAUDIO2_MAX_SAMPLE_RATE: 200_000,
  /** Its passes in a second. */
  XAUDIO2_QUANTUM_DENOMINATOR: 100,
} as const;

export const XAUDIO2_BUFFER = { AudioBytes: 4, pAudioData: 8, bytes: 44 } as const;
export const XAUDIO2_VOICE_STATE = { BuffersQueued: 8, SamplesPlayed: 12, bytes: 20 } as const;
export const XAUDIO2_PERFORMANCE_DATA = { CurrentLatencyInSamples: 28, bytes: 64 } as const;

export const IXAudio2 = {
  name: "IXAudio2",
  methods: {
    Release: RELEASE,
    CreateSourceVoice: {
      slot: 5,
      parameters: ["buffer", "buffer", "u32", "f32", "pointer", "pointer", "pointer"],
    },
    CreateMasteringVoice: {
      slot: 7,
      parameters: ["buffer", "u32", "u32", "u32", "buffer", "pointer", "i32"],
    },
    GetPerformanceData: { slot: 11, parameters: ["buffer"], result: "void" },
  },
} as const;

const DestroyVoice = { slot: 18, parameters: [], result: "void" } as const;

export const IXAudio2MasteringVoice = {
  name: "IXAudio2MasteringVoice",
  freedBy: "DestroyVoice",
  methods: { DestroyVoice },
} as const;

export const IXAudio2SourceVoice = {
  name: "IXAudio2SourceVoice",
  freedBy: "DestroyVoice",
  methods: {
    DestroyVoice,
    Start: { slot: 19, parameters: ["u32", "u32"] },
    SubmitSourceBuffer: { slot: 21, parameters: ["buffer", "pointer"] },
    GetState: { slot: 25, parameters: ["buffer", "u32"], result: "void" },
  },
} as const;

/** OpenAL Soft mixing into memory, through its loopback device. The constants are from `alext.h`. */
import { AL, ALC, loadOpenAl } from "../ffi/openal.ts";

const [PITCH, POSITION, LOOPING, BUFFER, GAIN] = [0x1003, 0x1004, 0x1007, 0x1009, 0x100a];
const [NUM_RESAMPLERS, DEFAULT_RESAMPLER, RESAMPLER, RESAMPLER_NAME] = [
  0x1210,
  0x1211,
  0x1212,
  0x1213,
];
const [FORMAT_CHANNELS, STEREO, FORMAT_TYPE, FLOAT] = [0x1990, 0x1501, 0x1991, 0x1406];
const MONO_SOURCES = 0x1010;

const SYMBOLS = {
  alcLoopbackOpenDeviceSOFT: { parameters: ["pointer"], result: "pointer" },
  alcRenderSamplesSOFT: { parameters: ["pointer", "buffer", "i32"], result: "void" },
  alGetStringiSOFT: { parameters: ["i32", "i32"], result: "pointer" },
  alGetInteger: { parameters: ["i32"], result: "i32" },
  alGetError: { parameters: [], result: "i32" },
  alSourcef: { parameters: ["u32", "i32", "f32"], result: "void" },
  alSource3f: { parameters: ["u32", "i32", "f32", "f32", "f32"], result: "void" },
} as const;

/** Voices that loop, mixed to stereo floats at 48 kHz. */
export interface LoopMixer extends AsyncDisposable {
  /** `samples` are at 44.1 kHz. */
  add(samples: Float32Array<ArrayBuffer>, channels: number, voices: LoopVoice[]): unknown;
  render(period: Float32Array<ArrayBuffer>): void;
}

export interface LoopVoice {
  gain: number;
  pan: number;
  rate: number;
}

/** With no `resampler`, it uses its default. */
export function openLoopback(resampler?: string): LoopMixer & { resampler: string } {
  const { path, symbols: al } = loadOpenAl();
  const library = Deno.dlopen(path, SYMBOLS);
  const soft = library.symbols;
  const device = soft.alcLoopbackOpenDeviceSOFT(null);
  const format = [ALC.FREQUENCY, 48000, FORMAT_CHANNELS, STEREO, FORMAT_TYPE, FLOAT];
  const attributes = [...format, MONO_SOURCES, 256, ALC.OUTPUT_LIMITER_SOFT, 1, 0];
  const context = al.alcCreateContext(device, Int32Array.from(attributes));
  al.alcSetThreadContext(context);
  const names = Array.from(
    { length: soft.alGetInteger(NUM_RESAMPLERS) },
    (_, i) => Deno.UnsafePointerView.getCString(soft.alGetStringiSOFT(RESAMPLER_NAME, i)!),
  );
  const choice = resampler ? names.indexOf(resampler) : soft.alGetInteger(DEFAULT_RESAMPLER);
  if (choice < 0) throw new Error(`OpenAL has no ${resampler}, only ${names.join(", ")}`);
  return {
    resampler: names[choice],
    add(samples, channels, voices) {
      al.alcSetThreadContext(context);
      const [buffer, sources] = [new Uint32Array(1), new Uint32Array(voices.length)];
      const kind = channels === 1 ? AL.FORMAT_MONO_FLOAT32 : AL.FORMAT_STEREO_FLOAT32;
      al.alGenBuffers(1, buffer);
      al.alBufferData(buffer[0], kind, samples, samples.byteLength, 44100);
      al.alGenSources(voices.length, sources);
      voices.forEach(({ gain, pan, rate }, i) => {
        al.alSourcei(sources[i], BUFFER, buffer[0]);
        al.alSourcei(sources[i], LOOPING, 1);
        al.alSourcei(sources[i], RESAMPLER, choice);
        soft.alSourcef(sources[i], GAIN, gain);
        soft.alSourcef(sources[i], PITCH, rate);
        soft.alSource3f(sources[i], POSITION, pan, 0, -Math.sqrt(1 - pan * pan));
        al.alSourcePlay(sources[i]);
      });
      if (soft.alGetError() !== 0) throw new Error("OpenAL refused a voice");
    },
    render: (period) => soft.alcRenderSamplesSOFT(device, period, period.length / 2),
    async [Symbol.asyncDispose]() {
      al.alcSetThreadContext(null);
      al.alcDestroyContext(context);
      await al.alcCloseDevice(device);
      library.close();
    },
  };
}

/**
 * Each call converts one block through `PcmConverter`, with its checks and its copies into and out
 * of wasm memory. soxr runs through FFI at its default quality, HQ, on the same interleaved floats;
 * the JavaScript loops work on aligned typed arrays. Signal-to-noise is the worst of 380 tones, and
 * counts every difference from the ideal sine, gain and timing included. The ratio to soxr depends
 * on what else the host runs, and lay between 0.67 and 0.80 in four runs.
 */
import { PcmConverter } from "../src/pcm/converter.ts";
import type { AudioFormatInit } from "../src/pcm/format.ts";
import { Resampler } from "../src/pcm/resampler.ts";
import { openLibrary } from "../ffi/library.ts";
import { measure, race } from "./harness.ts";

const CD: AudioFormatInit = { sampleRate: 44100, channels: 2, sampleFormat: "f32" };
const F32: AudioFormatInit = { ...CD, sampleRate: 48000 };
const S16: AudioFormatInit = { ...F32, sampleFormat: "s16", byteOrder: "little" };
const BLOCK_FRAMES = 441;

const tone = (cycles: number, frame: number) => Math.sin(2 * Math.PI * cycles * frame);
const stereoTone = (cycles: number, frames: number) =>
  Float32Array.from({ length: frames * 2 }, (_, i) => tone(cycles, i >> 1));
const bytesOf = (samples: ArrayBufferView) => new Uint8Array(samples.buffer);

const soxr = openLibrary({
  name: "soxr",
  overrides: {},
  paths: {
    linux: ["libsoxr.so.0"],
    darwin: ["libsoxr.0.dylib", "/opt/homebrew/lib/libsoxr.0.dylib"],
    windows: ["soxr.dll"],
  },
  install: {
    linux: "sudo apt install libsoxr0",
    darwin: "brew install libsoxr",
    windows: "vcpkg install soxr",
  },
}, {
  soxr_create: {
    parameters: ["f64", "f64", "u32", "pointer", "pointer", "pointer", "pointer"],
    result: "pointer",
  },
  soxr_process: {
    parameters: ["pointer", "buffer", "usize", "pointer", "buffer", "usize", "buffer"],
    result: "pointer",
  },
}).symbols;

/** Each of these resamples one block a call, and returns the number of frames that came out. */
function ourResampler(block: Float32Array): () => number {
  const converter = new PcmConverter(CD, F32);
  const output = new Uint8Array(converter.maxOutputBytes(block.byteLength));
  return () => converter.convert(block, output) / 8;
}

function soxrResampler(block: Float32Array<ArrayBuffer>): () => number {
  const state = soxr.soxr_create(44100, 48000, 2, null, null, null, null);
  const output = new Float32Array(4096 * 2);
  const made = new Uint32Array(2);
  const frames = BigInt(BLOCK_FRAMES);
  return () => {
    const error = soxr.soxr_process(state, block, frames, null, output, 4096n, made);
    if (error !== null) throw new Error(Deno.UnsafePointerView.getCString(error));
    return made[0];
  };
}

const block = stereoTone(1000 / 44100, BLOCK_FRAMES);
race({
  work: "Resample 44.1 → 48 kHz stereo, a 10 ms block",
  baseline: "soxr HQ",
  target: { atMost: 0.7 },
  ours: ourResampler(block),
  theirs: soxrResampler(block),
});

function mostMillisecondsHeld(resample: () => number): number {
  let held = 0, most = 0;
  for (let i = 0; i < 200; i++) most = Math.max(most, held += 480 - resample());
  return most / 48;
}

function signalToNoise(hertz: number): number {
  const converter = new PcmConverter(CD, F32);
  const input = stereoTone(hertz / 44100, 10 * BLOCK_FRAMES);
  const output = new Float32Array(converter.maxOutputBytes(input.byteLength) / 4);
  const samples = converter.convert(input, bytesOf(output)) / 4;
  let signal = 0, noise = 0;
  for (let i = 4 * converter.delayFrames; i < samples; i++) {
    const ideal = tone(hertz / 48000, i >> 1);
    signal += ideal ** 2;
    noise += (output[i] - ideal) ** 2;
  }
  return 10 * Math.log10(signal / noise);
}

measure("Resampler quality and delay", () => {
  const held = { unit: "ms", ours: mostMillisecondsHeld(ourResampler(block)) };
  const work = "Resample 44.1 → 48 kHz, sound held back";
  return [
    {
      work: "Resample 44.1 → 48 kHz, signal to noise up to 19 kHz",
      unit: "dB",
      ours: Math.min(...Array.from({ length: 380 }, (_, i) => signalToNoise(50 * (i + 1)))),
      baseline: "limit",
      theirs: 125,
      target: { atLeast: 1 },
    },
    { work, ...held, baseline: "limit", theirs: 1.5, target: { atMost: 1 } },
    { work, ...held, baseline: "soxr HQ", theirs: mostMillisecondsHeld(soxrResampler(block)) },
  ];
});

const floats = stereoTone(0.01, 960);
const integers = Int16Array.from(floats, (sample) => sample * 32767);

function swapLoop(input: Int16Array, output: Int16Array): void {
  for (let i = 0; i < input.length; i++) output[i] = input[i] << 8 | input[i] >> 8 & 0xff;
}

function toFloatLoop(input: Int16Array, output: Float32Array): void {
  for (let i = 0; i < input.length; i++) output[i] = input[i] / 32768;
}

function toIntegerLoop(input: Float32Array, output: Int16Array): void {
  for (let i = 0; i < input.length; i++) {
    const sample = input[i] * 32768;
    output[i] = sample >= 32767 ? 32767 : sample <= -32768 ? -32768 : Math.round(sample);
  }
}

function raceLoop<Input extends ArrayBufferView, Output extends ArrayBufferView>(
  work: string,
  converter: PcmConverter,
  loop: (input: Input, output: Output) => void,
  input: Input,
  output: Output,
): void {
  const [inputBytes, outputBytes] = [bytesOf(input), bytesOf(output)];
  race({
    work: `${work}, 20 ms of 48 kHz stereo`,
    baseline: "a JavaScript loop",
    target: { atMost: 1 / 3 },
    ours: () => converter.convert(inputBytes, outputBytes),
    theirs: () => loop(input, output),
  });
}

const swapper = new PcmConverter(S16, { ...S16, byteOrder: "big" });
raceLoop("Byte swap of s16", swapper, swapLoop, integers, integers.slice());
raceLoop("s16 → f32", new PcmConverter(S16, F32), toFloatLoop, integers, floats.slice());
raceLoop("f32 → s16", new PcmConverter(F32, S16), toIntegerLoop, floats, integers.slice());

const voice = floats.slice(0, 960);

/** Leaves the resampler between two frames, as it is once it has followed any drift. */
function driftFollower(speed: number): () => number {
  const resampler = new Resampler({
    channels: 1,
    fromRate: 48000,
    toRate: 48000,
    adjustable: true,
  });
  const output = new Float32Array(resampler.maxOutputFrames(voice.length));
  resampler.speed = 1.0003;
  resampler.process(voice, output);
  resampler.speed = speed;
  return () => resampler.process(voice, output);
}

race({
  work: "Follow 500 ppm of drift, 20 ms of 48 kHz mono",
  baseline: "the same at speed 1",
  ours: driftFollower(1.0005),
  theirs: driftFollower(1),
});

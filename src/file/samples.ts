/** Whole sounds as arrays of numbers. */
import { checkBytes, checkInteger, checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import {
  type AudioFormat,
  type AudioFormatInit,
  MAX_CHANNELS,
  MAX_SAMPLE_RATE,
  MIN_SAMPLE_RATE,
  NATIVE_ORDER,
} from "../pcm/format.ts";
import type { AudioFile } from "./audio_file.ts";
import { openAudio, type OpenAudioOptions } from "./open_audio.ts";
import { bulkReads } from "./open_file.ts";
import type { AudioSource } from "./open_source.ts";
import { saveAudio, type SaveAudioOptions } from "./save_audio.ts";

/** Options of {@linkcode loadSamples}. */
export interface LoadSamplesOptions extends Omit<OpenAudioOptions, "as"> {
  /** The rate that you want, whatever the file has. */
  readonly sampleRate: number;
  /** The channels that you want. With 1, the file's are mixed down. */
  readonly channels: number;
  /** Refuses a sound of more milliseconds than this. More than 1 GiB of samples is always refused. */
  readonly maxDuration?: number;
}

/** Options of {@linkcode saveSamples}. */
export interface SaveSamplesOptions extends Omit<SaveAudioOptions, "format" | "live" | "duration"> {
  /** The rate of the samples. */
  readonly sampleRate: number;
  /** How many channels take turns in the samples. */
  readonly channels: number;
}

/** 1 GiB, which is over four hours at 16 kHz in mono. A radio would otherwise fill the memory. */
const MAX_SAMPLES = 2 ** 28;
/** Saving in pieces of this size keeps converted copies small, and lets a signal in between. */
const PIECE_SAMPLES = 2 ** 16;

const SHAPE_KEYS = ["sampleRate", "channels"];
const SHAPE_EXAMPLE = "{ sampleRate: 16000, channels: 1 }";
const LOAD_KEYS = ["maxDuration", "raw", "strict", "followLists", "onWarning", "onTags", "signal"];
const SAVE_KEYS = ["type", "as", "opus", "tags", "overwrite", "onProgress", "signal"];

/** With no layout, so that a file in as many channels keeps its own. */
function floatsOf(sampleRate: number, channels: number): AudioFormatInit {
  return {
    sampleRate: checkInteger("sampleRate", sampleRate, MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
    channels: checkInteger("channels", channels, 1, MAX_CHANNELS),
    sampleFormat: "f32",
    byteOrder: NATIVE_ORDER,
  };
}

function tooLong(maxFrames: number, { sampleRate }: AudioFormat, isOurs: boolean): AudioError {
  const limit = isOurs ? "fill the 1 GiB that loadSamples holds" : "maxDuration allows";
  return new AudioError(
    "limit-exceeded",
    `the sound is longer than the ${Math.floor(maxFrames * 1000 / sampleRate)} ms that ${limit}. ` +
      "Read it in pieces with openAudio.",
  );
}

async function readAll(file: AudioFile, maxDuration: number): Promise<Float32Array<ArrayBuffer>> {
  const { format, frames } = file;
  const { channels } = format;
  const allowedFrames = Math.round(maxDuration * format.sampleRate / 1000);
  const maxFrames = Math.min(allowedFrames, Math.floor(MAX_SAMPLES / channels));
  const refusal = () => tooLong(maxFrames, format, maxFrames < allowedFrames);
  if (frames !== null && frames > maxFrames) throw refusal();

  let samples = new Float32Array((frames ?? 0) * channels);
  let length = 0;
  bulkReads.get(file.readable)?.();
  const reader = file.readable.getReader();
  for (let next; !(next = await reader.read()).done;) {
    const { buffer, byteOffset, byteLength } = next.value;
    const end = length + byteLength / Float32Array.BYTES_PER_ELEMENT;
    if (end > maxFrames * channels) throw refusal();
    if (end > samples.length) {
      const larger = new Float32Array(Math.min(2 * end, maxFrames * channels));
      larger.set(samples);
      samples = larger;
    }
    samples.set(new Float32Array(buffer, byteOffset, end - length), length);
    length = end;
  }
  // Not a view, since callers pass on `samples.buffer`.
  return length === samples.length ? samples : samples.slice(0, length);
}

/**
 * Loads all of anything that `openAudio` reads as interleaved floats, with full scale at ±1, at the
 * rate and in the channels that you ask for.
 *
 * Rejects with the errors of `openAudio`, and with `limit-exceeded` for more than `maxDuration` or
 * 1 GiB of samples: at once if the file states its length.
 *
 * @example
 * ```ts
 * import { loadSamples, saveSamples } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const path = `${await Deno.makeTempDir()}/second.flac`;
 * await saveSamples(path, new Float32Array(2 * 44100), { sampleRate: 44100, channels: 2 });
 * const samples = await loadSamples(path, { sampleRate: 16000, channels: 1 });
 * assert.equal(samples.length, 16000);
 * ```
 */
export async function loadSamples(
  source: AudioSource,
  options: LoadSamplesOptions,
): Promise<Float32Array<ArrayBuffer>> {
  checkKeys("loadSamples", options, [...SHAPE_KEYS, ...LOAD_KEYS], SHAPE_EXAMPLE);
  const { sampleRate, channels, maxDuration = Infinity, ...reading } = options;
  checkNumber("maxDuration", maxDuration, 0, Infinity);
  const file = await openAudio(source, { ...reading, as: floatsOf(sampleRate, channels) });
  try {
    return await readAll(file, maxDuration);
  } finally {
    await file.close();
  }
}

/**
 * Saves interleaved floats as WAV, FLAC, Ogg Opus or raw. The file appears whole or not at all, and
 * replaces another only with `overwrite`. WAV keeps the floats, unless `as` asks for something else.
 *
 * Rejects with the errors of `saveAudio`.
 *
 * @example
 * ```ts
 * import { saveSamples } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const path = `${await Deno.makeTempDir()}/beep.wav`;
 * const beep = Float32Array.from({ length: 8000 }, (_, i) => 0.2 * Math.sin(i / 6));
 * const options = { sampleRate: 16000, channels: 1, as: { sampleFormat: "s16" } } as const;
 * await saveSamples(path, beep, options);
 * await assert.rejects(saveSamples(path, beep, options), { code: "already-exists" });
 * ```
 */
export async function saveSamples(
  destination: string | URL | WritableStream<Uint8Array>,
  samples: Float32Array,
  options: SaveSamplesOptions,
): Promise<void> {
  if (!(samples instanceof Float32Array)) throw invalidOption("samples", "a Float32Array", samples);
  checkBytes("samples", samples, "Float32Array");
  checkKeys("saveSamples", options, [...SHAPE_KEYS, ...SAVE_KEYS], SHAPE_EXAMPLE);
  const { sampleRate, channels, ...saving } = options;
  const format = floatsOf(sampleRate, channels);
  if (samples.length % channels !== 0) {
    throw invalidOption("the length of samples", `a multiple of ${channels}`, samples.length);
  }
  let at = 0;
  const pcm = new ReadableStream<Float32Array>({
    pull(controller) {
      if (at < samples.length) controller.enqueue(samples.subarray(at, at += PIECE_SAMPLES));
      else controller.close();
    },
  });
  await saveAudio(destination, pcm, { ...saving, format });
}

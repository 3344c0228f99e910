/** From a source to the floats of a whole sound. */
import { invalidOption } from "../../core/checks.ts";
import { AudioError } from "../../core/errors.ts";
import { openAudio, type OpenAudioOptions } from "../../file/open_audio.ts";
import type { AudioSource } from "../../file/open_source.ts";
import { Reformatter } from "../../file/reformatter.ts";
import {
  type AudioFormat,
  audioFormat,
  bytesPerFrame,
  floatFormat,
  NATIVE_ORDER,
  pcmBytes,
} from "../../pcm/format.ts";
import type { LoadSoundOptions } from "./types.ts";

export const READING_KEYS = ["raw", "strict", "followLists", "onWarning", "signal"] as const;
export const AS_FLOATS = { sampleFormat: "f32", byteOrder: NATIVE_ORDER } as const;

const MAX_MEBIBYTES = 128;
const MAX_BYTES = MAX_MEBIBYTES << 20;
/** A sound keeps its rate up to this many times the device's. More would only slow each voice. */
const MAX_OVERSAMPLING = 4;

export function floatsOf(bytes: Uint8Array): Float32Array {
  return new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
}

function tooLong(format: AudioFormat): AudioError {
  const seconds = Math.floor(MAX_BYTES / bytesPerFrame(format) / format.sampleRate);
  return new AudioError(
    "limit-exceeded",
    `this sound is too long to hold in memory: ${MAX_MEBIBYTES} MiB is ${seconds} s of it. ` +
      "Open it with sounds.stream() in place of sounds.load().",
  );
}

/** A source and its options as `openAudio` takes them. */
function asAudio(
  source: AudioSource | Float32Array,
  { sampleRate, channels, ...options }: LoadSoundOptions,
): [AudioSource, OpenAudioOptions] {
  const isDescribed = sampleRate !== undefined || channels !== undefined;
  if (!(source instanceof Float32Array) && !isDescribed) return [source, options];
  if (!(source instanceof Float32Array)) {
    throw invalidOption("a source with a sampleRate and channels", "a Float32Array", source);
  }
  if (!isDescribed || options.raw) {
    throw new AudioError(
      "invalid-option",
      "describe a Float32Array with options such as { sampleRate: 48000, channels: 1 }.",
    );
  }
  const raw = audioFormat({ sampleRate: sampleRate!, channels: channels!, ...AS_FLOATS });
  return [pcmBytes(source, raw), { ...options, raw }];
}

/**
 * A sound keeps its own rate: converting it now would round a loop's length, and leave a seam where
 * its ends meet. More than two channels become stereo.
 */
export async function decodeWhole(
  input: AudioSource | Float32Array,
  options: LoadSoundOptions,
  deviceRate: number,
): Promise<{ format: AudioFormat; chunks: Float32Array[]; frames: number }> {
  const [source, reading] = asAudio(input, options);
  const file = await openAudio(source, { ...reading, as: AS_FLOATS });
  try {
    const format = floatFormat({
      sampleRate: Math.min(file.format.sampleRate, MAX_OVERSAMPLING * deviceRate),
      channels: Math.min(file.format.channels, 2),
      sampleFormat: "f32",
    });
    const maxFrames = MAX_BYTES / bytesPerFrame(format);
    if ((file.duration ?? 0) * format.sampleRate / 1000 > maxFrames) throw tooLong(format);
    const reformatter = new Reformatter(format);
    const chunks: Float32Array[] = [];
    let frames = 0;
    const keep = (bytes: Uint8Array) => {
      chunks.push(floatsOf(bytes));
      frames += bytes.length / bytesPerFrame(format);
      if (frames > maxFrames) throw tooLong(format);
    };
    for await (const bytes of file.readable) {
      keep(reformatter.convert({ format: file.format, bytes }));
    }
    keep(reformatter.flush());
    return { format, chunks, frames };
  } finally {
    await file.close();
  }
}

import { Mp3DecoderStream } from "../file/mp3_decoder_stream.ts";
import { Playback, PLAYBACK_KEYS } from "./playback.ts";
import { Output } from "./output.ts";
import type { AudioOutput, OutputOptions, PlaybackOptions } from "./output_types.ts";
import { checkBoolean, checkChoice, checkKeys } from "../core/checks.ts";
import { OpusDecoderStream } from "../codec/opus/decoder_stream.ts";
import { OPUS_RATE, packetFrames } from "../codec/opus/packet.ts";
import type { DecoderFactory } from "./decoding.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  FORMAT_EXAMPLE,
} from "../pcm/format.ts";

/** Options of {@linkcode openOutput} for input that it decodes by itself. */
export interface EncodedOutputOptions extends PlaybackOptions {
  /** What you will write: one Opus packet in each chunk, or MP3 bytes cut anywhere. */
  readonly encoding: "opus" | "mp3";
  /** What it is decoded to, and what frames count in. 48 kHz stereo floats by default. */
  readonly format?: AudioFormatInit;
}

/** A chunk that is no packet counts for nothing here. The decoder reports it. */
function packetDuration(chunk: Uint8Array): number {
  return chunk instanceof Uint8Array ? Math.max(0, packetFrames(chunk)) * 1000 / OPUS_RATE : 0;
}

const DECODERS = {
  opus: (format: AudioFormat): DecoderFactory =>
    Object.assign(() => new OpusDecoderStream(format), { durationOf: packetDuration }),
  mp3: (format: AudioFormat): DecoderFactory => () => new Mp3DecoderStream(format),
};
const KEYS = [...PLAYBACK_KEYS, "format", "exact", "encoding"];
const DECODED = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;

/**
 * Opens a speaker for PCM of any format, or for Opus or MP3, and converts to what the device has.
 *
 * Throws `invalid-option`, `device-not-found`, `device-failed`, `library-missing` or
 * `permission-denied`.
 *
 * @example
 * ```ts
 * import { openOutput } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 48000, channels: 1, sampleFormat: "f32" } as const;
 * const beep = Float32Array.from({ length: 4800 }, (_, i) => 0.2 * Math.sin(i / 10));
 * await using speaker = await openOutput({ format, latency: 20 });
 * await ReadableStream.from([beep]).pipeTo(speaker.writable);
 * assert.equal(speaker.playedFrames, 4800);
 * ```
 */
export function openOutput(
  options: (OutputOptions & { exact?: false }) | EncodedOutputOptions,
): Promise<AudioOutput>;
/** With `exact`, it gives `null` for a device that has another format. */
export function openOutput(options: OutputOptions): Promise<AudioOutput | null>;
export async function openOutput(
  options: Partial<OutputOptions & EncodedOutputOptions>,
): Promise<AudioOutput | null> {
  checkKeys("openOutput", options, KEYS, `{ format: ${FORMAT_EXAMPLE} }`);
  const decoderFor = options.encoding === undefined
    ? undefined
    : DECODERS[checkChoice("encoding", options.encoding, ["opus", "mp3"] as const)];
  const format = audioFormat(options.format ?? (decoderFor && DECODED)!);
  const playback = await Playback.open(
    format,
    checkBoolean("exact", options.exact ?? false),
    options,
  );
  return playback && new Output(playback, options.signal, decoderFor?.(format));
}

import { AudioError } from "../core/errors.ts";
import {
  checkBoolean,
  checkCallback,
  checkKeys,
  checkNumber,
  checkSignal,
  invalidOption,
} from "../core/checks.ts";
import { checkSettings, type OpusEncoderSettings } from "../codec/opus/settings.ts";
import {
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  FORMAT_EXAMPLE,
  pcmBytes,
  type PcmChunk,
} from "../pcm/format.ts";
import { opusMuxer } from "./opus_muxer.ts";
import { bulkReads } from "./open_file.ts";
import { RawMuxer } from "../format/raw/raw_muxer.ts";
import { formatAs } from "./reformatter.ts";
import { checkTags, type TagsInit } from "../format/tags/tag_list.ts";
import { wavMuxer } from "../format/wav/wav_muxer.ts";
import {
  checkDestination,
  type Intake,
  LIVE_PAGE_DELAY,
  type MuxerFactory,
  writeMuxed,
} from "./write_muxed.ts";

/** Options of {@linkcode saveAudio}. */
export interface SaveAudioOptions {
  /** The format of the PCM that is given. */
  readonly format: AudioFormatInit;
  /** By default from the extension: `.wav`; `.flac`; `.opus`, `.ogg`, `.oga`; `.raw`, `.pcm`. */
  readonly type?: "wav" | "flac" | "opus" | "raw";
  /**
   * What to store in place of `format`. WAV is always little-endian, FLAC stores floats as 24-bit
   * integers, and Opus has no sample format.
   */
  readonly as?: Partial<AudioFormatInit>;
  /** The encoder's settings, for Opus only. */
  readonly opus?: OpusEncoderSettings;
  /**
   * Left out of raw PCM, which has no place for them. `replaygain_` tags are left out of Opus,
   * which has gains of its own. WAV gets an `INFO` list, and an ID3 chunk too if that cannot hold
   * everything. In Ogg and FLAC, a character that a name may not have becomes `_`.
   */
  readonly tags?: TagsInit;
  /** Takes only this many milliseconds, to the frame, and cancels the rest. */
  readonly duration?: number;
  /** Replaces a file that exists. Also needed to write to a FIFO or a device. */
  readonly overwrite?: boolean;
  /** For a recording: writes in place and promptly, and keeps what it has however it ends. */
  readonly live?: boolean;
  /** Told how many milliseconds have been taken, after each chunk. */
  readonly onProgress?: (position: number) => void;
  /** Stops it. The promise then rejects with the signal's reason, also when `live`. */
  readonly signal?: AbortSignal;
}

const OPTIONS = [
  "format",
  "type",
  "as",
  "opus",
  "tags",
  "duration",
  "overwrite",
  "live",
  "onProgress",
  "signal",
];
const EXTENSIONS = {
  wav: /\.wave?$/i,
  flac: /\.flac$/i,
  opus: /\.(opus|og[ga])$/i,
  raw: /\.(raw|pcm)$/i,
};
/** Whoever asks for one of these knows what they want, and stating the type would not help. */
const OTHER_EXTENSIONS = /\.(mp[234]|m4[ab]|aac|webm|mk[av]|aif[fc]?|au|caf|wma|ac3|amr|ape|wv)$/i;
const TYPES = ["wav", "flac", "opus", "raw"] as const;

/** Throws for a type that is not written, or that neither the option nor the name tells. */
export function chooseType(
  destination: string | WritableStream,
  given: SaveAudioOptions["type"],
): typeof TYPES[number] {
  if (given !== undefined) {
    if (TYPES.includes(given)) return given;
    const accepts = 'one of the types that audiopipe writes: "wav", "flac", "opus" or "raw"';
    throw invalidOption("type", accepts, given);
  }
  if (typeof destination !== "string") {
    const message = 'a stream has no name to tell its type by. Pass type: "wav", "flac", "opus" ' +
      'or "raw".';
    throw new AudioError("invalid-option", message);
  }
  const type = TYPES.find((type) => EXTENSIONS[type].test(destination));
  if (type) return type;
  const other = OTHER_EXTENSIONS.exec(destination)?.[1].toUpperCase();
  const wayOut = "End its name in .wav, .flac, .opus, .ogg or .raw";
  throw new AudioError(
    "unsupported",
    other
      ? `cannot write "${destination}": audiopipe does not write ${other}. ${wayOut}.`
      : `cannot tell what to write to "${destination}". ${wayOut}, or state the type.`,
  );
}

/** Checks the options, and gives what makes their muxer. */
function plan(
  destination: string | WritableStream,
  options: SaveAudioOptions,
): MuxerFactory<PcmChunk> {
  checkKeys("saveAudio", options, OPTIONS, `{ format: ${FORMAT_EXAMPLE} }`);
  checkBoolean("overwrite", options.overwrite ?? false);
  checkNumber("duration", options.duration ?? Infinity, 0, Infinity);
  checkSignal(options.signal);
  checkCallback("onProgress", options.onProgress);
  const pageDelay = checkBoolean("live", options.live ?? false) ? LIVE_PAGE_DELAY : undefined;
  const from = audioFormat(options.format);
  const to = formatAs(from, options.as);
  const tags = checkTags(options.tags);
  const opus = checkSettings(options.opus ?? {}, to.channels);
  const type = chooseType(destination, options.type);
  if (type === "opus") return (emit) => opusMuxer(from, to, { tags, opus, pageDelay }, emit);
  if (type === "flac") {
    return async (emit, rewritable) =>
      (await import("./flac_muxer.ts")).flacMuxer(from, to, { tags, rewritable }, emit);
  }
  if (type === "raw") return (emit) => new RawMuxer(from, to, emit);
  return (emit, rewritable) => wavMuxer(from, to, { tags, rewritable }, emit);
}

/** Takes PCM up to `duration`, and tells of the progress. */
function pcmIntake(options: SaveAudioOptions): Intake<PcmChunk> {
  const { duration = Infinity, onProgress } = options;
  const format = audioFormat(options.format);
  const bytesPerMs = bytesPerFrame(format) * format.sampleRate / 1000;
  const wanted = Math.round(duration * format.sampleRate / 1000) * bytesPerFrame(format);
  let bytes = 0;
  return {
    isFull: () => bytes >= wanted,
    push(chunk, muxer) {
      const kept = pcmBytes(chunk, format).subarray(0, wanted - bytes);
      muxer.push(kept);
      bytes += kept.length;
      onProgress?.(bytes / bytesPerMs);
    },
  };
}

/**
 * Writes PCM as WAV, FLAC, Ogg Opus or raw. A file appears whole or not at all, and replaces
 * another only with `overwrite`. A stream is closed at the end, or aborted on failure. On failure
 * `pcm` is canceled, unless the fault is in the arguments.
 *
 * FLAC is compressed about as well as by `flac -5`, and stores µ-law and A-law as 16 bits. Programs
 * older than flac 1.4 cannot read 32 bits; `as: { sampleFormat: "s24" }` suits them. A pipe or a
 * stream gets a header with no length, and for FLAC no MD5.
 *
 * Rejects with `invalid-option`, `unsupported`, `already-exists`, `not-found`, `permission-denied`,
 * `io`, `library-missing`, `limit-exceeded`, `truncated` if the PCM ends inside a frame, or the
 * error of a stream.
 *
 * @example
 * ```ts
 * import { openAudio, saveAudio } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const folder = await Deno.makeTempDir();
 * const format = { sampleRate: 48000, channels: 1, sampleFormat: "f32" } as const;
 * const pcm = ReadableStream.from([new Float32Array(12345)]);
 * await saveAudio(`${folder}/quiet.opus`, pcm, { format, tags: { title: "Quiet" } });
 *
 * const file = await openAudio(`${folder}/quiet.opus`);
 * assert.deepEqual([file.frames, file.tags.title], [12345, "Quiet"]);
 * await file.close();
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export async function saveAudio(
  destination: string | URL | WritableStream<Uint8Array>,
  pcm: ReadableStream<PcmChunk>,
  options: SaveAudioOptions,
): Promise<void> {
  const target = await checkDestination(destination);
  if (!(pcm instanceof ReadableStream) || pcm.locked) {
    const accepts = "a ReadableStream that nothing else reads (saveSamples takes an array)";
    throw invalidOption("pcm", accepts, pcm);
  }
  const createMuxer = plan(target, options);
  if (!options.live && options.duration === undefined) bulkReads.get(pcm)?.();
  const failure = await writeMuxed(target, pcm, createMuxer, options, pcmIntake(options));
  if (failure) throw failure.error;
}

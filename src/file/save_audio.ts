import { abortable } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import {
  checkBoolean,
  checkCallback,
  checkChoice,
  checkKeys,
  checkNumber,
  checkSignal,
  invalidOption,
} from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import { checkSettings, type OpusEncoderSettings } from "../codec/opus/settings.ts";
import {
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  pcmBytes,
  type PcmChunk,
} from "../pcm/format.ts";
import { type ByteTarget, streamTarget } from "../io/byte_target.ts";
import { FileTarget } from "../io/file_target.ts";
import type { Emit, Muxer } from "../format/muxer.ts";
import { opusMuxer } from "./opus_muxer.ts";
import { bulkReads, streamOrigins } from "./open_file.ts";
import { RawMuxer } from "../format/raw/raw_muxer.ts";
import { formatAs } from "./reformatter.ts";
import { checkTags, type TagsInit } from "../format/tags/tag_list.ts";
import { wavMuxer } from "../format/wav/wav_muxer.ts";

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
  /** Left out of raw PCM, which has no place for them. */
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
const TYPES = ["wav", "flac", "opus", "raw"] as const;
/** In milliseconds. */
const LIVE_PAGE_DELAY = 200;
/** In milliseconds: how long a stopped recording waits for a pipe to take its last bytes. */
const LAST_BYTES_TIMEOUT = 2000;

async function checkDestination(
  destination: unknown,
): Promise<string | WritableStream<Uint8Array>> {
  if (destination instanceof WritableStream) return destination;
  requireDeno("saving to a file", "Pass a WritableStream.");
  const isUrl = destination instanceof URL || /^[a-z]{2,}:\/\//i.test(`${destination}`);
  if (!isUrl && typeof destination === "string" && destination !== "") return destination;
  const url = isUrl ? URL.parse(`${destination}`) : null;
  // Imported here, since at start-up it would cost milliseconds.
  if (url?.protocol === "file:") return (await import("node:url")).fileURLToPath(url);
  throw invalidOption("destination", "a path, a file URL or a WritableStream", destination);
}

function chooseType(destination: string | WritableStream, given: SaveAudioOptions["type"]) {
  if (given !== undefined || typeof destination !== "string") {
    return checkChoice("type", given, TYPES);
  }
  const type = TYPES.find((type) => EXTENSIONS[type].test(destination));
  if (type) return type;
  throw new AudioError(
    "unsupported",
    `cannot tell what to write to "${destination}". End its name in .wav, .flac, .opus, .ogg or ` +
      ".raw, or state the type.",
  );
}

/** Checks the options, and gives what makes their muxer. */
function plan(
  destination: string | WritableStream,
  options: SaveAudioOptions,
): (emit: Emit, rewritable: boolean) => Muxer | Promise<Muxer> {
  checkKeys("saveAudio", options, OPTIONS);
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

async function pump(
  reader: ReadableStreamDefaultReader<PcmChunk>,
  muxer: Muxer,
  sink: ByteTarget,
  stop: AbortSignal,
  { format: init, duration = Infinity, onProgress }: SaveAudioOptions,
): Promise<void> {
  const format = audioFormat(init);
  const bytesPerMs = bytesPerFrame(format) * format.sampleRate / 1000;
  const wanted = Math.round(duration * format.sampleRate / 1000) * bytesPerFrame(format);
  for (let bytes = 0; bytes < wanted;) {
    const { done, value } = await reader.read();
    if (done || stop.aborted) return;
    const kept = pcmBytes(value, format).subarray(0, wanted - bytes);
    muxer.push(kept);
    bytes += kept.length;
    onProgress?.(bytes / bytesPerMs);
    await sink.ready();
  }
  // A source that is slow to let go must not hold up the file.
  reader.cancel().catch(() => {});
}

/**
 * Writes PCM as WAV, FLAC, Ogg Opus or raw. A file appears whole or not at all, and replaces
 * another only with `overwrite`. A stream is closed at the end, or aborted on failure. On failure
 * `pcm` is canceled, unless the fault is in the arguments.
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
  const createMuxer = plan(target, options);
  if (!(pcm instanceof ReadableStream) || pcm.locked) {
    throw invalidOption("pcm", "a ReadableStream that nothing else reads", pcm);
  }
  const { overwrite = false, live = false, signal } = options;
  const broken = new AbortController();
  const stop = signal ? AbortSignal.any([signal, broken.signal]) : broken.signal;
  const fail = (error: unknown) => broken.abort(error);
  let sink = typeof target === "string" ? undefined : streamTarget(target, fail);
  if (!live && options.duration === undefined) bulkReads.get(pcm)?.();
  const reader = pcm.getReader();
  let muxer: Muxer | undefined;
  try {
    stop.throwIfAborted();
    const origin = streamOrigins.get(pcm);
    sink ??= await FileTarget.open(target as string, { overwrite, live, origin, signal }, fail);
    const output = sink;
    muxer = await createMuxer((bytes) => output.write(bytes), sink.rewritable);
    let failure: { error: unknown } | undefined;
    await abortable(pump(reader, muxer, sink, stop, options), stop).catch((error) => {
      if (!live || broken.signal.aborted) throw error;
      failure = { error };
      reader.cancel(error).catch(() => {});
    });
    const truncation = muxer.finish();
    if (truncation && !live) throw truncation;
    await commit(sink, muxer, stop, live);
    if (failure || truncation) throw failure ? failure.error : truncation;
  } catch (error) {
    reader.cancel(error).catch(() => {});
    await sink?.discard(error);
    throw error;
  } finally {
    muxer?.close?.();
  }
}

async function commit(sink: ByteTarget, muxer: Muxer, stop: AbortSignal, live: boolean) {
  // A file on disk always finishes. The reader of a pipe may have stopped for good.
  if (sink.rewritable) return await sink.commit(muxer.finalHeader?.());
  if (!(live && stop.aborted)) return await abortable(sink.commit(), stop);
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(stop.reason), LAST_BYTES_TIMEOUT);
  await abortable(sink.commit(), late.signal).finally(() => clearTimeout(timer));
}

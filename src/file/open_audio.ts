import { abortable, onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import {
  checkBoolean,
  checkCallback,
  checkKeys,
  checkSignal,
  invalidOption,
} from "../core/checks.ts";
import { IS_DENO } from "../core/runtime.ts";
import { audioFormat, type AudioFormatInit } from "../pcm/format.ts";
import type { AudioFile } from "./audio_file.ts";
import { ByteCursor } from "../io/byte_cursor.ts";
import { blobOrigin, type ByteOrigin, memoryOrigin, streamOrigin } from "../io/byte_origin.ts";
import { fileOrigin, STANDARD_INPUT } from "../io/file_origin.ts";
import { httpOrigin, responseOrigin } from "../io/http_origin.ts";
import { OpenFile } from "./open_file.ts";
import { openTrack } from "./open_track.ts";
import { openRaw } from "../format/raw/raw_track.ts";
import { formatAs } from "./reformatter.ts";
import { TagList } from "../format/tags/tag_list.ts";
import type { ReadContext } from "../format/track.ts";

/** Where audio can be read from. A string is a URL if it starts like one, and else a path. */
export type AudioSource = string | URL | Response | Blob | Uint8Array | ReadableStream<Uint8Array>;

/** Options of {@linkcode openAudio}. */
export interface OpenAudioOptions {
  /** What to deliver in place of the file's own format, such as `{ sampleFormat: "f32" }`. */
  readonly as?: Partial<AudioFormatInit>;
  /** Takes the source as PCM of this format with no header. */
  readonly raw?: AudioFormatInit;
  /** Fails at a fault that would otherwise be a warning. */
  readonly strict?: boolean;
  /** Called for each fault that reading gets past, such as a damaged page or an early end. */
  readonly onWarning?: (warning: AudioError) => void;
  /** Aborts the opening, and the reading after it. */
  readonly signal?: AbortSignal;
}

const MAX_KEPT_WARNINGS = 100;

export function checkOpenOptions(options: OpenAudioOptions): void {
  checkKeys("openAudio", options, ["as", "raw", "strict", "onWarning", "signal"]);
  const { as, raw, strict = false, onWarning, signal } = options;
  const anyFormat = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
  formatAs(audioFormat(raw === undefined ? anyFormat : raw), as);
  checkBoolean("strict", strict);
  checkCallback("onWarning", onWarning);
  checkSignal(signal);
}

function openSource(source: AudioSource, signal: AbortSignal): ByteOrigin | Promise<ByteOrigin> {
  if (typeof source === "string" && /^((https?|file):\/\/|data:.*,|blob:\w+:?\/)/i.test(source)) {
    source = URL.parse(source) ?? refuseSource(source);
  }
  if (typeof source === "string") return fileOrigin(source, signal);
  if (source instanceof URL) {
    return source.protocol === "file:" ? fileOrigin(source, signal) : httpOrigin(source, signal);
  }
  if (source instanceof Response) return responseOrigin(source);
  if (source instanceof Blob) return blobOrigin(source);
  if (source instanceof Uint8Array) return memoryOrigin(source);
  if (source instanceof ReadableStream) {
    const identity = IS_DENO && source === Deno.stdin.readable ? STANDARD_INPUT : undefined;
    return { ...streamOrigin(source), identity };
  }
  return refuseSource(source);
}

function refuseSource(source: unknown): never {
  throw invalidOption("source", "a path, URL, Response, Blob, Uint8Array or stream", source);
}

/**
 * Opens WAV, Ogg Opus, WebM Opus or MP3, told by its content, as soon as its header has arrived.
 * WAV keeps its own sample format; Opus and MP3 become 16-bit, and Opus 48 kHz, unless `as` asks
 * for something else. A stream or `Response` is taken over, and canceled when the file closes.
 *
 * Rejects with `invalid-option`, `not-found`, `permission-denied`, `io`, `network`, `unsupported`
 * (which names the type), `corrupt`, `truncated` or `limit-exceeded`. Reading can fail with the
 * same, and with `library-missing`.
 *
 * @example
 * ```ts
 * import { openAudio, WavEncoderStream } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 8000, channels: 1, sampleFormat: "s16" } as const;
 * const wav = ReadableStream.from([new Int16Array(8000)]).pipeThrough(new WavEncoderStream(format));
 *
 * await using file = await openAudio(await new Response(wav).blob());
 * assert.equal(file.duration, 1000);
 * await file.seek(750);
 * assert.equal((await new Response(file.readable).bytes()).length, 2000 * 2);
 * ```
 */
export async function openAudio(
  source: AudioSource,
  options: OpenAudioOptions = {},
): Promise<AudioFile> {
  checkOpenOptions(options);
  const { as, raw, strict, onWarning, signal } = options;
  const life = new AbortController();
  const stopListening = onAbort(signal, (reason) => life.abort(reason));
  onAbort(life.signal, stopListening);
  const warnings: AudioError[] = [];
  const warn: ReadContext["warn"] = (code, message) => {
    // Closing looks like an early end to a read that was waiting.
    life.signal.throwIfAborted();
    const warning = new AudioError(code, message);
    if (strict) throw warning;
    if (warnings.length < MAX_KEPT_WARNINGS) warnings.push(warning);
    onWarning?.(warning);
  };
  try {
    const bytes = await openSource(source, life.signal);
    onAbort(life.signal, (reason) => bytes.close(reason));
    const input = { reader: new ByteCursor(bytes), tags: new TagList(), warn };
    const [type, track] = raw
      ? ["raw" as const, openRaw(input, audioFormat(raw))]
      : await abortable(openTrack(input), life.signal);
    life.signal.throwIfAborted();
    return new OpenFile({ type, track, input, warnings, life, format: formatAs(track.format, as) });
  } catch (error) {
    life.abort(error);
    throw error;
  }
}

import { abortable, onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { checkBoolean, checkCallback, checkKeys, checkSignal } from "../core/checks.ts";
import { IS_DENO } from "../core/runtime.ts";
import { audioFormat, type AudioFormatInit } from "../pcm/format.ts";
import type { AudioFile } from "./audio_file.ts";
import { ByteCursor } from "../io/byte_cursor.ts";
import { openBytes } from "./open_bytes.ts";
import { OpenFile } from "./open_file.ts";
import { type AudioSource, openSource } from "./open_source.ts";
import type { OpenedTrack, Opening } from "./opening.ts";
import { formatAs } from "./reformatter.ts";
import { TagList } from "../format/tags/tag_list.ts";

/** Options of {@linkcode openAudio}. */
export interface OpenAudioOptions {
  /** What to deliver in place of the file's own format, such as `{ sampleFormat: "f32" }`. */
  readonly as?: Partial<AudioFormatInit>;
  /** Takes the source as PCM of this format with no header. */
  readonly raw?: AudioFormatInit;
  /** Fails at a fault that would otherwise be a warning. */
  readonly strict?: boolean;
  /** `false` refuses M3U, PLS and HLS lists, so that an upload cannot name other files or URLs. */
  readonly followLists?: boolean;
  /** Called for each fault that reading gets past, such as a damaged page or an early end. */
  readonly onWarning?: (warning: AudioError) => void;
  /**
   * Given all the tags before the first audio is read, and again before the first audio after they
   * change, as they do with a station's title or the next entry of a list. On AAC and HLS a title
   * comes a few seconds early. A browser is sent no station's titles.
   */
  readonly onTags?: (tags: Readonly<Record<string, string>>) => void;
  /** Aborts the opening, and the reading after it. */
  readonly signal?: AbortSignal;
}

const MAX_KEPT_WARNINGS = 100;

export function checkOpenOptions(options: OpenAudioOptions): void {
  checkKeys("openAudio", options, [
    "as",
    "raw",
    "strict",
    "followLists",
    "onWarning",
    "onTags",
    "signal",
  ]);
  const { as, raw, strict = false, followLists = true, onWarning, onTags, signal } = options;
  const anyFormat = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
  formatAs(audioFormat(raw === undefined ? anyFormat : raw), as);
  checkBoolean("strict", strict);
  checkBoolean("followLists", followLists);
  checkCallback("onWarning", onWarning);
  checkCallback("onTags", onTags);
  checkSignal(signal);
}

async function open(
  source: AudioSource,
  opening: Opening,
  raw?: AudioFormatInit,
): Promise<OpenedTrack> {
  const bytes = await openSource(source, opening);
  if (!raw) return await openBytes(bytes, opening);
  const { openRaw } = await import("../format/raw/raw_track.ts");
  const track = openRaw({ ...opening, reader: new ByteCursor(bytes) }, audioFormat(raw));
  const { size, identity } = bytes;
  return { type: "raw", decoder: "audiopipe", track, seekable: size !== null, identity };
}

/**
 * Opens a file, a station or a list, told by its content, as soon as its header has arrived. What
 * audiopipe has no decoder for, such as AAC, is read through the user's ffmpeg. Lossless audio
 * keeps its depth; lossy audio becomes 16-bit, and Opus 48 kHz, unless `as` asks for something
 * else. A stream or `Response` is taken over, and canceled when the file closes.
 *
 * Of several audio tracks, an Opus track is read if there is one, and in MP4 the first that is
 * switched on. An MP4 edit list is followed, without the pauses that only keep sound in step with a
 * picture. A file whose description comes after its audio, or whose edit list goes back, needs a
 * source that seeks. FLAC frames are checked against their checksums, but not the whole against its
 * MD5. ADPCM is rounded as ffmpeg does it.
 *
 * A list plays its entries in the format of the first, and one of several entries has no length and
 * seeks only forward. Of an HLS master list, the best audio without video is taken, or else the
 * smallest video. A live HLS stream is joined three segments from its end.
 *
 * Rejects with `invalid-option`, `not-found`, `permission-denied`, `io`, `network`, `unsupported`
 * (which names the type), `corrupt`, `truncated` or `limit-exceeded`. Reading can fail with the
 * same, and with `library-missing`.
 *
 * These limits keep a hostile file from taking all memory or time. A header past one gives
 * `limit-exceeded`, while tags or a packet past one are left out with a warning.
 *
 * - WAV, AIFF and CAF: 10,000 chunks. FLAC: 10,000 metadata blocks.
 * - MP4: 10,000 boxes before the index, 64 MiB of index, and 1,000 edits. A stream whose index
 *   comes last is held in memory, up to 48 MiB.
 * - Ogg: 32 MiB of pages before the first header. Matroska: 64 unknown elements in a row.
 * - Opus: 61,440 bytes in a packet for each stream. Vorbis: 128 KiB in a packet or setup header,
 *   and 4,194,304 codebook values.
 * - At most 128 KiB of unknown bytes may come before the first MP3 frame or Ogg page, and 64 MiB of
 *   a stream is kept while its type is found.
 * - A list ends after 100 entries in a row have failed. The head of an `ICY` answer may have
 *   32 KiB, and ffmpeg's temporary file 4 GiB.
 *
 * `frames` is `null` if measuring an MP4 file or an Ogg chain would read more than 16 MiB. Over
 * HTTP that bound is 256 KiB for MP4 and 2 MiB for Ogg.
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
export function openAudio(source: AudioSource, options: OpenAudioOptions = {}): Promise<AudioFile> {
  return openWith(source, options, { useFfmpeg: IS_DENO });
}

export async function openWith(
  source: AudioSource,
  options: OpenAudioOptions,
  { useFfmpeg }: Pick<Opening, "useFfmpeg">,
): Promise<AudioFile> {
  checkOpenOptions(options);
  const { as, raw, strict, followLists = true, onWarning, onTags, signal } = options;
  const life = new AbortController();
  const stopListening = onAbort(signal, (reason) => life.abort(reason));
  onAbort(life.signal, stopListening);
  const warnings: AudioError[] = [];
  const warn: Opening["warn"] = (code, message) => {
    // Closing looks like an early end to a read that was waiting.
    life.signal.throwIfAborted();
    const warning = new AudioError(code, message);
    if (strict) throw warning;
    if (warnings.length < MAX_KEPT_WARNINGS) warnings.push(warning);
    onWarning?.(warning);
  };
  try {
    const opening = { signal: life.signal, tags: new TagList(), warn, followLists, useFfmpeg };
    const opened = await abortable(open(source, opening, raw), life.signal);
    life.signal.throwIfAborted();
    const format = formatAs(opened.track.format, as);
    return new OpenFile({ ...opened, tags: opening.tags, format, warnings, onTags, life });
  } catch (error) {
    life.abort(error);
    throw error;
  }
}

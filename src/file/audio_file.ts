import type { AudioError } from "../core/errors.ts";
import type { AudioFormat } from "../pcm/format.ts";
import type { OpusHeader } from "../format/opus_header.ts";

/**
 * An open file, as {@linkcode openAudio} gives it. Read either `readable` or `packets`, not both.
 * It closes by itself when that stream ends, fails or is canceled.
 */
export interface AudioFile extends AsyncDisposable {
  /**
   * The container, told from the content. `"webm"` stands for all of Matroska, `"aac"` for bare
   * frames of it, and `"other"` for the rest that ffmpeg reads. A list has its first entry's.
   */
  // deno-fmt-ignore
  readonly type:
    | "wav" | "ogg" | "webm" | "mp3" | "flac" | "mp4" | "aiff" | "au" | "caf"
    | "aac" | "hls" | "other" | "raw";
  /** Who turns it into PCM: audiopipe and its libraries, or the user's own ffmpeg. */
  readonly decoder: "audiopipe" | "ffmpeg";
  /**
   * The format of `readable`.
   *
   * A chain or a row of joined files has the format of its first part. Surround channels come in
   * WAV's order, except that PCM in AIFF, CAF and MP4 keeps the file's, which `layout` tells.
   */
  readonly format: AudioFormat;
  /**
   * The exact length in frames of `format`; `null` if only reading it all would tell.
   *
   * A source that seeks has it, except for MP3 with no header from LAME or ffmpeg and for WebM,
   * which have it only when local and up to 4 MiB, and for Ogg chains and fragmented MP4 that take
   * too long to measure. A stream has what a WAV, AIFF, AU, CAF, FLAC or MP3 header states, unless
   * a WAV header holds a placeholder or claims an hour or more. What ffmpeg decodes never has it.
   *
   * A stated length is trusted. Fewer frames come from a damaged file, and from an Ogg file whose
   * timestamps leap forward: `frames` and `seek` count those gaps, and reading closes them up.
   *
   * Joined files always play right, but `frames` and `seek` can miss a joint: between FLAC files of
   * equal length; between Ogg files of one serial number over HTTP; after the first WAV file of a
   * stream or the eighth over HTTP; and between WAV files with placeholders, unless they are local
   * and the second starts within 1 MiB.
   */
  readonly frames: number | null;
  /** In milliseconds. Where `frames` is `null` it is an estimate, or `null` too. */
  readonly duration: number | null;
  /**
   * By lower-case name, the same for every type. The values of a repeated tag are joined by `"; "`.
   * Cover art is `metadata_block_picture`, in base64. On a source that cannot seek, tags that stand
   * after the audio appear once it has been read.
   *
   * An Ogg chain has the tags of its first link, or of the current one if it cannot seek.
   * Matroska's album-level title and artist become `album` and `albumartist`. In a format that only
   * ffmpeg parses, each line of a tag is cut at 255 bytes and there is no cover art.
   */
  readonly tags: Readonly<Record<string, string>>;
  /** The first hundred faults that reading has got past. */
  readonly warnings: readonly AudioError[];
  /** Whether `seek` can go back, and can go forward without decoding all the way. */
  readonly seekable: boolean;
  /** The PCM, in chunks of whole frames. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /**
   * The Opus packets as they are stored, one to a chunk; `null` if the file is not Opus. Those of a
   * chain follow one another, and a link of another codec is skipped with a warning.
   */
  readonly packets: ReadableStream<Uint8Array<ArrayBuffer>> | null;
  /** What describes `packets`; `null` if the file is not Opus. */
  readonly opusHeader: OpusHeader | null;
  /**
   * Makes the next read start at the frame nearest to a time in milliseconds, or with the packet
   * that holds it. A time past the end ends the stream. Rejects with `invalid-option`, `closed`,
   * `unsupported` for going back when not `seekable`, or an error of reading.
   *
   * A long way into a large or remote WebM file, it trusts the cues and so the timestamps. A
   * finished HLS stream seeks exactly within its first 30 s, and after that as exactly as its list
   * states lengths.
   */
  seek(time: number): Promise<void>;
  /** Frees the source and the decoder. A stream that has not ended fails with `closed`. */
  close(): Promise<void>;
}

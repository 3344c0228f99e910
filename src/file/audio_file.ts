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
  /** The format of `readable`. */
  readonly format: AudioFormat;
  /** The exact length in frames of `format`; `null` if only reading it all would tell. */
  readonly frames: number | null;
  /** In milliseconds. Where `frames` is `null` it is an estimate, or `null` too. */
  readonly duration: number | null;
  /**
   * By lower-case name, the same for every type. The values of a repeated tag are joined by `"; "`.
   * Cover art is `metadata_block_picture`, in base64. On a source that cannot seek, tags that stand
   * after the audio appear once it has been read.
   */
  readonly tags: Readonly<Record<string, string>>;
  /** The first hundred faults that reading has got past. */
  readonly warnings: readonly AudioError[];
  /** Whether `seek` can go back, and can go forward without decoding all the way. */
  readonly seekable: boolean;
  /** The PCM, in chunks of whole frames. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** The Opus packets as they are stored, one to a chunk; `null` if the file is not Opus. */
  readonly packets: ReadableStream<Uint8Array<ArrayBuffer>> | null;
  /** What describes `packets`; `null` if the file is not Opus. */
  readonly opusHeader: OpusHeader | null;
  /**
   * Makes the next read start at the frame nearest to a time in milliseconds, or with the packet
   * that holds it. A time past the end ends the stream. Rejects with `invalid-option`, `closed`,
   * `unsupported` for going back when not `seekable`, or an error of reading.
   */
  seek(time: number): Promise<void>;
  /** Frees the source and the decoder. A stream that has not ended fails with `closed`. */
  close(): Promise<void>;
}

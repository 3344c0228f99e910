/** What is shared by everything that opens a source: a format, ffmpeg, a list or an HLS stream. */
import { onAbort } from "../core/abort.ts";
import type { TagList } from "../format/tags/tag_list.ts";
import type { ReadContext, Track } from "../format/track.ts";
import type { ByteOrigin } from "../io/byte_origin.ts";
import type { AudioFile } from "./audio_file.ts";

export interface Opening {
  /** Frees all that was opened. */
  readonly signal: AbortSignal;
  readonly tags: TagList;
  readonly warn: ReadContext["warn"];
  /** Whether the entries of a list may be opened, and whether ffmpeg may be started. */
  readonly followLists?: boolean;
  readonly useFfmpeg?: boolean;
  /** Set for what a list has named. */
  readonly lists?: ListTrail;
}

/** The lists that led to a source. */
export interface ListTrail {
  /** What tells each from other lists, outermost first. */
  readonly keys: readonly (string | undefined)[];
  /** Counted across all of them, so that lists of lists cannot multiply the work. */
  readonly counts: { entries: number; failuresInRow: number };
}

export interface OpenedTrack {
  readonly type: AudioFile["type"];
  readonly decoder: AudioFile["decoder"];
  readonly track: Track;
  readonly seekable: boolean;
  readonly identity?: ByteOrigin["identity"];
}

/** For a part that can be closed while the whole goes on, such as an entry of a list. */
export function partOf(whole: Opening): Opening & { close(): void } {
  const life = new AbortController();
  onAbort(life.signal, onAbort(whole.signal, (reason) => life.abort(reason)));
  return {
    ...whole,
    signal: life.signal,
    warn(code, message) {
      life.signal.throwIfAborted();
      whole.warn(code, message);
    },
    close: () => life.abort(),
  };
}

import type { PlaybackOptions } from "../device/output_types.ts";
import type { AudioError } from "../core/errors.ts";
import type { OpenAudioOptions } from "../file/open_audio.ts";
import type { AudioSource } from "../file/open_source.ts";

/** A track of a {@linkcode Player}. Its fields fill in when it is opened, shortly before it plays. */
export interface PlayerTrack {
  /** What was enqueued, or the path or URL that a list named. */
  readonly source: AudioSource;
  /** As in `AudioFile`. They follow what is heard, so a station's `title` is the song that plays. */
  readonly tags: Readonly<Record<string, string>>;
  /** In milliseconds, or `null` where it is not known. */
  readonly duration: number | null;
  /** Whether `seek` can go back in it. */
  readonly seekable: boolean;
}

/** Options of a player's `enqueue`. They mean what they do for `play`. */
export interface TrackOptions extends Pick<OpenAudioOptions, "raw" | "strict" | "followLists"> {
  /** Where to begin, in milliseconds. */
  readonly start?: number;
}

/** Options of {@linkcode openPlayer}. A callback that throws stops the player with that error. */
export interface PlayerOptions extends PlaybackOptions {
  /**
   * How long each track overlaps the next, 0 to 30,000 ms. The default is 0. The overlap keeps the
   * power even, takes at most half of either track, and is shorter if the next one is slow to open.
   * The new track is the current one from the start of the overlap. `skip` and `seek` cut with no
   * overlap.
   */
  readonly crossfade?: number;
  /**
   * Evens out loudness by the ReplayGain or R128 tags of each track or album. Off by default.
   *
   * `"track"` makes all tracks equally loud, and `"album"` keeps the differences within an album. A
   * track with only the other kind of gain uses that, and one with neither plays as it is. R128
   * gains are raised by 5 dB to ReplayGain's level. A gain is lowered where the peak tag shows that
   * it would clip, a limiter catches the rest, and `volume` comes after both.
   */
  readonly replayGain?: "off" | "track" | "album";
  /**
   * Opens the device only when the first track is ready, which brings the first sound a little
   * sooner. A device that does not open then rejects `drained` and `finished`.
   */
  readonly lazy?: boolean;
  /** Called when a track's first frame is heard. */
  readonly onTrack?: (track: PlayerTrack) => void;
  /** Called after `onTrack` if there are tags, and whenever a change of them is heard. */
  readonly onTags?: (tags: Readonly<Record<string, string>>, track: PlayerTrack) => void;
  /** Called once for each `onTrack`, when that track is over. */
  readonly onEnd?: (track: PlayerTrack, reason: "ended" | "skipped" | "failed") => void;
  /**
   * Called for a track that cannot be opened or read to its end, once all before the fault has been
   * heard. The player goes on with the next. By default the error goes to `console.error`.
   */
  readonly onError?: (error: unknown, track: PlayerTrack) => void;
  /** Called for each fault that reading gets past, as soon as it is read. */
  readonly onWarning?: (warning: AudioError, track: PlayerTrack) => void;
}

/**
 * A queue of tracks on an open speaker. Disposing it is `close`. A wrong argument throws
 * `invalid-option` at the call. Once the player has stopped, `enqueue`, `seek` and `drained` fail
 * with `closed` or with what stopped it, and the other controls do nothing.
 */
export interface Player extends AsyncDisposable {
  /** The track that is heard now or is about to be, or `null` when the queue is empty. */
  readonly track: PlayerTrack | null;
  /** The tracks that follow it, in a new array. */
  readonly upcoming: PlayerTrack[];
  /**
   * The millisecond of `track` that is heard now, or 0 without one. It has its new value as soon as
   * `seek` is called, so relative seeks can be repeated quickly.
   */
  readonly position: number;
  /** Whether it is paused. */
  readonly paused: boolean;
  /** A linear gain from 0 to 16. A change starts with the next period, and takes 10 ms. */
  volume: number;
  /** Resolves when it is closed. Rejects with `device-lost`, an abort's reason or a callback's error. */
  readonly finished: Promise<void>;
  /**
   * Adds anything that `play` takes to the end of the queue. A path or URL that ends in `.m3u`,
   * `.m3u8` or `.pls` gives way to its entries when its turn comes. An HLS stream is one track, and
   * so is a list that only its content tells as one. A stream or `Response` is taken over, and
   * canceled when its track is dropped.
   */
  enqueue(source: AudioSource, options?: TrackOptions): PlayerTrack;
  /** Fades out and keeps its place. */
  pause(): void;
  /** Goes on from where it paused. */
  resume(): void;
  /**
   * Moves to a millisecond of `track`, and resolves when the sound from there has been read. Past
   * the end, the next track begins. With no track it does nothing. For going back in a track that
   * is not `seekable`, it rejects with `unsupported` and plays on. `signal` only ends the wait.
   */
  seek(position: number, options?: { readonly signal?: AbortSignal }): Promise<void>;
  /** Drops `track` and goes on with the next. */
  skip(): void;
  /** Drops every track, and stays open. */
  clear(): void;
  /** Resolves when the queue is empty and its last frame has been heard. `signal` only ends the wait. */
  drained(options?: { readonly signal?: AbortSignal }): Promise<void>;
  /** Falls silent at once, and frees the device and every track. Never fails. */
  close(): Promise<void>;
}

import type { AudioFormat, AudioFormatInit, PcmChunk } from "../pcm/format.ts";
import type { PipeWriter } from "../pipe/types.ts";
import type { DeviceOptions } from "../host/choose.ts";

/** How an output plays, whatever it is fed. */
export interface PlaybackOptions extends DeviceOptions {
  /**
   * The most audio that is queued, 1 to 10,000 ms, and 500 by default. Sound that is written in
   * real time is never held for this long. A file or stream is read on your thread in either mode,
   * so this is also about the longest stall of that thread that leaves no gap.
   */
  readonly latency?: number;
  /**
   * `"queue"`, the default, feeds the device from this thread; `"callback"` through a Worker.
   *
   * Both have the same delay. Queue mode starts sooner and takes less CPU, and callback mode also
   * fades the edges of an underrun. If this thread never yields, what was written keeps sounding:
   * in queue mode for up to ten seconds on PulseAudio and SDL2 and for `latency` elsewhere, and in
   * callback mode to its end. On SDL2 the modes are `SDL_QueueAudio` and `SDL_AudioCallback`.
   */
  readonly mode?: "queue" | "callback";
  /** A linear gain from 0 to 16. The default is 1. */
  readonly volume?: number;
}

/** Options of `openOutput` for PCM. */
export interface OutputOptions extends PlaybackOptions {
  /** The format of what you will write. */
  readonly format: AudioFormatInit;
  /** Give `null` instead of converting, if the device has another format. */
  readonly exact?: boolean;
}

/** What `clear` found, in frames of the output's `format`. */
export interface ClearResult {
  /** All that has been heard since the output opened, with what the driver could not take back. */
  readonly playedFrames: number;
  /** PCM that was written and will not be heard. */
  readonly droppedFrames: number;
}

/** A sound for `AudioOutput.play`, in the output's format or encoding: whole, or as it comes. */
export type ReplySource =
  | PcmChunk
  | ReadableStream<PcmChunk>
  | AsyncIterable<PcmChunk>
  | Iterable<PcmChunk>;

/** Options of `AudioOutput.play`. */
export interface ReplyOptions {
  /**
   * Interrupts the reply, whose promise then resolves. If any of it has been queued, this is the
   * same as `clear`. Otherwise it only takes that reply out of the line.
   */
  readonly signal?: AbortSignal;
}

/** How a sound that was given to `AudioOutput.play` has ended. */
export interface ReplyResult {
  /** The milliseconds of this sound that were heard, with what the driver could not take back. */
  readonly heard: number;
  /** Whether it was cut short, by `clear`, its signal or `close`. */
  readonly interrupted: boolean;
}

/** An open speaker. Disposing it is `close`. Frames count in `format`, not the device's. */
export interface AudioOutput extends AsyncDisposable {
  /** The format of the PCM that it plays. */
  readonly format: AudioFormat;
  /** The format that the device has. */
  readonly deviceFormat: AudioFormat;
  /** The period that the device granted, in its own frames. */
  readonly periodFrames: number;
  /** The most that is queued, in milliseconds: what was asked, unless the period forces more. */
  readonly latency: number;
  /**
   * A write resolves once its chunk is queued. Closing plays to the last sample, and aborting is
   * silent at once. Fails with `device-lost`, `closed`, or `truncated` for an end inside a frame.
   *
   * NaN and infinity are played as silence. `pipeTo` with a signal waits for the write in progress,
   * so to cut a long chunk short, call `clear` or give the signal to `openOutput`.
   */
  readonly writable: WritableStream<PcmChunk>;
  /**
   * The same as a pipe writer, whose flush resolves once all is queued. Asking locks `writable`.
   * `clear` drops what it holds, and `close` completes it.
   */
  readonly writer: PipeWriter;
  /**
   * Frames that have left the speaker. Silence for want of audio does not count. SDL2 does not tell
   * what the driver holds, so that is taken as one period.
   */
  readonly playedFrames: number;
  /**
   * Milliseconds that were written and have not been heard, also of writes that still wait. MP3
   * counts once it is decoded.
   */
  readonly delay: number;
  /** Times that the device ran dry and more audio followed, except after a pause, a clear or a reply. */
  readonly underruns: number;
  /** Whether it is paused. */
  readonly paused: boolean;
  /** A linear gain from 0 to 16. A change starts with the next period, and takes 10 ms. */
  volume: number;
  /**
   * Plays one sound, such as a spoken reply, as it arrives and after those before it. It resolves
   * when the sound has been heard or is interrupted, which cancels its source, and the output stays
   * open. `writable` is locked meanwhile.
   *
   * Rejects with `invalid-option`, `invalid-state` if the output has a writer, `closed` and
   * `device-lost`. A source that fails, or is `truncated` inside a frame, is played that far first.
   */
  play(reply: ReplySource, options?: ReplyOptions): Promise<ReplyResult>;
  /**
   * Resolves once all that has been written or given to `play` has been heard or cleared, and stays
   * open. The sound counts as complete, so its last frames do not wait for more. `signal` only ends
   * the wait.
   */
  drained(options?: { readonly signal?: AbortSignal }): Promise<void>;
  /** Fades out and keeps the rest. Writes are held back once the queue is full. */
  pause(): void;
  /** Goes on from the frame at which it paused. */
  resume(): void;
  /**
   * Drops all that was written so far, interrupts every reply, and stays open. The next write must
   * start a frame.
   */
  clear(): ClearResult;
  /**
   * Plays what was written, unless it is paused, and frees the device. Never fails a second time.
   * What a reply has not yet queued is canceled, so await one that must be heard to its end.
   */
  close(): Promise<void>;
}

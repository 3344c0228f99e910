import type { AudioFile } from "../file/audio_file.ts";
import { openAudio, type OpenAudioOptions } from "../file/open_audio.ts";
import { OpenFile } from "../file/open_file.ts";
import type { AudioSource } from "../file/open_source.ts";
import { preloadProvider } from "../host/choose.ts";
import { repeat } from "../host/clock.ts";
import { type AudioFormat, NATIVE_ORDER } from "../pcm/format.ts";
import { checkPlaybackOptions, Playback, PLAYBACK_KEYS } from "./playback.ts";
import type { PlaybackOptions } from "./output_types.ts";
import { checkCallback, checkKeys, checkNumber } from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";

/** Options of {@linkcode play}. */
export interface PlayOptions extends PlaybackOptions, Omit<OpenAudioOptions, "as" | "signal"> {
  /** Where to begin, in milliseconds. */
  readonly start?: number;
  /** Told ten times a second which millisecond is sounding, and the length where it is known. */
  readonly onProgress?: (position: number, duration: number | null) => void;
}

const PROGRESS_INTERVAL = 100;
const CALM_PERIOD_FRAMES = 2048;

/** What files are read as, so that lossy sound is rounded once, by the last step before the device. */
export const FLOATS = { sampleFormat: "f32", byteOrder: NATIVE_ORDER } as const;

/** Opens a device for sound that is read ahead. `extra` is that of `Playback.open`. */
export async function openForFiles(
  format: AudioFormat,
  options: PlaybackOptions,
  extra?: { follow: boolean },
): Promise<Playback> {
  // Each callback wakes a Worker, and a file gains nothing from a short period.
  const calm = options.mode === "callback" && options.latency === undefined;
  const periodFrames = options.periodFrames ?? (calm ? CALM_PERIOD_FRAMES : undefined);
  return (await Playback.open(format, false, { ...options, periodFrames }, extra))!;
}

/**
 * Plays a file, URL or stream of any type that `openAudio` reads, as soon as its start has arrived.
 * It resolves when the last sample has sounded. If reading fails, what came before is played first.
 *
 * Rejects with the errors of `openAudio` and `openOutput`, with `device-lost`, and with what
 * `onProgress` throws.
 *
 * @example
 * ```ts
 * import { play } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * await assert.rejects(play("no such song.opus"), { code: "not-found" });
 * await play(new Uint8Array(1600), { raw: { sampleRate: 8000, channels: 1, sampleFormat: "s16" } });
 * ```
 */
export async function play(source: AudioSource, options: PlayOptions = {}): Promise<void> {
  checkKeys("play", options, [
    ...PLAYBACK_KEYS,
    "raw",
    "strict",
    "onWarning",
    "onTags",
    "followLists",
    "start",
    "onProgress",
  ]);
  checkPlaybackOptions(options);
  const { raw, strict, followLists, onWarning, onTags, onProgress, signal } = options;
  const start = checkNumber("start", options.start ?? 0, 0, Number.MAX_SAFE_INTEGER);
  checkCallback("onProgress", onProgress);
  requireDeno("an audio device");
  preloadProvider(options.provider);
  const reading = { as: FLOATS, raw, strict, followLists, onWarning, onTags, signal };
  const file = await openAudio(source, reading);
  try {
    await playFile(file, start, options);
  } finally {
    await file.close();
  }
}

async function playFile(file: AudioFile, start: number, options: PlayOptions): Promise<void> {
  const { onProgress, signal } = options;
  if (start > 0) await file.seek(start);
  // The decoder starts up while the provider's library is still loading. A stream might keep us waiting instead.
  const first = file.seekable ? await OpenFile.read(file) : undefined;
  const playback = await openForFiles(file.format, options);
  // Closing the file ends a wait for a source that has stalled.
  const fail = playback.onLost = (reason) => {
    playback.stop(reason);
    file.close();
  };
  const abort = () => fail(signal!.reason);
  signal?.addEventListener("abort", abort);
  const report = () => {
    try {
      onProgress!(start + playback.playedFrames * 1000 / file.format.sampleRate, file.duration);
    } catch (error) {
      fail(error);
    }
  };
  let stop: (() => void) | undefined;
  const feed = async () => {
    // Before any timer, since a process's first one takes several milliseconds to set up.
    const placed = first && playback.write(first);
    playback.task.wake();
    stop = onProgress && repeat(playback.clock, report, PROGRESS_INTERVAL, true);
    await placed;
    if (first === null) return;
    for (let chunk; (chunk = await OpenFile.read(file));) await playback.write(chunk);
  };
  try {
    if (signal?.aborted) abort();
    await feed().finally(() => playback.drain());
  } finally {
    stop?.();
    signal?.removeEventListener("abort", abort);
    await playback.stop(undefined);
  }
}

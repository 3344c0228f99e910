import { chooseType, saveAudio, type SaveAudioOptions } from "../file/save_audio.ts";
import { checkDestination } from "../file/write_muxed.ts";
import { checkDeviceOptions } from "../host/choose.ts";
import { INPUT_KEYS, type InputOptions, openInput } from "./open_input.ts";
import { checkCallback, checkKeys, checkNumber } from "../core/checks.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";

/** Options of {@linkcode record}. */
export interface RecordOptions
  extends
    Omit<InputOptions, "exact" | "maxDelay" | "chunkDuration" | "signal">,
    Pick<SaveAudioOptions, "type" | "opus" | "tags" | "overwrite" | "onProgress"> {
  /** Ends the recording after exactly this many milliseconds of audio. */
  readonly duration?: number;
  /**
   * Ends the recording, which is then complete: the promise resolves. Only if the destination then
   * takes nothing for three seconds does it reject, with the signal's reason.
   */
  readonly signal?: AbortSignal;
}

/** What was recorded, in frames of the recording. */
export interface RecordResult {
  /** Its length. */
  readonly frames: number;
  /** What is missing because the destination stalled for more than a minute. */
  readonly droppedFrames: number;
  /** The format in which it was captured, which is the microphone's unless another was asked for. */
  readonly format: AudioFormat;
}

/** In milliseconds. A recording would rather be late than have a hole. */
const MAX_DELAY = 60_000;
/** In milliseconds: how long a stopped recording waits for a destination that takes nothing. */
const STOP_PATIENCE = 1000;

/**
 * Records the microphone as WAV, FLAC, Ogg Opus or raw PCM, until `duration` or `signal`. The file
 * is written as it goes, so it keeps what it has however the recording ends.
 *
 * Rejects with the errors of `openInput` and `saveAudio`, and with `device-lost`.
 *
 * @example
 * ```ts
 * import { record } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const folder = await Deno.makeTempDir();
 * const { frames } = await record(`${folder}/memo.opus`, { duration: 100, format: { sampleRate: 16000 } });
 * assert.equal(frames, 1600);
 * await Deno.remove(folder, { recursive: true });
 * ```
 */
export async function record(
  destination: string | URL | WritableStream<Uint8Array>,
  options: RecordOptions = {},
): Promise<RecordResult> {
  const known = [...INPUT_KEYS, "type", "opus", "tags", "overwrite", "duration", "onProgress"];
  checkKeys("record", options, known);
  const { type, opus, tags, overwrite, duration = Infinity, signal, onProgress, ...device } =
    options;
  checkNumber("duration", duration, 0, Infinity);
  checkCallback("onProgress", onProgress);
  checkDeviceOptions({ signal });
  // Or a machine with no microphone would blame that for a wrong destination.
  chooseType(await checkDestination(destination), type);

  const input = await openInput({ ...device, maxDelay: MAX_DELAY });
  const { format } = input;
  const frameBytes = bytesPerFrame(format);
  const wanted = Math.round(duration * format.sampleRate / 1000);
  let frames = 0;
  const pcm = input.readable.pipeThrough(
    new TransformStream<Uint8Array, Uint8Array>({
      transform(chunk, controller) {
        const kept = chunk.subarray(0, (wanted - frames) * frameBytes);
        frames += kept.length / frameBytes;
        controller.enqueue(kept);
        if (frames === wanted) controller.terminate();
      },
    }),
  );
  const stalled = new AbortController();
  let timer: ReturnType<typeof setTimeout> | undefined;
  const allowTime = () => {
    clearTimeout(timer);
    if (signal?.aborted) timer = setTimeout(() => stalled.abort(signal.reason), STOP_PATIENCE);
  };
  const stop = () => {
    // Disposing the input reports a failure to close it.
    input.close().catch(() => {});
    allowTime();
  };
  signal?.addEventListener("abort", stop);
  if (signal?.aborted) stop();
  try {
    await saveAudio(destination, pcm, {
      format,
      type,
      opus,
      tags,
      overwrite,
      onProgress(position) {
        allowTime();
        onProgress?.(position);
      },
      live: true,
      signal: stalled.signal,
    });
    return { frames, droppedFrames: input.droppedFrames, format };
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", stop);
    await input.close();
  }
}

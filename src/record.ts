import { saveAudio, type SaveAudioOptions } from "./container/save_audio.ts";
import { INPUT_KEYS, type InputOptions, openInput } from "./device/open_input.ts";
import { checkKeys, checkNumber } from "./options.ts";
import { bytesPerFrame } from "./pcm/format.ts";

/** Options of {@linkcode record}. */
export interface RecordOptions
  extends
    Omit<InputOptions, "exact" | "maxDelay" | "signal">,
    Pick<SaveAudioOptions, "type" | "opus" | "tags" | "overwrite" | "onProgress"> {
  /** Ends the recording after exactly this many milliseconds of audio. */
  readonly duration?: number;
  /** Ends the recording, which is then complete: the promise resolves. */
  readonly signal?: AbortSignal;
}

/** What was recorded, in frames of the recording. */
export interface RecordResult {
  /** Its length. */
  readonly frames: number;
  /** What is missing because the destination stalled for more than a minute. */
  readonly droppedFrames: number;
}

/** In milliseconds. A recording would rather be late than have a hole. */
const MAX_DELAY = 60_000;

/**
 * Records the microphone as WAV, Ogg Opus or raw PCM, until `duration` or `signal`. The file is
 * written as it goes, so it keeps what it has however the recording ends.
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
  signal?.throwIfAborted();

  await using input = await openInput({ ...device, maxDelay: MAX_DELAY });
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
  const stop = () => input.close();
  signal?.addEventListener("abort", stop);
  if (signal?.aborted) stop();
  try {
    await saveAudio(destination, pcm, {
      format,
      type,
      opus,
      tags,
      overwrite,
      onProgress,
      live: true,
    });
  } finally {
    signal?.removeEventListener("abort", stop);
  }
  return { frames, droppedFrames: input.droppedFrames };
}

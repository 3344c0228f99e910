import { checkBoolean, checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { type AudioFormat, audioFormat, type AudioFormatInit, sameFormat } from "../pcm/format.ts";
import {
  checkDeviceOptions,
  chooseDevice,
  DEVICE_KEYS,
  type DeviceOptions,
  noDevice,
  statedFields,
} from "../host/choose.ts";
import { checkVoiceOptions, VOICE_KEYS, type VoiceOptions } from "../voice/options.ts";
import { type AudioInput, Input } from "./input.ts";
import { periodFor } from "./playback.ts";

/** Options of {@linkcode openInput}. */
export interface InputOptions extends DeviceOptions, VoiceOptions {
  /** The format that you want to read. What you leave out is the device's own. */
  readonly format?: Partial<AudioFormatInit>;
  /** Give `null` instead of converting, if the device has another format. */
  readonly exact?: boolean;
  /** How soon sound should reach a reader that waits, 1 to 10,000 ms. The default is 20. */
  readonly latency?: number;
  /** How far a reader may fall behind before it loses the oldest audio. 2,000 ms by default. */
  readonly maxDelay?: number;
  /**
   * Makes every chunk last exactly so many milliseconds, from 1 to 10,000. That must be a whole
   * number of frames. Silence completes the last chunk.
   */
  readonly chunkDuration?: number;
}

export const INPUT_KEYS = [...DEVICE_KEYS, ...VOICE_KEYS, "format", "latency"] as const;

/** What is asked of a device that tells no format of its own. */
const USUAL = { sampleRate: 48000, channels: 1, sampleFormat: "s16" } as const;

function checkWholeFrames(chunkDuration: number | undefined, sampleRate: number): void {
  const frames = (chunkDuration ?? 0) * sampleRate / 1000;
  // A duration that was worked out from a count of frames is off by a rounding error.
  if (Math.abs(frames - Math.round(frames)) < 1e-6) return;
  const accepts = `a whole number of frames at ${sampleRate} Hz (change it or format.sampleRate)`;
  throw invalidOption("chunkDuration", accepts, chunkDuration);
}

/**
 * Opens a microphone. With `echoCancellation`, it does not hear what this process plays. Throws
 * `invalid-option`, `device-not-found`, `device-failed`, `library-missing` or `permission-denied`.
 *
 * @example
 * ```ts
 * import { openInput } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 16000, channels: 1, sampleFormat: "s16" } as const;
 * await using microphone = await openInput({ format });
 * for await (const pcm of microphone.readable) {
 *   assert.equal(pcm.length % 2, 0);
 *   break;
 * }
 * ```
 */
export function openInput(options?: InputOptions & { exact?: false }): Promise<AudioInput>;
/** With `exact`, it gives `null` for a device that has another format. */
export function openInput(options: InputOptions): Promise<AudioInput | null>;
export async function openInput(options: InputOptions = {}): Promise<AudioInput | null> {
  checkKeys("openInput", options, [...INPUT_KEYS, "exact", "maxDelay", "chunkDuration"]);
  checkDeviceOptions(options);
  const { periodFrames, reopen, signal, chunkDuration } = options;
  const asked = statedFields(options.format);
  const wish = audioFormat({ ...USUAL, ...asked });
  const exact = checkBoolean("exact", options.exact ?? false);
  const latency = checkNumber("latency", options.latency ?? 20, 1, 10_000);
  const maxDelay = checkNumber("maxDelay", options.maxDelay ?? 2000, 1, 600_000);
  if (chunkDuration !== undefined) checkNumber("chunkDuration", chunkDuration, 1, 10_000);
  if (asked.sampleRate) checkWholeFrames(chunkDuration, asked.sampleRate);
  const voice = checkVoiceOptions(options);
  const { provider, device } = await chooseDevice("input", options);
  const request = { device, format: wish, period: periodFor(latency), periodFrames };
  const format = ({ layout, ...own }: AudioFormat) =>
    audioFormat({
      ...own,
      byteOrder: undefined,
      layout: asked.channels ? undefined : layout,
      ...asked,
    });

  const microphone = { request, reopen, format, voice };
  const input = await Input.open(provider, microphone, { maxDelay, chunkDuration }, signal);
  if (!input && !exact) throw noDevice(provider, "input");
  if (!input || signal?.aborted || (exact && !sameFormat(input.deviceFormat, input.format))) {
    await input?.close();
    signal?.throwIfAborted();
    return null;
  }
  try {
    checkWholeFrames(chunkDuration, input.format.sampleRate);
  } catch (error) {
    await input.close();
    throw error;
  }
  return input;
}

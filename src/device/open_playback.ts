import { checkChoice, checkNumber } from "../core/checks.ts";
import { type AudioFormat, sameFormat } from "../pcm/format.ts";
import {
  checkDeviceOptions,
  chooseProvider,
  DEVICE_KEYS,
  makeRequest,
  noDevice,
} from "../host/choose.ts";
import { clockOf } from "../host/clock.ts";
import type { PlaybackOptions } from "./output_types.ts";
import { Playback } from "./playback.ts";
import type { PortRequest } from "../host/provider.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";

export const PLAYBACK_KEYS = [...DEVICE_KEYS, "latency", "mode", "volume"] as const;

const DEFAULT_LATENCY = 500;
const MAX_LATENCY = 10_000;
/** In milliseconds: 512 frames at 44.1 and 48 kHz. A longer one would save next to no CPU. */
const LONGEST_PERIOD = 12;

/** Three periods fit in the queue, so that it outlasts a timer that comes late. */
export function periodFor(latency: number): number {
  return Math.min(LONGEST_PERIOD, latency / 3);
}

export function checkPlaybackOptions(options: PlaybackOptions) {
  checkDeviceOptions(options);
  return {
    latency: checkNumber("latency", options.latency ?? DEFAULT_LATENCY, 1, MAX_LATENCY),
    mode: checkChoice("mode", options.mode ?? "queue", ["queue", "callback"] as const),
    volume: checkNumber("volume", options.volume ?? 1, 0, MAX_VOLUME),
  };
}

/** Gives `null` only for an `exact` request. */
export async function openPlayback(
  format: AudioFormat,
  exact: boolean,
  options: PlaybackOptions,
): Promise<Playback | null> {
  const { latency, mode, volume } = checkPlaybackOptions(options);
  const provider = chooseProvider(options.provider);
  const request = await makeRequest(provider, "output", options, format, periodFor(latency));
  const open = async (request: PortRequest) => {
    if (mode === "queue") return await provider.openOutput(request);
    return await (await import("./ring_port.ts")).openRingPort(provider, { request, latency });
  };

  const port = await open(request);
  if (!port && !exact) throw noDevice(provider, "output");
  if (!port || options.signal?.aborted || (exact && !sameFormat(port.format, format))) {
    await port?.close();
    options.signal?.throwIfAborted();
    return null;
  }
  const opener = { kind: "output", request, reopen: options.reopen ?? false, open } as const;
  return new Playback(port, { format, latency, volume, clock: clockOf(provider), opener });
}

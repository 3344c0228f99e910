import {
  checkBoolean,
  checkCallback,
  checkChoice,
  checkKeys,
  checkNumber,
} from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import { checkPlaybackOptions, PLAYBACK_KEYS } from "../device/playback.ts";
import { preloadProvider } from "../host/choose.ts";
import type { Player, PlayerOptions } from "./player_types.ts";
import { QueuePlayer } from "./queue_player.ts";

const CALLBACKS = ["onTrack", "onTags", "onEnd", "onError", "onWarning"] as const;
/** In milliseconds. All of a cross-fade is held in memory. */
const MAX_CROSSFADE = 30_000;

/**
 * Opens a speaker for a queue of tracks, which play with no gap whatever their types and rates. A
 * track that fails is reported and skipped.
 *
 * Neighbouring tracks of one rate and channel layout pass through one resampler. At the device's
 * own rate, sound of up to 24 bits arrives bit for bit. A device that runs at whatever rate it is
 * asked for is opened for the first track, but with at least 44.1 kHz and two channels.
 *
 * Rejects with the errors of `openOutput`.
 *
 * @example
 * ```ts
 * import { openPlayer } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const heard: unknown[] = [];
 * await using player = await openPlayer({ onTrack: (track) => heard.push(track.duration) });
 * const raw = { sampleRate: 8000, channels: 1, sampleFormat: "s16" } as const;
 * player.enqueue(new Uint8Array(800), { raw });
 * player.enqueue(new Uint8Array(1600), { raw });
 * await player.drained();
 * assert.deepEqual(heard, [50, 100]);
 * ```
 */
export async function openPlayer(options: PlayerOptions = {}): Promise<Player> {
  const keys = [...PLAYBACK_KEYS, "crossfade", "replayGain", "lazy", ...CALLBACKS];
  checkKeys("openPlayer", options, keys);
  checkPlaybackOptions(options);
  const { crossfade = 0, replayGain = "off", lazy = false } = options;
  checkNumber("crossfade", crossfade, 0, MAX_CROSSFADE);
  checkChoice("replayGain", replayGain, ["off", "track", "album"]);
  checkBoolean("lazy", lazy);
  for (const name of CALLBACKS) checkCallback(name, options[name]);
  requireDeno("an audio device");
  if (lazy) preloadProvider(options.provider);
  return await QueuePlayer.open({ ...options });
}

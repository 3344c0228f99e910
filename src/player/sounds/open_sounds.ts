import type { Sounds, SoundsOptions } from "./types.ts";

/**
 * Opens a speaker for a game's effects and music. They are mixed on a Worker, and every call that
 * starts or changes a sound is synchronous, so a main thread that never yields can make it.
 *
 * The period is about 6 ms unless `periodFrames` sets another. A provider that is an object of
 * yours, such as a `VirtualProvider`, is served on your thread, which then has to yield.
 *
 * Throws `invalid-option`, `device-not-found`, `device-failed`, `library-missing` or
 * `permission-denied`.
 *
 * @example
 * ```ts
 * import { openSounds } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * await using sounds = await openSounds();
 * const samples = Float32Array.from({ length: 4800 }, (_, i) => 0.2 * Math.sin(i / 10));
 * const beep = await sounds.load(samples, { sampleRate: 48000, channels: 1 });
 * const voice = beep.play({ gain: 0.5, pan: -1, rate: 1.1 });
 * assert(voice.playing);
 * await voice.finished;
 * ```
 */
export async function openSounds(options: SoundsOptions = {}): Promise<Sounds> {
  // Loaded on demand, so that a program that only plays a file starts sooner.
  const { SoundDevice } = await import("./sound_device.ts");
  return await SoundDevice.open(options);
}

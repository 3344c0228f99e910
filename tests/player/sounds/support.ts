import { openSounds } from "../../../mod.ts";
import { VirtualProvider } from "../../../src/testing/mod.ts";
import { channel } from "../../support/signals.ts";

export const MONO = { sampleRate: 48000, channels: 1 };

export const sine = (frequency, frames, rate = 48000, level = 0.5) =>
  Float32Array.from(
    { length: frames },
    (_, i) => level * Math.sin(2 * Math.PI * frequency * i / rate),
  );

/** Sounds on a card of floats whose time only moves in `advance`. */
export async function rig({ sampleRate = 48000, periodFrames = 240, ...options } = {}) {
  const format = { sampleRate, channels: 2, sampleFormat: "f32" };
  const provider = new VirtualProvider({ format, periodFrames, clock: "manual" });
  const sounds = await openSounds({ provider, ...options });
  const played = () => new Float32Array(provider.played.buffer);
  return {
    provider,
    sounds,
    played,
    advance: (duration) => provider.advance(duration),
    left: () => channel(played(), 0),
    right: () => channel(played(), 1),
    /** A sound that is one level throughout, so that what is heard is its gain. */
    steady: (level, frames = 480) =>
      sounds.load(new Float32Array(frames).fill(level), { ...MONO, sampleRate }),
    [Symbol.asyncDispose]: () => provider.advanceUntil(sounds.close()),
  };
}

/** The largest difference between the samples and what they should be. */
export const worstError = (samples, expected) =>
  samples.reduce((worst, sample, i) => Math.max(worst, Math.abs(sample - expected(i))), 0);

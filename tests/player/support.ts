import { openPlayer } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { S16, shorts, trimmed } from "../support/signals.ts";
import { bytesOf, concat } from "../support/streams.ts";
import { assertSame as assertSameBytes, text, u32 } from "../file/fixtures.ts";

/** A 16-bit WAV file, written by hand. */
export function wav(samples, { sampleRate = 48000, channels = 2 } = {}) {
  const shape = Uint16Array.of(1, channels, 0, 0, 0, 0, 2 * channels, 16);
  new Uint32Array(shape.buffer).set([sampleRate, 2 * channels * sampleRate], 1);
  const data = bytesOf(samples);
  const head = [text("RIFF"), u32(36 + data.length), text("WAVEfmt "), u32(16), bytesOf(shape)];
  return concat([...head, text("data"), u32(data.length), data]);
}

/** Stereo at 48 kHz with one value throughout. */
export const steady = (value, duration) => new Int16Array(96 * duration).fill(value);

export const assertSame = (actual, expected, message) =>
  assertSameBytes(bytesOf(actual), bytesOf(expected), message);

export const joined = (...parts) => shorts(concat(parts.map(bytesOf)));

/** A player on a card whose time is driven by hand. It notes each event, and its time. */
export async function rig({ card = S16, ...options } = {}) {
  const provider = new VirtualProvider({ clock: "manual", format: card, periodFrames: 240 });
  const events = [];
  const note = (type, track, detail) =>
    events.push({ type, track, detail, time: provider.clock.now() });
  const player = await openPlayer({
    provider,
    onTrack: (track) => note("track", track),
    onTags: (tags, track) => note("tags", track, tags),
    onEnd: (track, reason) => note("end", track, reason),
    onError: (error, track) => note("error", track, error),
    ...options,
  });
  const sound = () => trimmed(shorts(provider.played), card.channels);
  return {
    provider,
    player,
    events,
    sound,
    details: (type) => events.filter((event) => event.type === type).map(({ detail }) => detail),
    /** Lets so many milliseconds pass, none of them while a file is read. */
    pass: (duration) =>
      provider.advanceUntil(new Promise((go) => provider.clock.schedule(go, duration, true))),
    async finish() {
      await provider.advanceUntil(player.drained());
      return sound();
    },
    [Symbol.asyncDispose]: () => provider.advanceUntil(player.close()),
  };
}

/** From a track's loudness tags to a gain. */

export type ReplayGainMode = "off" | "track" | "album";

/** In decibels. R128 tags aim at -23 LUFS and ReplayGain at -18, so Opus would be the quieter. */
const R128_TO_REPLAY_GAIN = 5;
/** In decibels. No scanner writes more, so such a tag is damaged and would be far too loud. */
const MAX_GAIN = 64;

/** The number at the start of a tag such as "-6.5 dB". Some taggers write a decimal comma. */
function numberIn(text = ""): number {
  return parseFloat(text.replace(",", "."));
}

function taggedGain(tags: Readonly<Record<string, string>>, scope: string): number | undefined {
  // R128 tags count in 1/256 dB, on top of the header's gain that the decoder has applied.
  const r128 = numberIn(tags[`r128_${scope}_gain`]) / 256 + R128_TO_REPLAY_GAIN;
  const decibels = [r128, numberIn(tags[`replaygain_${scope}_gain`])]
    .find((gain) => Math.abs(gain) <= MAX_GAIN);
  if (decibels === undefined) return undefined;
  const gain = 10 ** (decibels / 20);
  const peak = numberIn(tags[`replaygain_${scope}_peak`]);
  return peak > 0 && peak < Infinity ? Math.min(gain, 1 / peak) : gain;
}

/** A linear gain that keeps the tagged peak within full scale. Each scope stands in for the other. */
export function replayGain(tags: Readonly<Record<string, string>>, mode: ReplayGainMode): number {
  if (mode === "off") return 1;
  return taggedGain(tags, mode) ?? taggedGain(tags, mode === "track" ? "album" : "track") ?? 1;
}

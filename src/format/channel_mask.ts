/** The channel mask of WAV, which other formats have taken over: one bit for each speaker. */
import { type AudioFormat, audioFormat, SPEAKERS, usualLayout } from "../pcm/format.ts";

export function layoutOfMask(mask: number, channels: number): AudioFormat["layout"] {
  const speakers = SPEAKERS.filter((_, bit) => mask >> bit & 1).slice(0, channels);
  // Mono is often marked as front left, and meant for both sides all the same.
  if (speakers.length === channels && !(channels === 1 && mask & 1)) return speakers;
  return channels <= 2 || speakers.length > 0 ? usualLayout(channels) : null;
}

export function maskOfLayout(layout: AudioFormat["layout"]): number {
  return (layout ?? []).reduce((mask, speaker) => mask | 1 << SPEAKERS.indexOf(speaker), 0);
}

/** The nearest format that a mask can describe: little-endian, with the speakers in its order. */
export function storableFormat(format: AudioFormat): AudioFormat {
  const layout = format.layout && SPEAKERS.filter((speaker) => format.layout!.includes(speaker));
  return audioFormat({ ...format, byteOrder: "little", layout });
}

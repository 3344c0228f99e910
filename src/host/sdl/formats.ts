/** Between SDL's description of PCM and ours. */
import type { AudioSpec } from "../../../ffi/sdl.ts";
import {
  type AudioFormat,
  audioFormat,
  type ChannelPosition,
  MAX_SAMPLE_RATE,
  MIN_SAMPLE_RATE,
  NATIVE_ORDER,
  type SampleFormat,
} from "../../pcm/format.ts";

const BIG_ENDIAN = 0x1000;
const CODES: Partial<Record<SampleFormat, number>> = {
  u8: 0x0008,
  s16: 0x8010,
  s32: 0x8020,
  f32: 0x8120,
};

/** Where SDL's order is not WAV's. */
const LAYOUTS: Partial<Record<number, readonly ChannelPosition[]>> = {
  3: ["FL", "FR", "LFE"],
  5: ["FL", "FR", "LFE", "BL", "BR"],
};

/** `null` for a spec that SDL left blank or that we have no name for. */
export function formatOfSpec({ freq, format, channels }: AudioSpec): AudioFormat | null {
  const known = Object.entries(CODES).find(([, code]) => code === (format & ~BIG_ENDIAN));
  if (!known || channels === 0 || freq < MIN_SAMPLE_RATE || freq > MAX_SAMPLE_RATE) return null;
  return audioFormat({
    sampleRate: freq,
    channels,
    sampleFormat: known[0] as SampleFormat,
    byteOrder: format & BIG_ENDIAN ? "big" : "little",
    layout: LAYOUTS[channels],
  });
}

function channelsToAsk(channels: number, driver: string): number {
  if (channels <= 2) return channels;
  // SDL labels PulseAudio's channels in WAVEEX order, which is its own order only for 5.1.
  // Its layouts of three and five channels have no centre.
  if (driver === "pulseaudio" || channels === 3 || channels === 5) return 6;
  return Math.min(channels, 8);
}

/** Asks for the device's own format where it is known, so that the conversion is ours. */
export function specToAsk(
  wish: AudioFormat,
  native: AudioSpec | null,
  driver: string,
): Omit<AudioSpec, "samples"> {
  const order = NATIVE_ORDER === "big" ? BIG_ENDIAN : 0;
  const wished = wish.sampleFormat === "u8"
    ? CODES.u8!
    : (CODES[wish.sampleFormat] ?? CODES.f32!) | order;
  return {
    freq: native?.freq || wish.sampleRate,
    format: native && formatOfSpec(native) ? native.format : wished,
    channels: channelsToAsk(native?.channels || wish.channels, driver),
  };
}

export const FLOAT_CODE: number = CODES.f32! | (NATIVE_ORDER === "big" ? BIG_ENDIAN : 0);

import { checkChoice } from "../core/checks.ts";
import { type AudioFormat, audioFormat } from "../pcm/format.ts";

/** The sound that a receiver decodes to. */
export interface DecodeOptions {
  /** 8,000, 12,000, 16,000, 24,000 or, by default, 48,000. */
  readonly sampleRate?: number;
  /** 1 or, by default, 2. Either takes mono and stereo senders. */
  readonly channels?: number;
}

export const DECODE_OPTIONS = ["sampleRate", "channels"] as const;

export function decodeFormat({ sampleRate = 48000, channels = 2 }: DecodeOptions): AudioFormat {
  return audioFormat({
    sampleRate: checkChoice("sampleRate", sampleRate, [8000, 12000, 16000, 24000, 48000]),
    channels: checkChoice("channels", channels, [1, 2]),
    sampleFormat: "f32",
  });
}

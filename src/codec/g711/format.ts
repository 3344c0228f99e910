/** G.711, the codec of telephones: one byte for each sample of 8 kHz mono, and no header. */
import { type AudioFormat, audioFormat } from "../../pcm/format.ts";

export const G711_RATE = 8000;

/** µ-law and A-law, by the names that RTP gives them. */
export type G711Codec = "pcmu" | "pcma";

/** A packet is PCM of this format. */
export function g711Format(codec: G711Codec): AudioFormat {
  const sampleFormat = codec === "pcmu" ? "mulaw" : "alaw";
  return audioFormat({ sampleRate: G711_RATE, channels: 1, sampleFormat });
}

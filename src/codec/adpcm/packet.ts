/** The kinds of ADPCM, and how many frames their blocks hold. A packet is one block. */
import type { CodecSetup } from "../packet.ts";

export type AdpcmSetup =
  & CodecSetup
  & (
    | { readonly codec: "IMA ADPCM"; readonly bits: number }
    | { readonly codec: "IMA4" }
    /** Pairs of predictor weights, in 256ths. */
    | { readonly codec: "Microsoft ADPCM"; readonly weights?: readonly number[] }
  );

/** For each channel. */
export const IMA4_PACKET_BYTES = 34;
const IMA4_PACKET_FRAMES = 64;

/** The frames in a block of this size. The last block of a WAV file may be short. */
export function blockFrames(setup: AdpcmSetup, bytes: number): number {
  const { channels } = setup.format;
  if (setup.codec === "IMA4") return bytes < IMA4_PACKET_BYTES * channels ? 0 : IMA4_PACKET_FRAMES;
  if (setup.codec === "Microsoft ADPCM") {
    const codeBytes = bytes - 7 * channels;
    return codeBytes < 0 ? 0 : 2 + Math.floor(2 * codeBytes / channels);
  }
  const codeBytes = bytes - 4 * channels;
  // Codes come in groups that fill whole turns of four bytes.
  const groupBytes = setup.bits % 2 === 0 ? 4 : 4 * setup.bits;
  const groups = Math.floor(codeBytes / (groupBytes * channels));
  return codeBytes < 0 ? 0 : 1 + groups * 8 * groupBytes / setup.bits;
}

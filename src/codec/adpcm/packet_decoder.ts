/** ADPCM as a codec of files. */
import type { CodecSetup, PacketDecoder } from "../packet.ts";
import { decodeIma4Packet, decodeImaBlock } from "./ima.ts";
import { decodeMicrosoftBlock } from "./microsoft.ts";
import { type AdpcmSetup, blockFrames } from "./packet.ts";

/**
 * A block of a WAV file stands alone. IMA4 carries seven bits of each sample over from the packet
 * before, and finds them again at a packet where they are zero, which one in 128 is.
 */
export function preRollFrames({ codec }: CodecSetup): number {
  return codec === "IMA4" ? 2048 * 64 : 0;
}

export function openDecoder(setup: AdpcmSetup): PacketDecoder {
  const { format } = setup;
  const { channels } = format;
  const last = new Int16Array(channels);
  let samples = new Int16Array(0);
  const decodeBlock = (block: Uint8Array) => {
    if (setup.codec === "IMA4") return decodeIma4Packet(block, samples, last);
    if (setup.codec === "IMA ADPCM") return decodeImaBlock(block, samples, channels, setup.bits);
    return decodeMicrosoftBlock(block, samples, channels, setup.weights);
  };
  return {
    format,
    decode(block) {
      const count = blockFrames(setup, block.length) * channels;
      if (count !== samples.length) samples = new Int16Array(count);
      return decodeBlock(block) ? new Uint8Array(samples.buffer) : null;
    },
    reset: () => void last.fill(0),
  };
}

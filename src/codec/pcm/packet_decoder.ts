/** PCM in a format that stores packets. The setup's format is that of the stored bytes. */
import type { CodecSetup, PacketDecoder } from "../packet.ts";

export function openDecoder({ format }: CodecSetup): PacketDecoder {
  return { format, decode: (packet) => packet };
}

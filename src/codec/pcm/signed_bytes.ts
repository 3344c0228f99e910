/** Signed 8-bit PCM, which is delivered as `u8`. */
import type { CodecSetup, PacketDecoder } from "../packet.ts";

export function openDecoder({ format }: CodecSetup): PacketDecoder {
  return { format, decode: (packet) => packet.map((sample) => sample ^ 0x80) };
}

import { invalidOption } from "../core/checks.ts";
import { checkPosition } from "../jitter/packet_queue.ts";
import type { PositionedPacket } from "./packet_task.ts";

/** Checks a chunk of a user's stream of packets, which may be a bare packet. */
export function positioned(chunk: Uint8Array | PositionedPacket): PositionedPacket {
  const packet = chunk instanceof Uint8Array ? { data: chunk } : chunk;
  if (!(packet?.data instanceof Uint8Array)) {
    throw invalidOption("a packet", "a Uint8Array or { data, sequence?, timestamp? }", chunk);
  }
  checkPosition(packet);
  return packet;
}

/** The task of `playPackets`, which decodes Opus. */
import { OpusDecoder } from "../codec/opus/decoder.ts";
import { OPUS } from "../jitter/live_codec.ts";
import type { PacketPosition } from "../jitter/packet_queue.ts";
import { type BufferTask, bufferTask } from "./buffer_task.ts";

export const url: string = import.meta.url;

/** An Opus packet with what its transport knows of its place. */
export interface PositionedPacket extends PacketPosition {
  /** The packet, with no header of the transport's. */
  readonly data: Uint8Array;
}

export const start: BufferTask = bufferTask(async (format, stack) => ({
  decoder: stack.use(await OpusDecoder.create({ format })),
  codec: OPUS,
}));

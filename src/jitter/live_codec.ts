/** All that a jitter buffer knows of a codec. */
import { G711_RATE, type G711Codec } from "../codec/g711/format.ts";
import { OPUS_RATE, packetFrames, packetHasFec } from "../codec/opus/packet.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { TICKS_PER_MS } from "./ticks.ts";

/** What can be read from a packet without decoding it. */
export interface LiveCodec {
  readonly name: "opus" | "pcm" | G711Codec;
  /** The rate at which its timestamps should count, in hertz. */
  readonly clockRate: number;
  /** The packet's length. It is not positive if the packet is malformed. */
  ticks(packet: Uint8Array): number;
  /** Whether the packet carries a copy of the one before it. */
  hasFec(packet: Uint8Array): boolean;
}

/** Turns the packets of one stream into `f32`. Each method returns frames, or less than 0. */
export interface LiveDecoder {
  readonly format: AudioFormat;
  /** Names the codec of the next packet. A decoder of one codec has no need of it. */
  select?(codec: LiveCodec): void;
  /** Says that the sound has faded out, so that what is left of it should not open the next. */
  rest?(): void;
  decode(packet: Uint8Array, pcm: Float32Array): number;
  decodeFec(nextPacket: Uint8Array, frames: number, pcm: Float32Array): number;
  conceal(frames: number, pcm: Float32Array): number;
}

export const OPUS: LiveCodec = {
  name: "opus",
  clockRate: OPUS_RATE,
  ticks: packetFrames,
  hasFec: packetHasFec,
};

const g711 = (name: G711Codec): LiveCodec => ({
  name,
  clockRate: G711_RATE,
  ticks: (packet) => packet.length * TICKS_PER_MS * 1000 / G711_RATE,
  hasFec: () => false,
});

export const PCMU: LiveCodec = g711("pcmu");
export const PCMA: LiveCodec = g711("pcma");

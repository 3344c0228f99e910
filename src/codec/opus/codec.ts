/** What a back end gives the encoder and the decoder. Sizes are checked before they get here. */
import type { AudioFormat } from "../../pcm/format.ts";
import type { OpusMapping } from "./mapping.ts";

/** PCM for a codec: whole frames, as bytes or as the typed array of its sample format. */
export type OpusPcm = Uint8Array | Int16Array | Float32Array;

/** Which libopus is in use. */
export interface OpusInfo {
  /** The system's shared library, or the WebAssembly one that stands in for it. */
  readonly backend: "system" | "embedded";
  /** Such as `libopus 1.3.1`. */
  readonly version: string;
  /** The name or path by which the system's library was opened. */
  readonly path?: string;
  /** For the embedded codec: how to get the system's, which is faster and has multistream. */
  readonly advice?: string;
}

/** One libopus state. It lives in garbage-collected memory, so nothing can outlive or leak it. */
export interface Codec {
  readonly state: Uint8Array<ArrayBuffer>;
  set(request: number, value: number): void;
  get(request: number): number;
}

export interface EncoderCodec extends Codec {
  encode(pcm: OpusPcm, frames: number, packet: Uint8Array, maxBytes: number): number;
}

export interface DecoderCodec extends Codec {
  /** An empty packet asks for concealment. */
  decode(packet: Uint8Array, pcm: OpusPcm, frames: number, fec: 0 | 1): number;
}

export interface OpusBackend {
  info(): OpusInfo;
  /** Takes channels in the mapping's own order. */
  encoder(format: AudioFormat, mapping: OpusMapping, application: number): EncoderCodec;
  decoder(format: AudioFormat, mapping: OpusMapping): DecoderCodec;
}

/** The `ctl` requests of `opus_defines.h`. */
export const Ctl = {
  setBitrate: 4002,
  setVbr: 4006,
  setComplexity: 4010,
  setInbandFec: 4012,
  setPacketLossPerc: 4014,
  setDtx: 4016,
  getLookahead: 4027,
  resetState: 4028,
  getFinalRange: 4031,
  setGain: 4034,
} as const;

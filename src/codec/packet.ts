/** The contract between a file format and a codec. Neither knows more of the other than this. */
import type { AudioFormat } from "../pcm/format.ts";

/** What a format tells a codec about its packets. A codec that needs more extends it. */
export interface CodecSetup {
  /** The codec's name as people write it, such as "Opus" or "AAC". Messages use it. */
  readonly codec: string;
  /** The PCM that the packets stand for, which is delivered when nothing else is asked for. */
  readonly format: AudioFormat;
}

/** Turns the packets of one stream into PCM. */
export interface PacketDecoder {
  /** What `decode` gives: the setup's rate and channels, in any sample format. */
  readonly format: AudioFormat;
  /** All frames of a packet, valid until the next call, or `null` if the packet is damaged. */
  decode(packet: Uint8Array): Uint8Array | null;
  /** What to play in place of a damaged packet. Without this method it is silence. */
  conceal?(packet: Uint8Array): Uint8Array;
  /** Forgets the packets so far, since the next one comes from elsewhere in the stream. */
  reset?(): void;
  close?(): void;
}

/** What the module of a codec exports. */
export interface Codec {
  /** Frames to decode and drop before a seek's target, so that the target comes out right. */
  preRollFrames?(setup: CodecSetup): number;
  /** Whether a pre-roll of such packets gives the decoder of an unbroken read. By default it does. */
  converges?(packet: Uint8Array): boolean;
  /** `output` is what the PCM will become. A decoder that can give just that saves a conversion. */
  openDecoder(setup: CodecSetup, output: AudioFormat): PacketDecoder | Promise<PacketDecoder>;
}

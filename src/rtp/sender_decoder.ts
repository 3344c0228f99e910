import { G711Decoder } from "../codec/g711/decoder.ts";
import type { OpusBackend } from "../codec/opus/codec.ts";
import { OpusDecoder } from "../codec/opus/decoder.ts";
import type { LiveCodec, LiveDecoder } from "../jitter/live_codec.ts";
import type { AudioFormat } from "../pcm/format.ts";

/** Decodes one RTP sender, which may change its codec from one packet to the next. */
export class SenderDecoder implements LiveDecoder {
  readonly format: AudioFormat;

  readonly #backend: OpusBackend;
  #codec: LiveCodec | undefined;
  #decoder: OpusDecoder | G711Decoder | undefined;
  /** Kept, so that a sender that changes codec with each packet does not open one each time. */
  readonly #opened = new Map<LiveCodec, OpusDecoder | G711Decoder>();

  constructor(backend: OpusBackend, format: AudioFormat) {
    this.#backend = backend;
    this.format = format;
  }

  select(codec: LiveCodec): void {
    if (codec === this.#codec) return;
    const { format } = this;
    const { name } = codec;
    let decoder = this.#opened.get(codec);
    if (decoder) decoder.reset();
    else if (name === "pcmu" || name === "pcma") decoder = new G711Decoder(name, format);
    else decoder = new OpusDecoder(this.#backend, { format });
    this.#opened.set(this.#codec = codec, this.#decoder = decoder);
  }

  rest(): void {
    // An Opus encoder counts on the decoder's state, even across a pause.
    if (this.#decoder instanceof G711Decoder) this.#decoder.reset();
  }

  decode(packet: Uint8Array, pcm: Float32Array): number {
    return this.#decoder?.decode(packet, pcm) ?? -1;
  }

  decodeFec(nextPacket: Uint8Array, frames: number, pcm: Float32Array): number {
    const decoder = this.#decoder;
    return decoder instanceof OpusDecoder ? decoder.decodeFec(nextPacket, frames, pcm) : -1;
  }

  conceal(frames: number, pcm: Float32Array): number {
    return this.#decoder?.conceal(frames, pcm) ?? -1;
  }

  close(): void {
    for (const decoder of this.#opened.values()) {
      if (decoder instanceof OpusDecoder) decoder.close();
    }
  }
}

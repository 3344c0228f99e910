/** Codecs of the system's libopus, which works straight in the caller's buffers. */
import { openOpus, type OpusLibrary, type StateKind } from "../../ffi/opus.ts";
import type { AudioFormat } from "../pcm/format.ts";
import type { Codec, DecoderCodec, EncoderCodec, OpusBackend } from "./codec.ts";
import { isPlain, type OpusMapping } from "./mapping.ts";
import { expectOk } from "./status.ts";

type Symbols = OpusLibrary["symbols"];
type Bytes = Uint8Array<ArrayBuffer>;

class SystemCodec implements Codec {
  readonly state: Bytes;
  readonly #library: OpusLibrary;
  readonly #kind: StateKind;
  static readonly #answer = new Int32Array(1);

  constructor(library: OpusLibrary, kind: StateKind, bytes: number) {
    this.state = new Uint8Array(bytes);
    this.#library = library;
    this.#kind = kind;
  }

  set(request: number, value: number): void {
    expectOk(this.#library.ctl(this.#kind, this.state, request, value), `do request ${request}`);
  }

  get(request: number): number {
    this.#library.ctl(this.#kind, this.state, request, SystemCodec.#answer);
    return SystemCodec.#answer[0];
  }
}

class SystemEncoder extends SystemCodec implements EncoderCodec {
  readonly #encode: Symbols["opus_encode"];

  constructor(
    library: OpusLibrary,
    format: AudioFormat,
    mapping: OpusMapping,
    application: number,
  ) {
    const opus = library.symbols;
    const { sampleRate, channels } = format;
    const float = format.sampleFormat === "f32";
    let status: number;
    if (isPlain(mapping)) {
      super(library, "encoder", opus.opus_encoder_get_size(channels));
      status = opus.opus_encoder_init(this.state, sampleRate, channels, application);
      this.#encode = float ? opus.opus_encode_float : opus.opus_encode;
    } else {
      const bytes = opus.opus_multistream_surround_encoder_get_size(channels, mapping.family);
      super(library, "multistream_encoder", bytes);
      // libopus reports its mapping through the three arrays. The family fixes it, so we know it.
      status = opus.opus_multistream_surround_encoder_init(
        this.state,
        sampleRate,
        channels,
        mapping.family,
        new Int32Array(1),
        new Int32Array(1),
        new Uint8Array(channels),
        application,
      );
      this.#encode = float ? opus.opus_multistream_encode_float : opus.opus_multistream_encode;
    }
    expectOk(status, "set up an encoder");
  }

  encode(pcm: Bytes, frames: number, packet: Bytes, maxBytes: number): number {
    return this.#encode(this.state, pcm, frames, packet, maxBytes);
  }
}

class SystemDecoder extends SystemCodec implements DecoderCodec {
  readonly #decode: Symbols["opus_decode"];

  constructor(library: OpusLibrary, format: AudioFormat, mapping: OpusMapping) {
    const opus = library.symbols;
    const { sampleRate, channels } = format;
    const { streams, coupledStreams, table } = mapping;
    const float = format.sampleFormat === "f32";
    let status: number;
    if (isPlain(mapping)) {
      super(library, "decoder", opus.opus_decoder_get_size(channels));
      status = opus.opus_decoder_init(this.state, sampleRate, channels);
      this.#decode = float ? opus.opus_decode_float : opus.opus_decode;
    } else {
      const bytes = opus.opus_multistream_decoder_get_size(streams, coupledStreams);
      super(library, "multistream_decoder", bytes);
      status = opus.opus_multistream_decoder_init(
        this.state,
        sampleRate,
        channels,
        streams,
        coupledStreams,
        Uint8Array.from(table),
      );
      this.#decode = float ? opus.opus_multistream_decode_float : opus.opus_multistream_decode;
    }
    expectOk(status, "set up a decoder");
  }

  decode(packet: Bytes, pcm: Bytes, frames: number, fec: 0 | 1): number {
    return this.#decode(this.state, packet, packet.length, pcm, frames, fec);
  }
}

/** Throws `permission-denied` or `library-missing`. */
export function systemBackend(): OpusBackend {
  const library = openOpus();
  return {
    info: () => ({ backend: "system", version: library.version, path: library.path }),
    encoder: (...options) => new SystemEncoder(library, ...options),
    decoder: (...options) => new SystemDecoder(library, ...options),
  };
}

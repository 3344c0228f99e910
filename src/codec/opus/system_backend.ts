/** Codecs of the system's libopus, which works straight in the caller's buffers. */
import { openOpus, type OpusLibrary, type StateKind } from "../../../ffi/opus.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import type { Codec, DecoderCodec, EncoderCodec, OpusBackend } from "./codec.ts";
import { isPlain, type OpusMapping } from "./mapping.ts";
import { expectOk } from "./status.ts";

/** Deno's types admit no view of shared memory as an argument, though its calls do. */
type Bytes = Uint8Array<ArrayBuffer>;

function controls(library: OpusLibrary, kind: StateKind, state: Bytes): Codec {
  let answer: Int32Array | undefined;
  return {
    state,
    set: (request, value) =>
      expectOk(library.ctl(kind, state, request, value), `do request ${request}`),
    get(request) {
      library.ctl(kind, state, request, answer ??= new Int32Array(1));
      return answer[0];
    },
  };
}

function encoder(
  library: OpusLibrary,
  { sampleRate, channels, sampleFormat }: AudioFormat,
  mapping: OpusMapping,
  application: number,
): EncoderCodec {
  const opus = library.symbols;
  const plain = isPlain(mapping);
  const state = new Uint8Array(
    plain
      ? opus.opus_encoder_get_size(channels)
      : opus.opus_multistream_surround_encoder_get_size(channels, mapping.family),
  );
  const status = plain
    ? opus.opus_encoder_init(state, sampleRate, channels, application)
    : opus.opus_multistream_surround_encoder_init(
      state,
      sampleRate,
      channels,
      mapping.family,
      // libopus reports its mapping through these three. The family fixes it, so we know it.
      new Int32Array(1),
      new Int32Array(1),
      new Uint8Array(channels),
      application,
    );
  expectOk(status, "set up an encoder");
  const name = plain ? "opus_encode" : "opus_multistream_encode";
  const encode = opus[sampleFormat === "f32" ? `${name}_float` as const : name];
  return {
    ...controls(library, plain ? "encoder" : "multistream_encoder", state),
    encode: (pcm, frames, packet, maxBytes) =>
      encode(state, pcm as Bytes, frames, packet as Bytes, maxBytes),
  };
}

function decoder(
  library: OpusLibrary,
  { sampleRate, channels, sampleFormat }: AudioFormat,
  mapping: OpusMapping,
): DecoderCodec {
  const opus = library.symbols;
  const plain = isPlain(mapping);
  const { streams, coupledStreams } = mapping;
  const state = new Uint8Array(
    plain
      ? opus.opus_decoder_get_size(channels)
      : opus.opus_multistream_decoder_get_size(streams, coupledStreams),
  );
  const table = Uint8Array.from(mapping.table);
  const status = plain
    ? opus.opus_decoder_init(state, sampleRate, channels)
    : opus.opus_multistream_decoder_init(
      state,
      sampleRate,
      channels,
      streams,
      coupledStreams,
      table,
    );
  expectOk(status, "set up a decoder");
  const name = plain ? "opus_decode" : "opus_multistream_decode";
  const decode = opus[sampleFormat === "f32" ? `${name}_float` as const : name];
  return {
    ...controls(library, plain ? "decoder" : "multistream_decoder", state),
    decode: (packet, pcm, frames, fec) =>
      decode(state, packet as Bytes, packet.length, pcm as Bytes, frames, fec),
  };
}

/** Throws `permission-denied` or `library-missing`. */
export function systemBackend(): OpusBackend {
  const library = openOpus();
  return {
    info: () => ({ backend: "system", version: library.version, path: library.path }),
    encoder: (...options) => encoder(library, ...options),
    decoder: (...options) => decoder(library, ...options),
  };
}

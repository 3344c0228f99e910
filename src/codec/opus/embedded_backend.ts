/** Codecs of the WebAssembly libopus, which knows 16-bit mono and stereo only. */
import { openOpusWasm, OPUS_WASM_VERSION, type OpusWasm } from "../../../ffi/opus_wasm.ts";
import { AudioError } from "../../core/errors.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import type { DecoderCodec, EncoderCodec, OpusBackend, OpusPcm } from "./codec.ts";
import { isPlain, type OpusMapping } from "./mapping.ts";
import { MAX_PACKET_FRAMES, MAX_STREAM_BYTES } from "./packet.ts";
import { expectOk } from "./status.ts";

const MAX_SAMPLES = 2 * MAX_PACKET_FRAMES;

/**
 * A place in the wasm memory that codecs take turns in. That memory never shrinks and the
 * collector cannot see into it, so states live outside; a swap is cheap beside a frame's coding.
 */
class Slot {
  readonly #memory: Uint8Array;
  #holder: Uint8Array = new Uint8Array(0);

  constructor(memory: Uint8Array) {
    this.#memory = memory;
  }

  /** The address of `state`, until another one enters. */
  enter(state: Uint8Array): number {
    const holder = this.#holder;
    if (holder !== state) {
      if (holder.length > 0) holder.set(this.#memory.subarray(0, holder.length));
      this.#memory.set(state);
      this.#holder = state;
    }
    return this.#memory.byteOffset;
  }
}

/** The wasm memory, laid out once, with the copies in and out of it. */
class Workspace {
  readonly encoder: Slot;
  readonly decoder: Slot;
  readonly packet: Uint8Array;
  readonly samples: Int16Array;
  readonly #sampleBytes: Uint8Array;

  constructor(wasm: OpusWasm) {
    const sizes = [
      wasm.opus_encoder_get_size(2),
      wasm.opus_decoder_get_size(2),
      MAX_STREAM_BYTES,
      2 * MAX_SAMPLES,
    ];
    // Views come last, since an allocation may grow the memory and detach them.
    const [encoder, decoder, packet, samples] = sizes.map((size) => wasm.malloc(size))
      .map((address, i) => new Uint8Array(wasm.memory.buffer, address, sizes[i]));
    this.encoder = new Slot(encoder);
    this.decoder = new Slot(decoder);
    this.packet = packet;
    this.#sampleBytes = samples;
    this.samples = new Int16Array(samples.buffer, samples.byteOffset, MAX_SAMPLES);
  }

  put(pcm: OpusPcm, count: number, float: boolean): void {
    if (!float) return this.#sampleBytes.set(new Uint8Array(pcm.buffer, pcm.byteOffset, 2 * count));
    const floats = new Float32Array(pcm.buffer, pcm.byteOffset, count);
    for (let i = 0; i < count; i++) {
      this.samples[i] = Math.max(-32768, Math.min(32767, Math.round(floats[i] * 32768)));
    }
  }

  take(pcm: OpusPcm, frames: number, mapping: OpusMapping, float: boolean): void {
    const { table, coupledStreams } = mapping;
    const Samples = float ? Float32Array : Int16Array;
    const output = new Samples(pcm.buffer as ArrayBuffer, pcm.byteOffset, frames * table.length);
    if (!float && isPlain(mapping)) return output.set(this.samples.subarray(0, output.length));
    const scale = float ? 1 / 32768 : 1;
    for (let at = 0, from = 0; at < output.length; from += 1 + coupledStreams) {
      for (const index of table) {
        output[at++] = index === 255 ? 0 : this.samples[from + index] * scale;
      }
    }
  }
}

function encoder(
  wasm: OpusWasm,
  space: Workspace,
  { sampleRate, channels, sampleFormat }: AudioFormat,
  application: number,
): EncoderCodec {
  const state = new Uint8Array(wasm.opus_encoder_get_size(channels));
  const enter = () => space.encoder.enter(state);
  expectOk(wasm.opus_encoder_init(enter(), sampleRate, channels, application), "set up an encoder");
  return {
    state,
    set: (request, value) =>
      expectOk(wasm.opus_encoder_ctl_set(enter(), request, value), `do request ${request}`),
    get: (request) => wasm.opus_encoder_ctl_get(enter(), request),
    encode(pcm, frames, packet, maxBytes) {
      space.put(pcm, frames * channels, sampleFormat === "f32");
      const from = space.samples.byteOffset;
      const bytes = wasm.opus_encode(enter(), from, frames, space.packet.byteOffset, maxBytes);
      if (bytes > 0) packet.set(space.packet.subarray(0, bytes));
      return bytes;
    },
  };
}

function decoder(
  wasm: OpusWasm,
  space: Workspace,
  { sampleRate, sampleFormat }: AudioFormat,
  mapping: OpusMapping,
): DecoderCodec {
  const channels = 1 + mapping.coupledStreams;
  const state = new Uint8Array(wasm.opus_decoder_get_size(channels));
  const enter = () => space.decoder.enter(state);
  expectOk(wasm.opus_decoder_init(enter(), sampleRate, channels), "set up a decoder");
  return {
    state,
    set: (request, value) =>
      expectOk(wasm.opus_decoder_ctl_set(enter(), request, value), `do request ${request}`),
    get: (request) => wasm.opus_decoder_ctl_get(enter(), request),
    decode(packet, pcm, maxFrames, fec) {
      space.packet.set(packet);
      const [from, to] = [space.packet.byteOffset, space.samples.byteOffset];
      const frames = wasm.opus_decode(enter(), from, packet.length, to, maxFrames, fec);
      if (frames > 0) space.take(pcm, frames, mapping, sampleFormat === "f32");
      return frames;
    },
  };
}

/** `wayOut` tells how to get the system's library, for what this one cannot do. */
export async function embeddedBackend(wayOut: string): Promise<OpusBackend> {
  const wasm = await openOpusWasm();
  const space = new Workspace(wasm);
  const requireOneStream = (mapping: OpusMapping) => {
    if (mapping.streams === 1) return;
    const message = "the embedded Opus codec has no multistream. " +
      `For these ${mapping.table.length} channels, ${wayOut}.`;
    throw new AudioError("unsupported", message);
  };
  const advice = `For more speed and more than two channels, ${wayOut}.`;
  return {
    info: () => ({ backend: "embedded", version: OPUS_WASM_VERSION, advice }),
    encoder(format, mapping, application) {
      requireOneStream(mapping);
      return encoder(wasm, space, format, application);
    },
    decoder(format, mapping) {
      requireOneStream(mapping);
      return decoder(wasm, space, format, mapping);
    },
  };
}

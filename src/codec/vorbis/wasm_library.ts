import { type EmbeddedPackage, loadEmbedded } from "../../core/embedded.ts";
import type { Allocation, DecoderInternals } from "../wasm_audio_decoders.ts";
import type { VorbisLibrary } from "./library.ts";

interface Internals extends DecoderInternals<"send_setup" | "init_dsp" | "decode_packets"> {
  readonly _input: Allocation<Uint8Array>;
  readonly _inputLen: Allocation<Uint32Array>;
  /** Holds the address of a pointer for each channel. */
  readonly _outputBufferPtr: Allocation<Uint32Array>;
  readonly _samplesDecoded: Allocation<Uint32Array>;
  readonly _errorsLength: Allocation<Int32Array>;
}

const PACKAGE: EmbeddedPackage = {
  title: "the embedded Vorbis decoder",
  npm: "@wasm-audio-decoders/ogg-vorbis@0.1.20",
  alternative: "install libvorbis and pass --allow-ffi",
};

/** Its memory is the garbage collector's, so there is nothing to close. */
export class WasmVorbis implements VorbisLibrary {
  readonly #internals: Internals;
  readonly #words: Uint32Array;

  private constructor(internals: Internals) {
    this.#internals = internals;
    this.#words = new Uint32Array(internals._common.wasm.HEAP);
  }

  static create(): Promise<WasmVorbis> {
    return loadEmbedded(PACKAGE, async () => {
      const { OggVorbisDecoder } = await import("npm:@wasm-audio-decoders/ogg-vorbis@0.1.20");
      const decoder = new OggVorbisDecoder();
      await decoder.ready;
      return new WasmVorbis((decoder as unknown as { _decoder: Internals })._decoder);
    });
  }

  start(identification: Uint8Array, codebooks: Uint8Array): boolean {
    // The package makes up the comment header between the two.
    return this.#call("send_setup", identification, true) && this.#call("send_setup", codebooks) &&
      this.#call("init_dsp");
  }

  decode(packet: Uint8Array): number {
    return this.#call("decode_packets", packet) ? this.#internals._samplesDecoded.buf[0] : -1;
  }

  plane(channel: number, frames: number): Float32Array {
    const address = this.#words[this.#internals._outputBufferPtr.buf[0] / 4 + channel];
    return new Float32Array(this.#words.buffer, address, frames);
  }

  /** Whether the call noted no error. */
  #call(
    name: "send_setup" | "init_dsp" | "decode_packets",
    packet?: Uint8Array,
    isFirst = false,
  ): boolean {
    const { _common: { wasm }, _decoder, _input, _inputLen, _errorsLength } = this.#internals;
    if (packet) _input.buf.set(packet);
    _inputLen.buf[0] = packet?.length ?? 0;
    _errorsLength.buf[0] = 0;
    try {
      wasm[name](_decoder, Number(isFirst));
    } catch (error) {
      // libvorbis does not check its allocations, and a header can ask for more than the heap has.
      if (error instanceof WebAssembly.RuntimeError) return false;
      throw error;
    }
    return _errorsLength.buf[0] === 0;
  }
}

import { type EmbeddedPackage, loadEmbedded } from "../../core/embedded.ts";
import type { Allocation, DecoderInternals } from "../wasm_audio_decoders.ts";
import type { FlacLibrary } from "./library.ts";

interface Internals extends DecoderInternals<"decode_frame"> {
  readonly _samplesDecoded: Allocation<Uint32Array>;
  readonly _outputBufferPtr: Allocation<Uint32Array>;
  readonly _errorStringPtr: Allocation<Uint32Array>;
}

const PACKAGE: EmbeddedPackage = {
  title: "the embedded FLAC decoder",
  npm: "@wasm-audio-decoders/flac@0.2.11",
  alternative: "install libFLAC and pass --allow-ffi",
};

/**
 * The package gives floats, which cannot hold 32 bits and are scaled wrongly for 12 and 20. So the
 * samples are taken from libFLAC's own `output` array, which is this far into its private state.
 */
const OUTPUT_WORD = 12;
/** A new decoder, with the allocator's own records, lies well within this much of the heap. */
const START_BYTES = 256 * 1024;

/** Its memory is the garbage collector's, so there is nothing to close. */
export class WasmFlac implements FlacLibrary {
  readonly #internals: Internals;
  readonly #heap: Uint8Array;
  readonly #words: Uint32Array;
  /** The package cannot flush libFLAC, so the way back to the start is a copy of the heap. */
  readonly #heapAtStart: Uint8Array;

  private constructor(internals: Internals, start: Uint8Array) {
    this.#internals = internals;
    this.#heap = new Uint8Array(internals._common.wasm.HEAP);
    this.#words = new Uint32Array(this.#heap.buffer);
    this.#process(start);
    this.#heapAtStart = this.#heap.slice(0, START_BYTES);
  }

  /** `start` is the stream's marker and metadata. */
  static create(start: Uint8Array): Promise<WasmFlac> {
    return loadEmbedded(PACKAGE, async () => {
      const { FLACDecoder } = await import("npm:@wasm-audio-decoders/flac@0.2.11");
      const decoder = new FLACDecoder();
      await decoder.ready;
      return new WasmFlac((decoder as unknown as { _decoder: Internals })._decoder, start);
    });
  }

  decode(frame: Uint8Array, frames: number, channels: number): readonly Int32Array[] | null {
    // The first try may fail on bytes that followed the last frame in its packet.
    for (let tries = 0; tries < 2; tries++) {
      if (this.#process(frame) === frames) return this.#planes(frames, channels);
      this.reset();
    }
    return null;
  }

  reset(): void {
    this.#heap.set(this.#heapAtStart);
  }

  /** Gives the count of frames that were decoded, or -1. */
  #process(input: Uint8Array): number {
    const { _common: { wasm }, _decoder, _samplesDecoded } = this.#internals;
    const { _outputBufferPtr, _errorStringPtr } = this.#internals;
    // The decoder frees this once it has read it.
    const address = wasm.malloc(input.length);
    if (address === 0) return -1;
    this.#heap.set(input, address);
    _samplesDecoded.buf[0] = _outputBufferPtr.buf[0] = _errorStringPtr.buf[0] = 0;
    wasm.decode_frame(_decoder, address, input.length);
    wasm.free(_outputBufferPtr.buf[0]);
    return _errorStringPtr.buf[0] === 0 ? _samplesDecoded.buf[0] : -1;
  }

  #planes(frames: number, channels: number): Int32Array[] {
    const words = this.#words;
    const streamDecoder = words[this.#internals._decoder / 4];
    const privateState = words[streamDecoder / 4 + 1];
    const output = privateState / 4 + OUTPUT_WORD;
    return Array.from(
      { length: channels },
      (_, channel) => new Int32Array(words.buffer, words[output + channel], frames),
    );
  }
}

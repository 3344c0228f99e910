/**
 * Drives the wasm of mpg123-decoder through that package's own buffers. Its `decode` makes four
 * arrays for every frame, which lets the heap grow with the length of the file, and it prints its
 * errors. The fields used here are not documented, so the version is pinned.
 */
import { type EmbeddedPackage, loadEmbedded } from "../../core/embedded.ts";
import type { FrameDecoder } from "./frame_decoder.ts";

interface Allocation<View> {
  readonly ptr: number;
  readonly len: number;
  readonly buf: View;
}

type WasmFunction =
  | `mpeg_decoder_${"feed" | "read"}`
  | `mpeg_frame_decoder_${"create" | "destroy"}`;

interface Internals {
  readonly _common: {
    readonly wasm: Record<WasmFunction, (...args: number[]) => number>;
  };
  _decoder: number;
  readonly _input: Allocation<Uint8Array>;
  /** The left channel, and the right one straight after it. Mono comes twice. */
  readonly _output: Allocation<Float32Array>;
  readonly _samplesDecodedPtr: Allocation<Uint32Array>;
  readonly _sampleRatePtr: Allocation<Uint32Array>;
  readonly _errorStringPtr: Allocation<Uint32Array>;
}

const PACKAGE: EmbeddedPackage = { title: "the embedded MP3 decoder", npm: "mpg123-decoder@1.0.3" };

const NEW_FORMAT = -11;

/**
 * The package sets a flag of mpg123 that rules out free format, and has no call to clear it. These
 * are the places of mpg123's handle in the package's decoder, and of the flags in that handle.
 */
const HANDLE_OFFSET = 369_792;
const FLAGS_OFFSET = 27_636;
const NO_READAHEAD = 0x400000;

/** Its memory is the garbage collector's, so there is nothing to close. */
export class WasmDecoder implements FrameDecoder {
  readonly #internals: Internals;
  /** Frames in the last result. */
  #frames = 0;

  private constructor(internals: Internals) {
    this.#internals = internals;
  }

  static create(): Promise<WasmDecoder> {
    return loadEmbedded(PACKAGE, async () => {
      const { MPEGDecoder } = await import("npm:mpg123-decoder@1.0.3");
      const decoder = new MPEGDecoder({ enableGapless: false });
      await decoder.ready;
      return new WasmDecoder(decoder as unknown as Internals);
    });
  }

  restart({ lookAhead }: { lookAhead: boolean }): void {
    const internals = this.#internals;
    const { _common: { wasm }, _samplesDecodedPtr: result } = internals;
    wasm.mpeg_frame_decoder_destroy(internals._decoder);
    wasm.mpeg_frame_decoder_create(result.ptr, 0);
    internals._decoder = result.buf[0];
    if (!lookAhead) return;
    const words = new Uint32Array(result.buf.buffer);
    const handle = words[(internals._decoder + HANDLE_OFFSET) / 4];
    words[(handle + FLAGS_OFFSET) / 4] &= ~NO_READAHEAD;
  }

  decode(frame: Uint8Array): number {
    const { _common: { wasm }, _decoder, _input, _output } = this.#internals;
    const { _samplesDecodedPtr: count, _sampleRatePtr, _errorStringPtr } = this.#internals;
    _input.buf.set(frame);
    wasm.mpeg_decoder_feed(_decoder, _input.ptr, frame.length);
    let status;
    do {
      count.buf[0] = 0;
      status = wasm.mpeg_decoder_read(
        _decoder,
        _output.ptr,
        _output.len,
        count.ptr,
        _sampleRatePtr.ptr,
        _errorStringPtr.ptr,
      );
    } while (status === NEW_FORMAT && count.buf[0] === 0);
    return this.#frames = count.buf[0];
  }

  copyTo(output: Float32Array, channels: number): void {
    const planes = this.#internals._output.buf;
    if (channels === 1) return output.set(planes.subarray(0, output.length));
    for (let i = 0, left = 0, right = this.#frames; i < output.length; i += 2) {
      output[i] = planes[left++];
      output[i + 1] = planes[right++];
    }
  }
}

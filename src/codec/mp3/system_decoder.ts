import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { type LibMpg123, MPG123 } from "../../../ffi/mpg123.ts";
import { AudioError } from "../../core/errors.ts";
import type { FrameDecoder } from "./frame_decoder.ts";

/** Room for a frame of stereo, and for one more that a damaged stream had held back. */
const MAX_SAMPLES = 2 * 2 * 1152;

const abandoned = new FinalizationRegistry<() => void>((free) => free());

/** Not a method, so that what it returns does not keep the decoder alive. */
function freeing(library: LibMpg123, handle: Deno.PointerValue): () => void {
  return () => {
    library.mpg123_delete(handle);
    handleClosed();
  };
}

export class SystemDecoder implements FrameDecoder {
  readonly #library: LibMpg123;
  readonly #samples = new Float32Array(MAX_SAMPLES);
  readonly #room = BigInt(this.#samples.byteLength);
  readonly #done = new BigUint64Array(1);
  #handle: Deno.PointerValue;

  constructor(library: LibMpg123) {
    this.#library = library;
    const handle = this.#handle = library.mpg123_new(null, null);
    if (handle === null) throw new AudioError("library-missing", "libmpg123 made no decoder.");
    handleOpened();
    abandoned.register(this, freeing(library, handle), this);
    this.restart({ lookAhead: false });
  }

  restart({ lookAhead }: { lookAhead: boolean }): void {
    if (this.#handle === null) return;
    // The frames come whole, with the summary frame and the gapless trims already dealt with.
    const { QUIET, FORCE_FLOAT, IGNORE_INFOFRAME, NO_READAHEAD } = MPG123;
    const flags = QUIET | FORCE_FLOAT | IGNORE_INFOFRAME | (lookAhead ? 0 : NO_READAHEAD);
    this.#library.mpg123_param(this.#handle, MPG123.FLAGS, flags, 0);
    this.#library.mpg123_open_feed(this.#handle);
  }

  decode(frame: Uint8Array, channels: number): number {
    if (this.#handle === null) return 0;
    const status = this.#feed(frame as Uint8Array<ArrayBuffer>);
    if (status === MPG123.NEW_FORMAT && this.#done[0] === 0n) this.#feed(null);
    return Number(this.#done[0]) / 4 / channels;
  }

  copyTo(output: Float32Array): void {
    output.set(this.#samples.subarray(0, output.length));
  }

  close(): void {
    if (abandoned.unregister(this)) freeing(this.#library, this.#handle)();
    this.#handle = null;
  }

  #feed(bytes: Uint8Array<ArrayBuffer> | null): number {
    const size = BigInt(bytes?.length ?? 0);
    return this.#library.mpg123_decode(
      this.#handle,
      bytes,
      size,
      this.#samples,
      this.#room,
      this.#done,
    );
  }
}

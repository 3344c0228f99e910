import { CALLBACKS, FLAC, type LibFlac, loadFlac } from "../../../ffi/flac.ts";
import { holdHandle } from "../../../ffi/handles.ts";
import { AudioError } from "../../core/errors.ts";
import type { FlacLibrary } from "./library.ts";

/** What one call into libFLAC reads and writes. */
interface Exchange {
  input: Uint8Array;
  readonly planes: readonly Int32Array<ArrayBuffer>[];
  /** Frames that have been written to `planes`, or -1 after an error. */
  frames: number;
}

/** libFLAC calls back only during a call into it, so one set of callbacks serves every decoder. */
let exchange: Exchange;

function read(buffer: Deno.PointerObject, size: Deno.PointerObject): number {
  const room = new Uint32Array(Deno.UnsafePointerView.getArrayBuffer(size, 8));
  const piece = exchange.input.subarray(0, room[0]);
  room.set([piece.length, 0]);
  if (piece.length === 0) return FLAC.READ_ABORT;
  new Uint8Array(Deno.UnsafePointerView.getArrayBuffer(buffer, piece.length)).set(piece);
  exchange.input = exchange.input.subarray(piece.length);
  return FLAC.OK;
}

function write(frame: Deno.PointerObject, channels: Deno.PointerObject): number {
  const header = new Deno.UnsafePointerView(frame);
  const [frames, channelCount] = [header.getUint32(0), header.getUint32(8)];
  const { planes } = exchange;
  // A frame of another size than was expected would be read past its end.
  const isExpected = frames === planes[0]?.length && channelCount === planes.length;
  if (exchange.frames < 0 || !isExpected) return FLAC.OK;
  const pointers = new Deno.UnsafePointerView(channels);
  planes.forEach((plane, i) => Deno.UnsafePointerView.copyInto(pointers.getPointer(8 * i)!, plane));
  exchange.frames = frames;
  return FLAC.OK;
}

let callbacks: Record<keyof typeof CALLBACKS, { readonly pointer: Deno.PointerValue }> | undefined;

function makeCallbacks(): NonNullable<typeof callbacks> {
  return {
    read: new Deno.UnsafeCallback(CALLBACKS.read, (_, buffer, size) => read(buffer!, size!)),
    write: new Deno.UnsafeCallback(CALLBACKS.write, (_, frame, planes) => write(frame!, planes!)),
    error: new Deno.UnsafeCallback(CALLBACKS.error, () => void (exchange.frames = -1)),
  };
}

/** Not a method, so that what it returns does not keep the decoder alive. */
function freeing(library: LibFlac, handle: Deno.PointerValue): () => void {
  return () => library.FLAC__stream_decoder_delete(handle);
}

export class SystemFlac implements FlacLibrary {
  readonly close: () => void;
  readonly #library = loadFlac();
  readonly #handle = this.#library.FLAC__stream_decoder_new();
  #planes: Int32Array<ArrayBuffer>[] = [];

  /** `start` is the stream's marker and metadata. */
  constructor(start: Uint8Array) {
    if (this.#handle === null) throw new AudioError("library-missing", "libFLAC made no decoder.");
    this.close = holdHandle(this, freeing(this.#library, this.#handle));
    const { read, write, error } = callbacks ??= makeCallbacks();
    // deno-fmt-ignore
    const status = this.#library.FLAC__stream_decoder_init_stream(
      this.#handle, read.pointer, null, null, null, null, write.pointer, null, error.pointer, null,
    );
    if (status === FLAC.OK && this.#process(start) === 0) return;
    this.close();
    throw new AudioError("library-missing", "libFLAC did not start.");
  }

  decode(frame: Uint8Array, frames: number, channels: number): readonly Int32Array[] | null {
    if (this.#planes[0]?.length !== frames) {
      const held = this.#planes;
      this.#planes = Array.from({ length: channels }, (_, i) => {
        const fits = held[i]?.buffer.byteLength >= 4 * frames;
        return fits ? new Int32Array(held[i].buffer, 0, frames) : new Int32Array(frames);
      });
    }
    const isSound = this.#process(frame) === frames;
    // This also drops whatever followed the frame in its packet, and recovers from an error.
    this.reset();
    return isSound ? this.#planes : null;
  }

  reset(): void {
    this.#library.FLAC__stream_decoder_flush(this.#handle);
  }

  #process(input: Uint8Array): number {
    exchange = { input, planes: this.#planes, frames: 0 };
    return this.#library.FLAC__stream_decoder_process_single(this.#handle) ? exchange.frames : -1;
  }
}

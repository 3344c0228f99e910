import { holdHandle } from "../../../ffi/handles.ts";
import {
  countPacket,
  describePacket,
  type LibVorbis,
  loadVorbis,
  STRUCT_BYTES,
} from "../../../ffi/vorbis.ts";
import type { VorbisLibrary } from "./library.ts";
import { MAX_BLOCK_SIZE, MAX_PACKET_BYTES } from "./packet.ts";

/** libvorbis wants a comment header. The format has read the real one, which may hold megabytes. */
const NO_COMMENTS = "\x03vorbis\0\0\0\0\0\0\0\0\x01";

type Structs = Record<"info" | "comment" | "dsp" | "block", Deno.PointerValue>;

/** A pointer keeps its buffer alive. */
function newStruct(): Deno.PointerValue {
  return Deno.UnsafePointer.of(new Uint8Array(STRUCT_BYTES));
}

/** Not a method, so that what it returns does not keep the decoder alive. */
function freeing(library: LibVorbis, structs: Structs): () => void {
  // Each of these is safe on a struct that is still all zeros.
  return () => {
    library.vorbis_block_clear(structs.block);
    library.vorbis_dsp_clear(structs.dsp);
    library.vorbis_comment_clear(structs.comment);
    library.vorbis_info_clear(structs.info);
  };
}

export class SystemVorbis implements VorbisLibrary {
  readonly close: () => void;
  readonly #library = loadVorbis();
  readonly #structs: Structs = {
    info: newStruct(),
    comment: newStruct(),
    dsp: newStruct(),
    block: newStruct(),
  };
  readonly #input = new Uint8Array(MAX_PACKET_BYTES);
  readonly #inputPointer = Deno.UnsafePointer.of(this.#input);
  readonly #packet = new DataView(new ArrayBuffer(STRUCT_BYTES));
  readonly #packetPointer = Deno.UnsafePointer.of(this.#packet.buffer);
  /** Where libvorbis notes the address of its pointers to the channels. */
  readonly #output = new BigUint64Array(1);
  #channels?: Deno.UnsafePointerView;
  readonly #plane = new Float32Array(MAX_BLOCK_SIZE / 2);

  constructor() {
    this.close = holdHandle(this, freeing(this.#library, this.#structs));
    this.#library.vorbis_info_init(this.#structs.info);
    this.#library.vorbis_comment_init(this.#structs.comment);
    describePacket(this.#packet, this.#inputPointer);
  }

  start(identification: Uint8Array, codebooks: Uint8Array): boolean {
    const library = this.#library;
    const { info, comment, dsp, block } = this.#structs;
    const headers = [identification, new TextEncoder().encode(NO_COMMENTS), codebooks];
    const isTaken = (header: Uint8Array) =>
      library.vorbis_synthesis_headerin(info, comment, this.#load(header)) === 0;
    return headers.every(isTaken) && library.vorbis_synthesis_init(dsp, info) === 0 &&
      library.vorbis_block_init(dsp, block) === 0;
  }

  decode(packet: Uint8Array): number {
    const library = this.#library;
    const { dsp, block } = this.#structs;
    if (library.vorbis_synthesis(block, this.#load(packet)) !== 0) return -1;
    if (library.vorbis_synthesis_blockin(dsp, block) !== 0) return -1;
    const frames = library.vorbis_synthesis_pcmout(dsp, this.#output);
    library.vorbis_synthesis_read(dsp, frames);
    return frames;
  }

  plane(channel: number, frames: number): Float32Array {
    // The pointers change with each packet, but their own place does not.
    this.#channels ??= new Deno.UnsafePointerView(Deno.UnsafePointer.create(this.#output[0])!);
    const plane = this.#plane.subarray(0, frames);
    Deno.UnsafePointerView.copyInto(this.#channels.getPointer(8 * channel)!, plane);
    return plane;
  }

  #load(packet: Uint8Array): Deno.PointerValue {
    this.#input.set(packet);
    countPacket(this.#packet, packet.length);
    return this.#packetPointer;
  }
}

/**
 * The one wasm instance of a thread, and the map of its memory. Converters, resamplers and mix
 * buses keep their state in ordinary arrays and borrow this memory for the length of a call, so
 * they need no disposal. It never grows: long input passes through in blocks.
 */
import { viewCache } from "../core/block.ts";
import type { PcmChunk } from "./format.ts";
import { instantiateKernels, type Kernels } from "./kernels.ts";

/** Samples to work on at a time: long enough to hide the calls, short enough to stay in cache. */
export const BLOCK_SAMPLES = 32_768;

const KIB = 1024;
const WASM_PAGE_BYTES = 64 * KIB;
/** Room for kernels that run past their count. The odd size spreads regions over the cache. */
const GAP_BYTES = 8 * KIB + 576;

/** A stretch of the wasm memory. */
export class Region {
  readonly address: number;
  readonly bytes: Uint8Array;
  readonly floats: Float32Array;
  readonly firstBytes: (length: number) => Uint8Array;
  readonly firstFloats: (length: number) => Float32Array;
  readonly #shorts: Int16Array;
  readonly #integers: Int32Array;
  readonly #doubles: Float64Array;

  constructor(memory: ArrayBufferLike, address: number, byteLength: number) {
    this.address = address;
    this.bytes = new Uint8Array(memory, address, byteLength);
    this.floats = new Float32Array(memory, address, byteLength / 4);
    this.firstBytes = viewCache((length) => this.bytes.subarray(0, length));
    this.firstFloats = viewCache((length) => this.floats.subarray(0, length));
    this.#shorts = new Int16Array(memory, address, byteLength / 2);
    this.#integers = new Int32Array(memory, address, byteLength / 4);
    this.#doubles = new Float64Array(memory, address, byteLength / 8);
  }

  /** Copies the bits of a typed array to the start. */
  load(samples: PcmChunk): void {
    const type = samples[Symbol.toStringTag];
    if (type === "Uint8Array") this.bytes.set(samples);
    else if (type === "Float32Array") this.floats.set(samples);
    else if (type === "Int16Array") this.#shorts.set(samples);
    else if (type === "Int32Array") this.#integers.set(samples);
    else this.#doubles.set(samples);
  }

  /** Copies `length` floats from `start` on to the start. */
  loadFloats(samples: Float32Array, start: number, length: number): void {
    this.floats.set(length === samples.length ? samples : samples.subarray(start, start + length));
  }
}

/** Sizes are for the worst case. The system backs only the pages that are touched. */
const REGION_BYTES = {
  /** A block goes back and forth between these two. One frame of 255 × f64 can become 768. */
  front: 2048 * KIB,
  back: 2048 * KIB,
  /** One channel each: the longest filter's history, then a block. */
  left: 576 * KIB,
  right: 576 * KIB,
  /** The history of two channels, or one row of a filter as f64. */
  spare: 832 * KIB,
  /** The filters in use. */
  filters: 4096 * KIB,
};

export type Workspace =
  & Readonly<Record<keyof typeof REGION_BYTES, Region>>
  & { readonly kernels: Kernels };

let shared: Workspace | undefined;

function createWorkspace(): Workspace {
  const kernels = instantiateKernels();
  const sizes = Object.entries(REGION_BYTES);
  const total = sizes.reduce((sum, [, bytes]) => sum + bytes + GAP_BYTES, 0);
  // The module's own constants lie below the pages added here.
  let address = kernels.memory.grow(Math.ceil(total / WASM_PAGE_BYTES)) * WASM_PAGE_BYTES;
  const regions = sizes.map(([name, bytes]) => {
    const region = new Region(kernels.memory.buffer, address, bytes);
    address += bytes + GAP_BYTES;
    return [name, region];
  });
  return { kernels, ...Object.fromEntries(regions) };
}

/** Compiles the kernels on first use. */
export function workspace(): Workspace {
  return shared ??= createWorkspace();
}

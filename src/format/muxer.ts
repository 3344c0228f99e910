import type { Stage } from "../core/stream_shell.ts";
import type { PcmChunk } from "../pcm/format.ts";

/** Takes bytes that are valid only during the call. */
export type Emit = (bytes: Uint8Array) => void;

/** Turns chunks into the bytes of a file, which it hands to the `Emit` that it was made with. */
export interface Muxer<Input = PcmChunk> extends Stage<Input> {
  /** After `finish`: what replaces the start of a file that can be rewritten. */
  finalHeader?(): Uint8Array;
}

/** An `Emit` for a stream, whose chunks must outlive the call. */
export function copyingTo(emit: (chunk: Uint8Array<ArrayBuffer>) => void): Emit {
  // The bytes may be the writer's own Node `Buffer`, whose `slice` makes no copy.
  return (bytes) => emit(new Uint8Array(bytes));
}

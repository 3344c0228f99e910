import { checkKeys } from "../core/checks.ts";
import { ReaderEnd, WriterEnd } from "./pipe_ends.ts";
import { PIPE_OPTIONS, PipeState } from "./pipe_state.ts";
import type { PipeOptions, PipeReader, PipeWriter } from "./types.ts";

/**
 * A byte queue with a writer and a reader end, over pooled memory. The reader sees the bytes where
 * they lie, takes as many as it can use, and leaves the rest for later. An aborted or canceled wait
 * loses no byte. All pipes share a pool of at most 8 MiB, which a full garbage collection empties.
 *
 * Errors: `invalid-option`, `invalid-state` for calls out of order, `closed` after `complete`.
 *
 * @example
 * ```ts
 * import { Pipe } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const { reader, writer } = new Pipe();
 * writer.write(Uint8Array.of(1, 2, 3));
 * await writer.flush();
 *
 * const { buffer } = await reader.readAtLeast(2);
 * assert.deepEqual(buffer.toBytes(0, 2), Uint8Array.of(1, 2));
 * reader.advanceTo(2);
 * ```
 */
export class Pipe {
  /** The end that bytes go into. */
  readonly writer: PipeWriter;
  /** The end that bytes come out of. */
  readonly reader: PipeReader;

  /** An empty pipe. It holds no memory until something is written. */
  constructor(options: PipeOptions = {}) {
    checkKeys("Pipe", options, PIPE_OPTIONS);
    const state = new PipeState(options);
    this.writer = new WriterEnd(state);
    this.reader = new ReaderEnd(state);
  }
}

/** A copy of the options, refused now if a pipe would refuse them later. */
export function checkPipeOptions(options: PipeOptions | undefined): PipeOptions {
  if (options !== undefined) new Pipe(options);
  return { ...options };
}

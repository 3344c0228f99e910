import { abortable, onAbort } from "../core/abort.ts";
import { ReaderEnd, WriterEnd } from "./pipe_ends.ts";
import { checkLimit } from "./pipe_state.ts";

import {
  checkOptions,
  checkReader,
  checkWriter,
  finishWriter,
  type OwnershipOptions,
} from "./transport.ts";
import type { ByteSequence, PipeReader, PipeWriter, WaitOptions } from "./types.ts";
import { onSettled } from "./waiting.ts";

/** Options of {@link copy}. */
export interface CopyOptions extends OwnershipOptions, WaitOptions {
  /** Flushes whenever `unflushedBytes` reaches this. 1 MiB by default. */
  flushThreshold?: number;
}

/** Ends a read by giving `writer` some or all of `bytes`, and tells how many. */
function move(reader: PipeReader, bytes: ByteSequence, writer: PipeWriter): number {
  const heir = WriterEnd.stateOf(writer);
  let moved = heir && ReaderEnd.stateOf(reader)?.handOver(heir, bytes.length) || 0;
  if (moved > 0) return moved;
  try {
    for (const segment of bytes.segments) {
      writer.write(segment);
      moved += segment.length;
    }
    return moved;
  } finally {
    reader.advanceTo(moved);
  }
}

/**
 * Moves everything from `reader` to `writer` and gives the byte count. It also flushes before each
 * wait for more, so live data is never held back. It stops early if the writer's reader completes,
 * and completes both ends with its outcome unless `leaveOpen` is set.
 *
 * Errors: `invalid-option`, or the error of either side.
 *
 * @example
 * ```ts
 * import { copy, Pipe, pipeReader } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const pipe = new Pipe();
 * assert.equal(await copy(pipeReader(new Blob(["tune"]).stream()), pipe.writer), 4);
 * assert.equal((await pipe.reader.read()).completed, true);
 * ```
 */
export async function copy(
  reader: PipeReader,
  writer: PipeWriter,
  options: CopyOptions = {},
): Promise<number> {
  checkReader(reader);
  checkWriter(writer);
  checkOptions("copy", options, ["flushThreshold", "leaveOpen", "signal"]);
  const { flushThreshold = 1 << 20, leaveOpen, signal } = options;
  checkLimit("flushThreshold", flushThreshold, 1);

  // A sink that fails, or a reader that leaves, must also end the wait for an idle source.
  const stop = new AbortController();
  const readerLeft = Symbol();
  const stopListening = onAbort(signal, (reason) => stop.abort(reason));
  const stopWatching = onSettled(
    writer.readerCompleted,
    (error) => stop.abort(error ?? readerLeft),
  );

  let copiedBytes = 0;
  const copyAll = async () => {
    let flushing: Promise<unknown> | undefined;
    for (;;) {
      // The source is read while the sink writes, but never more than one flush ahead.
      // What came before an error of the source is delivered first.
      await reader.readAtLeast(1, stop).then(() => reader.advanceTo(0)).finally(() => flushing);
      const { buffer, completed } = await reader.readAtLeast(0, stop);
      const room = Math.max(flushThreshold - writer.unflushedBytes, 1);
      const size = move(reader, buffer.subarray(0, Math.min(buffer.length, room)), writer);
      copiedBytes += size;

      flushing = writer.flush(stop);
      flushing.catch((error) => stop.abort(error));
      if (completed && size === buffer.length) return await flushing;
    }
  };
  try {
    await copyAll().catch((error) => {
      if (error !== readerLeft) throw error;
    });
    if (!leaveOpen) {
      reader.complete();
      await abortable(finishWriter(writer), signal);
    }
    return copiedBytes;
  } catch (error) {
    if (!leaveOpen) {
      reader.complete(error);
      writer.complete(error);
    }
    throw error;
  } finally {
    stopListening();
    stopWatching();
  }
}

import { checkLimit } from "./pipe_state.ts";
import { finishWriter } from "./pipe_writer.ts";
import { checkOptions, checkReader, checkWriter, type OwnershipOptions } from "./transport.ts";
import type { PipeReader, PipeWriter, WaitOptions } from "./types.ts";
import { abortable, onAbort, onSettled } from "./waiting.ts";

/** Options of {@link copy}. */
export interface CopyOptions extends OwnershipOptions, WaitOptions {
  /** Flushes whenever `unflushedBytes` reaches this. 1 MiB by default. */
  flushThreshold?: number;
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
    for (;;) {
      const { buffer, completed } = await reader.readAtLeast(1, stop);
      const size = Math.min(buffer.length, Math.max(flushThreshold - writer.unflushedBytes, 1));
      try {
        for (const segment of buffer.subarray(0, size).segments) writer.write(segment);
      } catch (error) {
        reader.advanceTo(0);
        throw error;
      }
      reader.advanceTo(size);
      copiedBytes += size;
      await writer.flush(stop);
      if (completed && size === buffer.length) return;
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

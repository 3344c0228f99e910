/** What the readers of WAV, AIFF and CAF all refuse. */
import { AudioError } from "../../core/errors.ts";

const MAX_CHUNKS = 10_000;

export function checkChunkCount(kind: string, count: number): void {
  if (count < MAX_CHUNKS) return;
  throw new AudioError("limit-exceeded", `the ${kind} file has over ${MAX_CHUNKS} chunks.`);
}

/** The error for audio with no chunk before it, nor one within reach after it, to describe it. */
export function formatComesLate(kind: string, chunk: string, size: number | null): AudioError {
  if (size !== null) {
    return new AudioError("corrupt", `the ${kind} file has no ${chunk} chunk to tell its format.`);
  }
  return new AudioError(
    "unsupported",
    `this ${kind} file has its audio before its ${chunk} chunk, so it cannot be read from a ` +
      "stream. Save it and open the file.",
  );
}

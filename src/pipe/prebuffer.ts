import { pipeReader } from "./pipe_reader.ts";
import { checkLimit } from "./pipe_state.ts";
import type { ByteSource } from "./sources.ts";
import { toReadable } from "./to_streams.ts";
import { checkOptions, type OwnershipOptions } from "./transport.ts";

/** Options of {@link prebuffer}. */
export interface PrebufferOptions extends OwnershipOptions {
  /** How much to have in hand, first and from then on. Without it, the whole source. */
  bytes?: number;
  /** Ends the wait, or later the stream, with the signal's reason. */
  signal?: AbortSignal;
}

/**
 * Reads ahead, and hands over a stream of the whole source once `bytes` are in or it has ended.
 *
 * Errors: `invalid-option`, and those of {@link pipeReader} if the source fails before that.
 *
 * @example
 * ```ts
 * import { prebuffer } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const stream = await prebuffer(new Blob(["a slow ", "download"]).stream(), { bytes: 8 });
 * assert.equal(await new Response(stream).text(), "a slow download");
 * ```
 */
export async function prebuffer(
  source: ByteSource,
  options: PrebufferOptions = {},
): Promise<ReadableStream<Uint8Array<ArrayBuffer>>> {
  checkOptions("prebuffer", options, ["bytes", "leaveOpen", "signal"]);
  const { bytes = Infinity, leaveOpen, signal } = options;
  const pauseThreshold = Math.max(checkLimit("bytes", bytes, 0), 1);
  const thresholds = { pauseThreshold, resumeThreshold: pauseThreshold };
  const reader = pipeReader(source, { readAhead: true, ...thresholds, leaveOpen, signal });
  await reader.readAtLeast(bytes, { signal });
  reader.advanceTo(0);
  return toReadable(reader);
}

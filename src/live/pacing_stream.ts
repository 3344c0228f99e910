import { checkKeys, checkNumber, checkSignal, invalidOption } from "../core/checks.ts";
import { runStage } from "../core/stream_shell.ts";
import { realClock } from "../host/clock.ts";
import { audioFormat, type AudioFormatInit, FORMAT_EXAMPLE, type PcmChunk } from "../pcm/format.ts";
import { type Backlog, PacingStage, PacketBacklog, PcmBacklog } from "./pacing.ts";

/** Options of {@linkcode PacingStream}. */
export interface PacingOptions {
  /** For PCM, the length of each chunk, to the nearest frame: 1 to 10,000 ms, and 20 by default. */
  readonly chunkDuration?: number;
  /** Drops what waits, and fails the stream with the signal's reason. */
  readonly signal?: AbortSignal;
}

function backlogFor(content: AudioFormatInit | "opus", { chunkDuration }: PacingOptions): Backlog {
  if (content === "opus") {
    if (chunkDuration === undefined) return new PacketBacklog();
    throw invalidOption("chunkDuration", "left out for Opus packets", chunkDuration);
  }
  if (typeof content !== "object") {
    throw invalidOption("what is paced", `"opus" or a format such as ${FORMAT_EXAMPLE}`, content);
  }
  const duration = checkNumber("chunkDuration", chunkDuration ?? 20, 1, 10_000);
  return new PcmBacklog(audioFormat(content), duration);
}

/**
 * Passes PCM or Opus packets on at the speed at which they play, for a receiver that expects a live
 * source. It keeps to the clock for any length of time, drops nothing and adds nothing. After a
 * stall of more than 200 ms, of its source or its reader, it goes on at the usual pace with no burst.
 *
 * PCM comes in chunks of one length. Only the last before an end or a pause may be shorter.
 *
 * Throws `invalid-option`. Fails with `corrupt` for a chunk that is no packet, and with `truncated`
 * for PCM that ends inside a frame.
 *
 * @example
 * ```ts
 * import { PacingStream } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 8000, channels: 1, sampleFormat: "mulaw" } as const;
 * const start = performance.now();
 * const paced = ReadableStream.from([new Uint8Array(800)]).pipeThrough(new PacingStream(format));
 * for await (const chunk of paced) assert.equal(chunk.length, 160);
 * assert(performance.now() - start >= 100);
 * ```
 */
export class PacingStream extends TransformStream<PcmChunk, Uint8Array<ArrayBuffer>> {
  /** `content` is the format of the PCM, or `"opus"` for one packet in each chunk. */
  constructor(content: AudioFormatInit | "opus", options: PacingOptions = {}) {
    super();
    checkKeys("PacingStream", options, ["chunkDuration", "signal"]);
    checkSignal(options.signal);
    const backlog = backlogFor(content, options);
    runStage(this, () => new PacingStage(backlog, realClock, options.signal));
  }
}

/** Takes a stream through a muxer to a file or another stream, and ends it well or not at all. */
import { abortable } from "../core/abort.ts";
import { invalidOption } from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import type { Emit, Muxer } from "../format/muxer.ts";
import { type ByteTarget, streamTarget } from "../io/byte_target.ts";
import { FileTarget } from "../io/file_target.ts";
import { streamOrigins } from "./open_file.ts";

/** In milliseconds: the most of an Ogg recording that waits for its page, and dies in a crash. */
export const LIVE_PAGE_DELAY = 200;
/** In milliseconds: how long a stopped recording waits for a pipe to take its last bytes. */
const LAST_BYTES_TIMEOUT = 2000;

export type MuxerFactory<Chunk> = (
  emit: Emit,
  rewritable: boolean,
) => Muxer<Chunk> | Promise<Muxer<Chunk>>;

/** Decides how much of a stream its muxer gets. */
export interface Intake<Chunk> {
  isFull(): boolean;
  push(chunk: Chunk, muxer: Muxer<Chunk>): void;
}

const TAKE_ALL = {
  isFull: () => false,
  push: <Chunk>(chunk: Chunk, muxer: Muxer<Chunk>) => void muxer.push(chunk),
};

interface WriteOptions {
  readonly overwrite?: boolean;
  readonly live?: boolean;
  readonly signal?: AbortSignal;
}

export async function checkDestination(
  destination: unknown,
): Promise<string | WritableStream<Uint8Array>> {
  if (destination instanceof WritableStream) return destination;
  requireDeno("saving to a file", "Pass a WritableStream.");
  const isUrl = destination instanceof URL || /^[a-z]{2,}:\/\//i.test(`${destination}`);
  if (!isUrl && typeof destination === "string" && destination !== "") return destination;
  const url = isUrl ? URL.parse(`${destination}`) : null;
  // Imported here, since at start-up it would cost milliseconds.
  if (url?.protocol === "file:") return (await import("node:url")).fileURLToPath(url);
  throw invalidOption("destination", "a path, a file URL or a WritableStream", destination);
}

/** A `live` file is kept however its input ends, and what stopped that early is returned. */
export async function writeMuxed<Chunk>(
  target: string | WritableStream<Uint8Array>,
  chunks: ReadableStream<Chunk>,
  createMuxer: MuxerFactory<Chunk>,
  options: WriteOptions,
  intake: Intake<Chunk> = TAKE_ALL,
): Promise<{ error: unknown } | undefined> {
  const { overwrite = false, live = false, signal } = options;
  const broken = new AbortController();
  const stop = signal ? AbortSignal.any([signal, broken.signal]) : broken.signal;
  const fail = (error: unknown) => broken.abort(error);
  let sink = typeof target === "string" ? undefined : streamTarget(target, fail);
  const reader = chunks.getReader();
  let muxer: Muxer<Chunk> | undefined;
  try {
    stop.throwIfAborted();
    const origin = streamOrigins.get(chunks);
    sink ??= await FileTarget.open(target as string, { overwrite, live, origin, signal }, fail);
    const output = sink;
    muxer = await createMuxer((bytes) => output.write(bytes), sink.rewritable);
    let failure: { error: unknown } | undefined;
    await abortable(pump(reader, muxer, sink, stop, intake), stop).catch((error) => {
      if (!live || broken.signal.aborted) throw error;
      failure = { error };
      reader.cancel(error).catch(() => {});
    });
    const truncation = muxer.finish();
    if (truncation && !live) throw truncation;
    await commit(sink, muxer, stop, live);
    return failure ?? (truncation ? { error: truncation } : undefined);
  } catch (error) {
    reader.cancel(error).catch(() => {});
    await sink?.discard(error);
    throw error;
  } finally {
    muxer?.close?.();
  }
}

async function pump<Chunk>(
  reader: ReadableStreamDefaultReader<Chunk>,
  muxer: Muxer<Chunk>,
  sink: ByteTarget,
  stop: AbortSignal,
  intake: Intake<Chunk>,
): Promise<void> {
  while (!intake.isFull()) {
    const { done, value } = await reader.read();
    if (done || stop.aborted) return;
    intake.push(value, muxer);
    await sink.ready();
  }
  // A source that is slow to let go must not hold up the file.
  reader.cancel().catch(() => {});
}

async function commit(sink: ByteTarget, muxer: Muxer<never>, stop: AbortSignal, live: boolean) {
  // A file on disk always finishes. The reader of a pipe may have stopped for good.
  if (sink.rewritable) return await sink.commit(muxer.finalHeader?.());
  if (!(live && stop.aborted)) return await abortable(sink.commit(), stop);
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(stop.reason), LAST_BYTES_TIMEOUT);
  await abortable(sink.commit(), late.signal).finally(() => clearTimeout(timer));
}

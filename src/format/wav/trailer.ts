/** GStreamer ends a WAV stream with its tags, though on a pipe it cannot say where they start. */
import type { ByteCursor } from "../../io/byte_cursor.ts";

/** The data size that it leaves in the header. */
export const GSTREAMER_PLACEHOLDER = 0x7fff0000;

/** A question mark stands for any byte of the chunk's size. */
const START = "LIST???\0INFO";
const MAX_TRAILER_BYTES = 64 * 1024;

/** The first frame at which the tags start, or may start for all that `bytes` show; else -1. */
function indexOfTrailer(bytes: Uint8Array, frameBytes: number): number {
  const fits = (byte: number, i: number) => START[i] === "?" || byte === START.charCodeAt(i);
  for (let at = -1; (at = bytes.indexOf(START.charCodeAt(0), at + 1)) >= 0;) {
    if (at % frameBytes === 0 && bytes.subarray(at, at + START.length).every(fits)) return at;
  }
  return -1;
}

/** How many of the bytes at hand are audio for certain. 0 if the tags are next. */
export async function bytesBeforeTrailer(reader: ByteCursor, frameBytes: number): Promise<number> {
  await reader.fill(frameBytes);
  const at = indexOfTrailer(reader.bytes, frameBytes);
  if (at !== 0) return at < 0 ? Infinity : at;
  const found = await reader.fill(START.length) && indexOfTrailer(reader.bytes, frameBytes) === 0;
  return found ? 0 : frameBytes;
}

/** Where the tags start in a source with a size, whose reader is at the first frame. */
export async function findTrailer(reader: ByteCursor, frameBytes: number): Promise<number | null> {
  const rest = reader.source.size! - reader.position;
  const passed = Math.floor(Math.max(0, rest - MAX_TRAILER_BYTES) / frameBytes) * frameBytes;
  const tail = await reader.scout(reader.position + passed).read(rest - passed);
  const at = indexOfTrailer(tail, frameBytes);
  return at >= 0 && at + START.length <= tail.length ? reader.position + passed + at : null;
}

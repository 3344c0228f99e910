/**
 * Finds where audio of no stated size ends. Speech servers follow it with the header of the next
 * sentence's file, and GStreamer follows it with its tags.
 */
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { BLOCK_BYTES } from "../track.ts";

/** A question mark stands for any byte of a size. Every mark has the same length. */
export const NEXT_FILE = "RIFF????WAVE";
export const TAG_LIST = "LIST???\0INFO";
export const MARK_BYTES = 12;

const MAX_TRAILER_BYTES = 64 * 1024;

/** Where a mark starts, or may start for all that `bytes` show. Infinity if nowhere. */
function indexOfMark(bytes: Uint8Array, mark: string): number {
  const first = mark.charCodeAt(0);
  for (let at = -1; (at = bytes.indexOf(first, at + 1)) >= 0;) {
    const shown = Math.min(MARK_BYTES, bytes.length - at);
    let same = 1;
    while (same < shown && (mark[same] === "?" || bytes[at + same] === mark.charCodeAt(same))) {
      same++;
    }
    if (same === shown) return at;
  }
  return Infinity;
}

/**
 * How far the bytes at hand are audio for certain, and whether a mark stands there. It waits only
 * when that would be less than `leastBytes`.
 */
export async function audioAhead(
  reader: ByteCursor,
  marks: readonly string[],
  leastBytes: number,
): Promise<{ end: number; isMark: boolean }> {
  for (let more = await reader.fill(leastBytes);;) {
    const bytes = reader.bytes.subarray(0, BLOCK_BYTES + MARK_BYTES);
    const at = Math.min(...marks.map((mark) => indexOfMark(bytes, mark)));
    const isMark = at + MARK_BYTES <= bytes.length;
    if (isMark || at >= leastBytes) {
      return { end: reader.position + Math.min(at, bytes.length), isMark };
    }
    if (!more) return { end: reader.position + bytes.length, isMark };
    more = await reader.fill(at + MARK_BYTES);
  }
}

/** Where the first mark starts, if one does before `limit`. */
export async function findMark(
  scout: ByteCursor,
  marks: readonly string[],
  limit: number,
): Promise<number | null> {
  while (scout.position < limit && await scout.fill(1)) {
    const { end, isMark } = await audioAhead(scout, marks, 1);
    if (isMark) return end;
    scout.take(end - scout.position);
  }
  return null;
}

/** Where the tags start at the end of a source with a size, whose audio starts at `start`. */
export function findLastTags(reader: ByteCursor, start: number): Promise<number | null> {
  const size = reader.source.size!;
  return findMark(reader.scout(Math.max(start, size - MAX_TRAILER_BYTES)), [TAG_LIST], size);
}

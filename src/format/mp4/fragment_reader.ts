import type { ByteCursor } from "../../io/byte_cursor.ts";
import { hasText } from "../../io/bytes.ts";
import type { ReadContext } from "../track.ts";
import { BOX_HEADER_BYTES, type BoxHeader, peekHeader } from "./boxes.ts";
import { MAX_INDEX_BYTES } from "./movie.ts";

/** Any other box among fragments may be damage, so its size is not relied on. */
const KNOWN_BOXES = /^(mdat|free|skip|wide|[fs]typ|moov|sidx|ssix|mfra|emsg|prft|uuid|meta|udta)$/;
/** Less than this after the last fragment is taken for a tag or for padding. */
const STRAY_BYTES = 256;

/** Moves to a position, or gives false if the source has ended or cannot go back there. */
export async function moveTo(reader: ByteCursor, position: number): Promise<boolean> {
  if (position >= reader.position) return await reader.skip(position - reader.position);
  if (reader.source.size === null || position < 0) return false;
  reader.jump(position);
  return true;
}

function isKnown({ type, size, headerBytes }: BoxHeader): boolean {
  return KNOWN_BOXES.test(type) && size >= headerBytes;
}

/** A fragment's first box is always `mfhd`, which tells it from bytes that spell its name. */
async function startsFragment(reader: ByteCursor): Promise<boolean> {
  return await reader.fill(2 * BOX_HEADER_BYTES) && hasText(reader.bytes, 4, "moof") &&
    hasText(reader.bytes, 12, "mfhd");
}

/** Moves past a box that is unknown or damaged, to the next fragment. False if there is none. */
async function resynchronise({ reader, warn }: ReadContext, { size }: BoxHeader): Promise<boolean> {
  const start = reader.position;
  let found = false;
  for (reader.take(1); !found && await reader.fill(2 * BOX_HEADER_BYTES);) {
    const at = reader.bytes.indexOf("m".charCodeAt(0), 4);
    reader.take(at < 0 ? reader.available - 4 : at - 4);
    found = at >= 0 && await startsFragment(reader);
    if (at >= 0 && !found) reader.take(1);
  }
  const skipped = reader.position + (found ? 0 : reader.available) - start;
  if (skipped !== size && (found || skipped > STRAY_BYTES)) {
    warn("corrupt", `the MP4 file is damaged at byte ${start}: ${skipped} bytes were skipped.`);
  }
  return found;
}

/**
 * Moves into the data that follows an index or a fragment, and gives where the box after it starts.
 * A stream cannot come back for that once the audio has been read.
 */
export async function enterData(reader: ByteCursor): Promise<number> {
  for (let box; (box = await peekHeader(reader)) && isKnown(box);) {
    if (box.type === "mdat") return reader.position + box.size;
    if (!await reader.skip(box.size)) break;
  }
  return reader.position;
}

/** Reads the first fragment from `position` on. `next` is where to look for the one after it. */
export async function readFragment(
  input: ReadContext,
  position: number,
): Promise<{ moof: Uint8Array; offset: number; next: number } | null> {
  const { reader, warn } = input;
  if (position === Infinity) return null;
  // Where a fragment's video follows its audio, a cut there spoils no packet of the audio.
  if (!await moveTo(reader, position) && position > reader.position) {
    warn(
      "truncated",
      "the MP4 file is cut short: it ends in a fragment, and any after it are lost.",
    );
    return null;
  }
  for (let box; (box = await peekHeader(reader));) {
    const offset = reader.position;
    if (box.type === "moof" && box.size > box.headerBytes && box.size <= MAX_INDEX_BYTES) {
      if (!await reader.fill(box.size)) {
        warn("truncated", "the MP4 file is cut short: it ends in the header of a fragment.");
        return null;
      }
      const moof = reader.take(box.size).slice(box.headerBytes);
      return { moof, offset, next: await enterData(reader) };
    }
    if (!await (isKnown(box) ? reader.skip(box.size) : resynchronise(input, box))) break;
  }
  return null;
}

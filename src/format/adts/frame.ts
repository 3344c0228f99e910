/** Finds the frames of AAC as stations and `.aac` files carry it (ADTS, ISO/IEC 13818-7). */
import type { ByteCursor } from "../../io/byte_cursor.ts";

const HEADER_BYTES = 7;
const SAMPLE_RATE_COUNT = 13;
/** Frames in a row that it takes to tell a stream from chance. */
const RUN_FRAMES = 3;

/** The size of the frame at `at`, or 0 if none like the one at the start stands there. */
function frameBytes(bytes: Uint8Array, at: number): number {
  const isHeader = bytes[at] === 0xff && (bytes[at + 1] & 0xf6) === 0xf0 &&
    (bytes[at + 2] >> 2 & 15) < SAMPLE_RATE_COUNT;
  if (!isHeader || bytes[at + 1] !== bytes[1] || bytes[at + 2] !== bytes[2]) return 0;
  const size = (bytes[at + 3] & 3) << 11 | bytes[at + 4] << 3 | bytes[at + 5] >> 5;
  return size > HEADER_BYTES ? size : 0;
}

export async function startsAdts(reader: ByteCursor): Promise<boolean> {
  for (let at = 0, found = 0; found < RUN_FRAMES; found++) {
    const size = await reader.fill(at + HEADER_BYTES) ? frameBytes(reader.bytes, at) : 0;
    if (size === 0) return false;
    at += size;
  }
  return true;
}

/** Puts an MP4 file's index before its audio, which is the order that ffmpeg needs on a pipe. */
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { bigEndianValue, idAt, viewOf } from "../../io/bytes.ts";

const MAX_BOXES = 1000;
const MAX_INDEX_BYTES = 64 * 1024 * 1024;
/** The boxes that lead from the index down to the offsets of a track's chunks. */
const PATH = ["moov", "trak", "mdia", "minf", "stbl"];

/** Bytes to send as they are, or a stretch of the source. */
export type Piece = Uint8Array | { readonly start: number; readonly end: number };

function boxAt(bytes: Uint8Array, at: number): { name: string; size: number; header: number } {
  const name = idAt(bytes, at + 4);
  const size = bigEndianValue(bytes.subarray(at, at + 4));
  if (size !== 1) return { name, size, header: 8 };
  return { name, size: bigEndianValue(bytes.subarray(at + 8, at + 16)), header: 16 };
}

/** False if an offset no longer fits its field. */
function moveOffsets(boxes: Uint8Array, move: (offset: number) => number, depth = 0): boolean {
  for (let at = 0; at + 8 <= boxes.length;) {
    const { name, size, header } = boxAt(boxes, at);
    if (size < header) break;
    const body = boxes.subarray(at + header, at + size);
    at += size;
    if (name === PATH[depth] && !moveOffsets(body, move, depth + 1)) return false;
    if (name !== "stco" && name !== "co64") continue;
    const view = viewOf(body);
    const width = name === "stco" ? 4 : 8;
    for (let field = 8; field + width <= body.length; field += width) {
      const offset = move(bigEndianValue(body.subarray(field, field + width)));
      if (width === 8) view.setBigUint64(field, BigInt(offset));
      else if (offset < 2 ** 32) view.setUint32(field, offset);
      else return false;
    }
  }
  return true;
}

/** The pieces to send in turn, or `null` if the index is last and cannot be moved. */
export async function indexFirst(reader: ByteCursor): Promise<Piece[] | null> {
  let audioStart: number | undefined;
  for (let count = 0; count < MAX_BOXES && await reader.fill(16); count++) {
    const { name, size, header } = boxAt(reader.bytes, 0);
    const start = reader.position;
    if (name === "mdat") audioStart ??= start;
    if (audioStart === undefined) {
      if (name === "moov") return [{ start: 0, end: Infinity }];
    } else if (reader.source.size === null) {
      return null;
    } else if (name === "moov") {
      if (size < header || size > MAX_INDEX_BYTES || !await reader.fill(size)) return null;
      const index = reader.take(size).slice();
      const move = (offset: number) => offset < start ? offset + size : offset;
      if (!moveOffsets(index, move)) return null;
      const rest = { start: start + size, end: Infinity };
      return [{ start: 0, end: audioStart }, index, { start: audioStart, end: start }, rest];
    }
    if (size < header || !await reader.skip(size)) break;
  }
  return null;
}

/** The boxes that an MP4 file is made of (ISO/IEC 14496-12). Only known paths are followed. */
import { bigEndianValue, idAt, NO_BYTES } from "../../io/bytes.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";

export const BOX_HEADER_BYTES = 8;
const LONG_HEADER_BYTES = 16;
/** The version and the flags, with which the body of a "full" box starts. */
export const VERSION_BYTES = 4;

export interface BoxHeader {
  readonly type: string;
  readonly headerBytes: number;
  /** With the header. Infinity for a box that runs to the end of what holds it. */
  readonly size: number;
}

/** An unsigned field. What lies past the end of a box that is too short counts as zero. */
export function fieldAt(bytes: Uint8Array, at: number, size = 4): number {
  return at + size <= bytes.length ? bigEndianValue(bytes.subarray(at, at + size)) : 0;
}

/** The size of times and durations in a full box: they are long in version 1. */
export function timeBytesOf(body: Uint8Array): number {
  return body[0] === 1 ? 8 : 4;
}

function headerAt(bytes: Uint8Array, at: number): BoxHeader {
  const [size, type] = [fieldAt(bytes, at), idAt(bytes, at + 4)];
  if (size === 1) return { type, headerBytes: LONG_HEADER_BYTES, size: fieldAt(bytes, at + 8, 8) };
  return { type, headerBytes: BOX_HEADER_BYTES, size: size || Infinity };
}

/** The header of the box that starts here, which stays unread. `null` at the end of the source. */
export async function peekHeader(reader: ByteCursor): Promise<BoxHeader | null> {
  if (!await reader.fill(BOX_HEADER_BYTES)) return null;
  if (fieldAt(reader.bytes, 0) === 1 && !await reader.fill(LONG_HEADER_BYTES)) return null;
  return headerAt(reader.bytes, 0);
}

export function* boxesIn(
  bytes: Uint8Array = NO_BYTES,
): Generator<[type: string, body: Uint8Array]> {
  for (let at = 0; at + BOX_HEADER_BYTES <= bytes.length;) {
    const { type, headerBytes, size } = headerAt(bytes, at);
    if (size < headerBytes) return;
    yield [type, bytes.subarray(at + headerBytes, at += size)];
  }
}

export function* boxesOfType(bytes: Uint8Array | undefined, type: string): Generator<Uint8Array> {
  for (const [found, body] of boxesIn(bytes)) if (found === type) yield body;
}

/** The body of the first box of each type in turn, one inside the other. */
export function findBox(bytes: Uint8Array | undefined, ...path: string[]): Uint8Array | undefined {
  for (const type of path) [bytes] = boxesOfType(bytes, type);
  return bytes;
}

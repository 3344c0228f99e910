/** Finds MPEG audio frames among bytes. */
import {
  FRAME_HEADER_BYTES,
  type FrameHeader,
  MAX_FREE_BYTES,
  MIN_FREE_BYTES,
  paddingAt,
  parseHeader,
} from "../../codec/mp3/packet.ts";
import { idAt } from "../../io/bytes.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";

export function sameStream(a: FrameHeader, b: FrameHeader): boolean {
  return a.sampleRate === b.sampleRate && a.layer === b.layer && a.freeBytes === b.freeBytes;
}

/** Whether `count` frames like this one stand in a row, or as many as the file has room for. */
async function leadsRun(reader: ByteCursor, first: FrameHeader, count: number): Promise<boolean> {
  for (let at = first.bytes, found = 1; found < count; found++) {
    const ended = !await reader.fill(at + FRAME_HEADER_BYTES);
    if (ended || /^(TAG|ID3|APE|LIST)/.test(idAt(reader.bytes, at))) return count - found <= 2;
    const next = parseHeader(reader.bytes, at, first.freeBytes);
    if (!next || !sameStream(first, next)) return false;
    at += next.bytes;
  }
  return true;
}

/** Frames in free format state no bitrate, so only the distance to the next tells their size. */
async function freeFrameHere(reader: ByteCursor, count: number): Promise<FrameHeader | null> {
  const header = parseHeader(reader.bytes, 0, MIN_FREE_BYTES);
  // Quiet PCM is full of layer I headers.
  if (!header || header.layer === 1) return null;
  const padding = paddingAt(reader.bytes);
  for (let at = 1; at <= MAX_FREE_BYTES; at++) {
    const needed = at + FRAME_HEADER_BYTES;
    if (reader.available < needed && !await reader.fill(needed)) break;
    const next = parseHeader(reader.bytes, at, MIN_FREE_BYTES);
    if (!next || !sameStream(header, next)) continue;
    // Headers this close together are PCM that stays at one level.
    if (at - padding < MIN_FREE_BYTES) break;
    const measured = parseHeader(reader.bytes, 0, at - padding)!;
    // The second frame only gave the size, so it proves nothing.
    if (await leadsRun(reader, measured, count + 1)) return measured;
  }
  return null;
}

async function frameHere(reader: ByteCursor, count: number): Promise<FrameHeader | null> {
  const header = parseHeader(reader.bytes);
  if (!header) return await freeFrameHere(reader, count);
  return await leadsRun(reader, header, count) ? header : null;
}

/** The header of the frame that should start here, if one does. */
export async function expectFrame(reader: ByteCursor): Promise<FrameHeader | null> {
  await reader.fill(FRAME_HEADER_BYTES);
  return await frameHere(reader, 3);
}

/** Moves to the next frame that starts before `limit`. Among other bytes, it takes more proof. */
export async function findFrame(reader: ByteCursor, limit = Infinity): Promise<FrameHeader | null> {
  while (await reader.find("\xff", limit) && await reader.fill(FRAME_HEADER_BYTES)) {
    const layer = parseHeader(reader.bytes, 0, MIN_FREE_BYTES)?.layer ?? 0;
    // Quiet PCM is full of layer I headers.
    const header = layer > 1 && await frameHere(reader, 5);
    if (header) return header;
    reader.take(1);
  }
  return null;
}

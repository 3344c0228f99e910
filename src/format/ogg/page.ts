/** The Ogg page (RFC 3533): its layout, its checksum, and finding the next one. */
import { viewOf } from "../../io/bytes.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";

export const CAPTURE = "OggS";
export const CONTINUED = 1;
export const FIRST = 2;
export const LAST = 4;
export const HEADER_BYTES = 27;
export const MAX_SEGMENTS = 255;
/** A segment of this size says that its packet goes on. */
export const FULL_SEGMENT = 255;

const CHECKSUM_AT = 22;

export interface PageHeader {
  /** Where the page starts in the source, and where the next one should. */
  readonly offset: number;
  readonly end: number;
  readonly flags: number;
  /** Frames up to the last packet that ends on this page; -1 if none does. */
  readonly granule: number;
  readonly serial: number;
  readonly sequence: number;
}

/** Its views are valid until the reader's next call. */
export interface Page extends PageHeader {
  readonly segments: Uint8Array;
  readonly body: Uint8Array;
}

/**
 * Bytes that each reader has checksummed in vain. False headers packed tight would cost 64 KiB
 * each, so past a limit the search takes longer strides.
 */
const wastedBytes = new WeakMap<ByteCursor, number>();
const MAX_WASTED_BYTES = 16 * 1024 * 1024;

let crcTables: Int32Array | undefined;

/** Four tables, so that the checksum takes four bytes a step. */
function makeCrcTables(): Int32Array {
  const tables = new Int32Array(4 * 256);
  for (let i = 0; i < tables.length; i++) {
    let value = i < 256 ? i << 24 : tables[i - 256];
    for (let bit = 0; bit < 8; bit++) value = value < 0 ? value << 1 ^ 0x04c11db7 : value << 1;
    tables[i] = value;
  }
  return tables;
}

/** The checksum of a whole page, taking its own field as zero. */
function checksum(page: Uint8Array): number {
  const tables = crcTables ??= makeCrcTables();
  const view = viewOf(page);
  let crc = 0;
  let at = 0;
  for (; at < CHECKSUM_AT + 4; at++) {
    crc = crc << 8 ^ tables[crc >>> 24 ^ (at < CHECKSUM_AT ? page[at] : 0)];
  }
  for (; at + 4 <= page.length; at += 4) {
    crc ^= view.getInt32(at);
    crc = tables[768 + (crc >>> 24)] ^ tables[512 + (crc >>> 16 & 255)] ^
      tables[256 + (crc >>> 8 & 255)] ^ tables[crc & 255];
  }
  for (; at < page.length; at++) crc = crc << 8 ^ tables[crc >>> 24 ^ page[at]];
  return crc;
}

/** Fills in the header of a page whose segment table and body are in place. */
export function sealPage(
  page: Uint8Array,
  { flags, granule, serial, sequence }: Omit<PageHeader, "offset" | "end">,
  segmentCount: number,
): void {
  const view = viewOf(page);
  page.set([0x4f, 0x67, 0x67, 0x53, 0, flags]);
  view.setBigInt64(6, BigInt(granule), true);
  view.setUint32(14, serial, true);
  view.setUint32(18, sequence, true);
  page[HEADER_BYTES - 1] = segmentCount;
  view.setInt32(CHECKSUM_AT, checksum(page), true);
}

/** Moves to the next thing that looks like a page, and reads its header without passing it. */
export async function findHeader(reader: ByteCursor, limit = Infinity): Promise<PageHeader | null> {
  while (await reader.find(CAPTURE, limit) && await reader.fill(HEADER_BYTES)) {
    const tableEnd = HEADER_BYTES + reader.bytes[HEADER_BYTES - 1];
    if (reader.bytes[4] === 0 && await reader.fill(tableEnd)) {
      const { bytes, position } = reader;
      const view = viewOf(bytes);
      const granule = Number(view.getBigInt64(6, true));
      let end = position + tableEnd;
      for (let i = HEADER_BYTES; i < tableEnd; i++) end += bytes[i];
      return {
        offset: position,
        end,
        flags: bytes[5],
        granule: granule >= 0 && Number.isSafeInteger(granule) ? granule : -1,
        serial: view.getUint32(14, true),
        sequence: view.getUint32(18, true),
      };
    }
    reader.take(1);
  }
  return null;
}

/** Reads the page whose header was just found. If it is not sound, moves on a little. */
export async function takePage(reader: ByteCursor, header: PageHeader): Promise<Page | null> {
  const size = header.end - header.offset;
  const whole = await reader.fill(size);
  const bytes = reader.bytes.subarray(0, size);
  const sound = whole && checksum(bytes) === viewOf(bytes).getInt32(CHECKSUM_AT, true);
  if (!sound) {
    const wasted = (wastedBytes.get(reader) ?? 0) + size;
    wastedBytes.set(reader, wasted);
    reader.take(wasted > MAX_WASTED_BYTES ? Math.ceil(size / 16) : 1);
    return null;
  }
  reader.take(size);
  const tableEnd = HEADER_BYTES + bytes[HEADER_BYTES - 1];
  const segments = bytes.subarray(HEADER_BYTES, tableEnd);
  return { ...header, segments, body: bytes.subarray(tableEnd) };
}

/** The next sound page, past any damage. */
export async function readPage(reader: ByteCursor): Promise<Page | null> {
  for (let header; (header = await findHeader(reader));) {
    const page = await takePage(reader, header);
    if (page) return page;
  }
  return null;
}

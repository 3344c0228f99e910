/** EBML, the binary tree that WebM and Matroska are written in, and the elements that we use. */
import { bigEndianValue, NO_BYTES, untilZero, viewOf } from "../../io/bytes.ts";

export const Id = {
  header: 0x1a45dfa3,
  segment: 0x18538067,
  seekHead: 0x114d9b74,
  seek: 0x4dbb,
  seekId: 0x53ab,
  seekPosition: 0x53ac,
  info: 0x1549a966,
  timestampScale: 0x2ad7b1,
  duration: 0x4489,
  title: 0x7ba9,
  tracks: 0x1654ae6b,
  trackEntry: 0xae,
  trackNumber: 0xd7,
  trackUid: 0x73c5,
  trackType: 0x83,
  flagDefault: 0x88,
  codecId: 0x86,
  codecPrivate: 0x63a2,
  codecDelay: 0x56aa,
  audio: 0xe1,
  channels: 0x9f,
  contentEncodings: 0x6d80,
  cluster: 0x1f43b675,
  timestamp: 0xe7,
  position: 0xa7,
  previousSize: 0xab,
  silentTracks: 0x5854,
  simpleBlock: 0xa3,
  blockGroup: 0xa0,
  block: 0xa1,
  discardPadding: 0x75a2,
  cues: 0x1c53bb6b,
  cuePoint: 0xbb,
  cueTime: 0xb3,
  cueTrackPositions: 0xb7,
  cueClusterPosition: 0xf1,
  tags: 0x1254c367,
  tag: 0x7373,
  targets: 0x63c0,
  targetTypeValue: 0x68ca,
  targetType: 0x63ca,
  tagTrackUid: 0x63c5,
  tagChapterUid: 0x63c4,
  tagAttachmentUid: 0x63c6,
  simpleTag: 0x67c8,
  tagName: 0x45a3,
  tagString: 0x4487,
  attachments: 0x1941a469,
  attachedFile: 0x61a7,
  fileDescription: 0x467e,
  fileMediaType: 0x4660,
  fileData: 0x465c,
  chapters: 0x1043a770,
  void: 0xec,
  crc: 0xbf,
} as const;

export const MAX_HEADER_BYTES = 12;

export interface ElementHeader {
  readonly id: number;
  readonly headerBytes: number;
  /** `Infinity` when the writer did not know it. */
  readonly size: number;
}

/** The bytes in the variable-length integer that starts with this byte; 9 if none can. */
export function vintBytes(first: number): number {
  return Math.clz32(first) - 23;
}

export function vintValue(bytes: Uint8Array, at: number, length: number): number {
  let value = bytes[at] & 0xff >> length;
  for (let i = 1; i < length; i++) value = value * 256 + bytes[at + i];
  return value;
}

/** "short" if the bytes end inside the header, "invalid" if they are not one. */
export function parseElement(bytes: Uint8Array, at = 0): ElementHeader | "short" | "invalid" {
  if (at >= bytes.length) return "short";
  const idBytes = vintBytes(bytes[at]);
  if (idBytes > 4) return "invalid";
  if (at + idBytes >= bytes.length) return "short";
  const sizeBytes = vintBytes(bytes[at + idBytes]);
  if (sizeBytes > 8) return "invalid";
  const headerBytes = idBytes + sizeBytes;
  if (at + headerBytes > bytes.length) return "short";
  const id = vintValue(bytes, at, idBytes) + 2 ** (7 * idBytes);
  const size = vintValue(bytes, at + idBytes, sizeBytes);
  return { id, headerBytes, size: size >= 2 ** (7 * sizeBytes) - 1 ? Infinity : size };
}

/** The bodies of the children with this id, up to the first that is not whole. */
export function* children(parent: Uint8Array, id: number): Generator<Uint8Array, undefined> {
  for (let at = 0;;) {
    const element = parseElement(parent, at);
    if (typeof element === "string") return;
    const start = at + element.headerBytes;
    at = start + element.size;
    if (at > parent.length) return;
    if (element.id === id) yield parent.subarray(start, at);
  }
}

export function child(parent: Uint8Array | undefined, id: number): Uint8Array | undefined {
  return parent && children(parent, id).next().value;
}

export function unsigned(parent: Uint8Array | undefined, id: number): number | undefined {
  const body = child(parent, id);
  return body && bigEndianValue(body.subarray(0, 8));
}

export function signed(parent: Uint8Array, id: number): number {
  const body = child(parent, id)?.subarray(0, 8) ?? NO_BYTES;
  return body.reduce((value, byte) => value * 256 + byte, body[0] > 127 ? -1 : 0);
}

export function float(parent: Uint8Array, id: number): number | undefined {
  const body = child(parent, id);
  if (body?.length === 4) return viewOf(body).getFloat32(0);
  return body?.length === 8 ? viewOf(body).getFloat64(0) : undefined;
}

export function text(parent: Uint8Array, id: number): string {
  return new TextDecoder().decode(untilZero(child(parent, id) ?? NO_BYTES));
}

/** Stops at `limit`, so that a file with millions of elements is never held as a list. */
export function firstMatches<T>(
  items: Iterable<T>,
  matches: (item: T) => boolean,
  limit: number,
): T[] {
  const found: T[] = [];
  for (const item of items) {
    if (matches(item) && found.push(item) === limit) break;
  }
  return found;
}

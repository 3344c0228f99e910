/** Later versions of Matroska may add elements, which a reader must skip. Damage looks alike. */
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { Id, MAX_HEADER_BYTES, parseElement } from "./ebml.ts";

const MAX_IN_A_ROW = 64;
/** How far ahead a source that cannot seek is held for the look. */
const MAX_HELD_BYTES = 1024 * 1024;

/** All that we know to stand in a segment or a cluster. */
// deno-fmt-ignore
const KNOWN: ReadonlySet<number> = new Set([
  Id.header, Id.segment, Id.seekHead, Id.info, Id.tracks, Id.tags, Id.attachments, Id.cues,
  Id.chapters, Id.cluster, Id.timestamp, Id.position, Id.previousSize, Id.silentTracks,
  Id.simpleBlock, Id.blockGroup, Id.void, Id.crc,
]);

export function isKnown(id: number): boolean {
  return KNOWN.has(id);
}

/**
 * The bytes that the unknown elements at the cursor take. Their sizes must lead exactly to a known
 * element or to the end of their parent, which damage hardly ever does. Otherwise it is 0.
 */
export async function unknownBytes(reader: ByteCursor, parentEnd: number): Promise<number> {
  const { size } = reader.source;
  const end = Math.min(parentEnd, size ?? Infinity) - reader.position;
  for (let at = 0, count = 0; at <= end && count <= MAX_IN_A_ROW; count++) {
    if (at === end) return at;
    let bytes;
    if (at <= MAX_HELD_BYTES) {
      await reader.fill(at + MAX_HEADER_BYTES);
      if (reader.available === at) return at;
      bytes = reader.bytes.subarray(at);
    } else if (size === null || at === Infinity) return end < Infinity ? at : 0;
    else bytes = await reader.scout(reader.position + at).read(MAX_HEADER_BYTES);
    const element = parseElement(bytes);
    if (typeof element === "string") return 0;
    if (isKnown(element.id)) return at;
    at += element.headerBytes + element.size;
  }
  return 0;
}

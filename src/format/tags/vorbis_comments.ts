/** Vorbis comments, the tags of Vorbis, Opus and FLAC. Each puts its own prefix before them. */
import { joinBytes, littleEndian, looseText, viewOf } from "../../io/bytes.ts";
import type { ReadContext } from "../track.ts";
import { MAX_TAGS, type Tag } from "./tag_list.ts";

/** If a length points past the end, it warns and gives the tags before that. */
export function parseComments(bytes: Uint8Array, warn: ReadContext["warn"]): Tag[] {
  const view = viewOf(bytes);
  let offset = 0;
  const integer = () => (offset += 4) <= bytes.length ? view.getUint32(offset - 4, true) : 0;
  const vendorBytes = integer();
  offset += vendorBytes;
  const tags: Tag[] = [];
  for (let count = Math.min(integer(), MAX_TAGS); count > 0; count--) {
    const size = integer();
    const comment = bytes.subarray(offset, offset += size);
    if (offset > bytes.length) break;
    const text = looseText(comment);
    const split = text.indexOf("=");
    if (split > 0) tags.push([text.slice(0, split), text.slice(split + 1)]);
  }
  if (offset > bytes.length) warn("corrupt", "the file's tags are damaged, so some are missing.");
  // ffmpeg writes a comment under this name, and reads it back as one.
  const comment = (tag: Tag): Tag => /^description$/i.test(tag[0]) ? ["comment", tag[1]] : tag;
  return tags.some(([name]) => /^comment$/i.test(name)) ? tags : tags.map(comment);
}

export function buildComments(tags: readonly Tag[]): Uint8Array {
  const sized = (text: string) => {
    const bytes = joinBytes([text]);
    return [littleEndian(bytes.length, 4), bytes];
  };
  // A name may hold printable ASCII only, and no "=".
  const comments = tags.flatMap(([name, value]) =>
    sized(`${name.replace(/[^ -<>-}]/gu, "_").toUpperCase()}=${value}`)
  );
  return joinBytes([...sized("audiopipe"), littleEndian(tags.length, 4), ...comments]);
}

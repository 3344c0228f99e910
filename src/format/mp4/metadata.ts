/** The tags of an MP4 file: iTunes' list, and QuickTime's user data and keys. */
import { idAt, looseText, NO_BYTES, untilZero } from "../../io/bytes.ts";
import { genreName } from "../tags/id3_genres.ts";
import { FRONT_COVER, pictureTag } from "../tags/picture.ts";
import { MAX_TAG_BYTES, MAX_TAGS, type Tag, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import type { ReadContext } from "../track.ts";
import { boxesIn, boxesOfType, fieldAt, findBox, VERSION_BYTES } from "./boxes.ts";

const NAMES = new Map(Object.entries({
  "©nam": "title",
  "©ART": "artist",
  "©aut": "artist",
  "aART": "albumartist",
  "©alb": "album",
  "©day": "date",
  "©gen": "genre",
  "gnre": "genre",
  "trkn": "tracknumber",
  "disk": "discnumber",
  "©cmt": "comment",
  "©des": "comment",
  "©inf": "comment",
  "desc": "description",
  "©wrt": "composer",
  "©com": "composer",
  "©grp": "grouping",
  "©lyr": "lyrics",
  "©st3": "subtitle",
  "©wrk": "work",
  "©pub": "publisher",
  "cprt": "copyright",
  "©cpy": "copyright",
  "©too": "encoder",
  "©swr": "encoder",
  "©enc": "encoded_by",
  "tmpo": "bpm",
  "cpil": "compilation",
  "sonm": "titlesort",
  "soar": "artistsort",
  "soal": "albumsort",
  "soaa": "albumartistsort",
  "soco": "composersort",
}));

/** By the type of a `data` box. */
const UTF8 = 1;
const UTF16 = 2;
const PICTURE_TYPES: Readonly<Record<number, string>> = {
  13: "image/jpeg",
  14: "image/png",
  27: "image/bmp",
};

/** As many as a file may have tags. */
function firstOf<Item>(items: Iterable<Item>): Item[] {
  const first: Item[] = [];
  for (const item of items) if (first.push(item) === MAX_TAGS) break;
  return first;
}

function textOf(item: string, kind: number, value: Uint8Array): string {
  if (kind === UTF8) return looseText(untilZero(value));
  if (kind === UTF16) return new TextDecoder("utf-16be").decode(value);
  if (item === "trkn" || item === "disk") {
    const [number, total] = [fieldAt(value, 2, 2), fieldAt(value, 4, 2)];
    return number === 0 ? "" : total === 0 ? `${number}` : `${number}/${total}`;
  }
  const number = value.length <= 4 ? fieldAt(value, 0, value.length) : 0;
  if (item === "gnre") return number === 0 ? "" : genreName(`${number - 1}`);
  return (item === "tmpo" || item === "cpil") && number > 0 ? `${number}` : "";
}

function* listTags(meta: Uint8Array | undefined): Generator<Tag> {
  if (!meta) return;
  // The box has a version in MP4, and none in QuickTime.
  const boxes = fieldAt(meta, 0) === 0 ? meta.subarray(VERSION_BYTES) : meta;
  const keys = firstOf(boxesIn(findBox(boxes, "keys")?.subarray(VERSION_BYTES + 4)))
    .map(([, key]) => looseText(key).replace(/^com\.apple\.quicktime\./, ""));
  for (const [item, body] of boxesIn(findBox(boxes, "ilst"))) {
    const keyNumber = [...item].reduce((sum, letter) => 256 * sum + letter.charCodeAt(0), 0);
    const name = item === "----"
      ? looseText(findBox(body, "name")?.subarray(VERSION_BYTES) ?? NO_BYTES)
      : NAMES.get(item) ?? keys[keyNumber - 1];
    for (const data of boxesOfType(body, "data")) {
      const [kind, value] = [fieldAt(data, 1, 3), data.subarray(8)];
      if (item === "covr" && value.length > 0) {
        const mimeType = PICTURE_TYPES[kind] ??
          (idAt(value, 1, 3) === "PNG" ? "image/png" : "image/jpeg");
        yield pictureTag({ kind: FRONT_COVER, mimeType, description: "", data: value });
      } else if (name) yield [name, textOf(item, kind, value)];
    }
  }
}

/** Each text has a length and a language before it. */
function* userDataTags(udta: Uint8Array | undefined): Generator<Tag> {
  for (const [item, body] of boxesIn(udta)) {
    const name = item.startsWith("©") && NAMES.get(item);
    if (name) yield [name, looseText(untilZero(body.subarray(4, 4 + fieldAt(body, 0, 2))))];
  }
}

/** The text in which iTunes states what its encoder added before and after the sound. */
export function gaplessTag(moov: Uint8Array): string | undefined {
  const meta = findBox(moov, "udta", "meta");
  if ((meta?.length ?? 0) > MAX_TAG_BYTES) return undefined;
  return firstOf(listTags(meta)).find(([name]) => name === "iTunSMPB")?.[1];
}

export function readTags(moov: Uint8Array, { tags, warn }: ReadContext): void {
  const [udta, meta] = [findBox(moov, "udta"), findBox(moov, "meta")];
  if ((udta?.length ?? 0) + (meta?.length ?? 0) > MAX_TAG_BYTES) {
    return warn("limit-exceeded", TAGS_TOO_LARGE);
  }
  for (const found of [listTags(findBox(udta, "meta")), listTags(meta), userDataTags(udta)]) {
    // The gapless facts of one encoding would be false in any other file.
    tags.add(firstOf(found).filter(([name]) => name !== "iTunSMPB"), { weak: true });
  }
}

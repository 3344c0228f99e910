/** Matroska's tags (RFC 9559, section 5.1.8), each of which says at what level it applies. */
import { NO_BYTES } from "../../io/bytes.ts";
import { FRONT_COVER, pictureTag } from "../tags/picture.ts";
import { MAX_TAGS, type Tag } from "../tags/tag_list.ts";
import { child, children, firstMatches, Id, text, unsigned } from "./ebml.ts";

const [SONG, ALBUM] = [30, 50];
const MAX_PICTURES = 100;

/** What a name means when it stands at the album's level. */
const ALBUM_NAMES = new Map([
  ["title", "album"],
  ["artist", "albumartist"],
  ["part_number", "discnumber"],
  ["total_parts", "tracktotal"],
]);
/** These tell of their own level only. All other tags also hold for what lies within it. */
const NOT_INHERITED = /^(title|part_number|total_parts)$/;
/** Muxers note a track's statistics as tags, which would be false in any other file. */
const STATISTICS = /^(duration|bps|number_of_(frames|bytes)|_statistics_.*)$/;

export interface LeveledTag {
  readonly tag: Tag;
  readonly level: number;
  /** Whether it names its level as an album, or is aimed at the audio track alone. */
  readonly saysAlbum: boolean;
  readonly isForTrack: boolean;
}

function* simpleTags(body: Uint8Array, trackUid?: number): Generator<LeveledTag> {
  for (const group of children(body, Id.tag)) {
    const targets = child(group, Id.targets) ?? NO_BYTES;
    const uid = unsigned(targets, Id.tagTrackUid);
    const isForPart = unsigned(targets, Id.tagChapterUid) || unsigned(targets, Id.tagAttachmentUid);
    if (isForPart || (uid && uid !== trackUid)) continue;
    const level = unsigned(targets, Id.targetTypeValue) || ALBUM;
    const saysAlbum = text(targets, Id.targetType).toUpperCase() === "ALBUM";
    for (const simple of children(group, Id.simpleTag)) {
      const tag: Tag = [text(simple, Id.tagName).toLowerCase(), text(simple, Id.tagString)];
      yield { tag, level, saysAlbum, isForTrack: Boolean(uid) };
    }
  }
}

/** The tags of one Tags element that concern the whole file or the track with this id. */
export function readTags(body: Uint8Array, trackUid?: number): LeveledTag[] {
  return firstMatches(simpleTags(body, trackUid), ({ tag }) => !STATISTICS.test(tag[0]), MAX_TAGS);
}

/** Gives the tags the names that every other format uses. The nearest level has the last word. */
export function flattenTags(all: readonly LeveledTag[]): Tag[] {
  // Most muxers put everything at the default level, which is the album's, and mean the song.
  const hasAlbum = all.some(({ level, saysAlbum }) => level === SONG || saysAlbum);
  const ownLevel = hasAlbum ? SONG : ALBUM;
  const ranked = all.flatMap(({ tag, level, isForTrack }) => {
    // What is said of a part of the song counts only where nothing else is said.
    const rank = 2 * (level < SONG ? 100 + level : level) + Number(isForTrack);
    const albumName = hasAlbum && level === ALBUM && ALBUM_NAMES.get(tag[0]);
    const names = level === ownLevel || !NOT_INHERITED.test(tag[0]) ? [tag[0]] : [];
    return [...names, ...albumName ? [albumName] : []].map((name) => ({ name, tag, rank }));
  });
  const best = new Map<string, number>();
  for (const { name, rank } of ranked) best.set(name, Math.min(rank, best.get(name) ?? rank));
  return ranked.filter(({ name, rank }) => rank === best.get(name))
    .map(({ name, tag }) => [name, tag[1]]);
}

export function readPictures(attachments: Uint8Array): Tag[] {
  const isImage = (file: Uint8Array) => text(file, Id.fileMediaType).startsWith("image/");
  return firstMatches(children(attachments, Id.attachedFile), isImage, MAX_PICTURES).map((file) =>
    pictureTag({
      kind: FRONT_COVER,
      mimeType: text(file, Id.fileMediaType),
      description: text(file, Id.fileDescription),
      data: child(file, Id.fileData) ?? NO_BYTES,
    })
  );
}

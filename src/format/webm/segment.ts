import { NO_BYTES } from "../../io/bytes.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { MAX_TAG_BYTES, MAX_TAGS, type TagList } from "../tags/tag_list.ts";
import type { ReadContext } from "../track.ts";
import {
  child,
  children,
  float,
  Id,
  MAX_HEADER_BYTES,
  parseElement,
  text,
  unsigned,
} from "./ebml.ts";
import { flattenTags, type LeveledTag, readPictures, readTags } from "./tags.ts";
import { type AudioTrack, chooseTrack } from "./track_entry.ts";

/** What a Matroska segment says about itself outside its clusters. */
export class Segment {
  /** Where its body starts, which its own positions count from, and ends. */
  readonly offset: number;
  readonly end: number;
  track?: AudioTrack;
  /** Nanoseconds in a tick of its timestamps. */
  scale = 1e6;
  durationTicks?: number;
  readonly #warn: ReadContext["warn"];
  readonly #tags?: TagList;
  readonly #leveledTags: LeveledTag[] = [];
  /** Where the elements lie that have not been read yet. */
  readonly #places = new Map<number, number>();
  #cues?: Uint8Array;

  constructor(offset: number, size: number, warn: ReadContext["warn"], tags?: TagList) {
    this.offset = offset;
    this.end = offset + size;
    this.#warn = warn;
    this.#tags = tags;
  }

  static describes(id: number): boolean {
    return id === Id.seekHead || id === Id.info || id === Id.tracks || id === Id.tags ||
      id === Id.attachments;
  }

  /** Whether an element is said to come later. */
  lists(id: number): boolean {
    return this.#places.has(id);
  }

  take(id: number, body: Uint8Array): void {
    this.#places.delete(id);
    if (id === Id.tracks) this.#takeTracks(body);
    else if (id === Id.tags) this.#takeTags(body);
    else if (id === Id.attachments) this.#tags?.add(readPictures(body));
    else if (id === Id.info) {
      this.scale = unsigned(body, Id.timestampScale) || 1e6;
      this.durationTicks = float(body, Id.duration);
      this.#tags?.add([["title", text(body, Id.title)]], { weak: true });
    } else {
      for (const seek of children(body, Id.seek)) {
        const place = this.offset + (unsigned(seek, Id.seekPosition) ?? 0);
        this.#places.set(unsigned(seek, Id.seekId) ?? 0, place);
      }
    }
  }

  /** Tags are gathered first, since the album's and the song's may stand in different elements. */
  publishTags(): void {
    if (this.#leveledTags.length > 0) this.#tags?.add(flattenTags(this.#leveledTags.splice(0)));
  }

  /** Reads the elements that stand after the audio, where an editor moves any that has grown. */
  async fetch(reader: ByteCursor, ids: readonly number[]): Promise<void> {
    // One list of places may lead to another.
    for (const id of [Id.seekHead, ...ids]) {
      const body = await this.#fetch(reader, id);
      if (body) this.take(id, body);
    }
  }

  /** The offset of the last cluster that the cues place at or before a time. */
  async findCluster(reader: ByteCursor, ticks: number): Promise<number | undefined> {
    this.#cues ??= await this.#fetch(reader, Id.cues) ?? NO_BYTES;
    let position;
    for (const point of children(this.#cues, Id.cuePoint)) {
      if ((unsigned(point, Id.cueTime) ?? 0) > ticks) break;
      position = unsigned(child(point, Id.cueTrackPositions), Id.cueClusterPosition);
    }
    if (position === undefined) return undefined;
    const offset = this.offset + position;
    return await this.#enter(reader.scout(offset), Id.cluster) ? offset : undefined;
  }

  async #enter(scout: ByteCursor, id: number): Promise<{ size: number } | undefined> {
    if (scout.position >= scout.source.size!) return undefined;
    await scout.fill(MAX_HEADER_BYTES);
    const element = parseElement(scout.bytes);
    if (typeof element === "string" || element.id !== id) return undefined;
    scout.take(element.headerBytes);
    return element;
  }

  async #fetch(reader: ByteCursor, id: number): Promise<Uint8Array | undefined> {
    const place = this.#places.get(id);
    if (place === undefined) return undefined;
    const scout = reader.scout(place);
    const element = await this.#enter(scout, id);
    return element && element.size <= MAX_TAG_BYTES ? await scout.read(element.size) : undefined;
  }

  #takeTracks(body: Uint8Array): void {
    if (this.track) return;
    this.track = chooseTrack(body, this.#warn);
    this.#tags?.add(this.track.tags, { weak: true });
  }

  #takeTags(body: Uint8Array): void {
    if (this.#leveledTags.length >= MAX_TAGS) return;
    this.#leveledTags.push(...readTags(body, this.track?.uid));
  }
}

import { AudioError } from "../../core/errors.ts";
import { OPUS_RATE } from "../../codec/opus/packet.ts";
import { joinBytes, NO_BYTES } from "../../io/bytes.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { type OpusHeader, type OpusSetup, opusSetup, parseOpusHead } from "../opus_header.ts";
import { FRONT_COVER, pictureTag } from "../tags/picture.ts";
import { MAX_TAG_BYTES, MAX_TAGS, type Tag, type TagList } from "../tags/tag_list.ts";
import { checkClaims, unreadable } from "../track.ts";
import { child, children, float, Id, parseElement, signed, text, unsigned } from "./ebml.ts";

const AUDIO_TRACK = 2;
const CODEC_NAMES: Readonly<Record<string, string>> = {
  A_VORBIS: "Vorbis",
  "A_MPEG/L3": "MP3",
  A_AC3: "AC-3",
};

export function nanosecondsToFrames(nanoseconds: number): number {
  return Math.round(nanoseconds * OPUS_RATE / 1e9);
}

export function discardPadding(blockGroup: Uint8Array): number {
  return nanosecondsToFrames(signed(blockGroup, Id.discardPadding));
}

function headerOf(entry: Uint8Array): OpusHeader {
  let head = child(entry, Id.codecPrivate);
  if (!head) {
    // Some recorders of calls leave it out. Mono and stereo can be decoded all the same.
    const channels = unsigned(child(entry, Id.audio), Id.channels) ?? 1;
    checkClaims("WebM", OPUS_RATE, channels);
    head = joinBytes(["OpusHead", Uint8Array.of(1, channels), new Uint8Array(9)]);
  }
  const header = parseOpusHead(head);
  const delay = nanosecondsToFrames(unsigned(entry, Id.codecDelay) ?? 0);
  return { ...header, preSkip: header.preSkip || Math.min(delay, 0xffff) };
}

/** What a Matroska segment says about itself outside its clusters. */
export class Segment {
  /** Where its body starts, which its own positions count from, and ends. */
  readonly offset: number;
  readonly end: number;
  track?: { number: number; uid?: number; setup: OpusSetup };
  /** Nanoseconds in a tick of its timestamps. */
  scale = 1e6;
  durationTicks?: number;
  readonly #tags?: TagList;
  /** Where the elements lie that have not been read yet. */
  readonly #places = new Map<number, number>();
  #cues?: Uint8Array;

  constructor(offset: number, size: number, tags?: TagList) {
    this.offset = offset;
    this.end = offset + size;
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
    if (id === Id.tracks) this.track ??= this.#chooseTrack(body);
    else if (id === Id.tags) this.#tags?.add(this.#readTags(body));
    else if (id === Id.attachments) this.#tags?.add(this.#readPictures(body));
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
    await scout.fill(12);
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

  #chooseTrack(tracks: Uint8Array): Segment["track"] {
    const audio = children(tracks, Id.trackEntry)
      .filter((entry) => unsigned(entry, Id.trackType) === AUDIO_TRACK).take(256).toArray();
    if (audio.length === 0) throw unreadable("WebM or Matroska with no audio track");
    const opus = audio.filter((entry) => text(entry, Id.codecId) === "A_OPUS");
    const entry = opus.find((entry) => unsigned(entry, Id.flagDefault) !== 0) ?? opus[0];
    if (!entry) {
      const id = text(audio[0], Id.codecId).replace(/[^\w/]/g, "").slice(0, 32);
      const name = Object.hasOwn(CODEC_NAMES, id) ? CODEC_NAMES[id] : id.replace(/^A_/, "");
      throw unreadable(`WebM or Matroska with ${name} audio`);
    }
    if (child(entry, Id.contentEncodings)) throw unreadable("encrypted or compressed Matroska");
    const number = unsigned(entry, Id.trackNumber);
    if (!number) throw new AudioError("corrupt", "the WebM file's audio track has no number.");
    return { number, uid: unsigned(entry, Id.trackUid), setup: opusSetup(headerOf(entry)) };
  }

  #readTags(body: Uint8Array): Tag[] {
    const list = (forTrack: boolean) =>
      children(body, Id.tag)
        .filter((tag) => {
          const uid = unsigned(child(tag, Id.targets), Id.tagTrackUid);
          return forTrack ? uid && uid === this.track?.uid : !uid;
        })
        .flatMap((tag) => children(tag, Id.simpleTag))
        .map((tag): Tag => [text(tag, Id.tagName).toLowerCase(), text(tag, Id.tagString)])
        // Muxers note a track's statistics as tags, which would be false in any other file.
        .filter(([name]) => !/^(duration|bps|number_of_(frames|bytes)|_statistics_.*)$/.test(name))
        .take(MAX_TAGS).toArray();
    const general = list(false);
    const names = new Set(general.map(([name]) => name));
    return [...general, ...list(true).filter(([name]) => !names.has(name))];
  }

  #readPictures(attachments: Uint8Array): Tag[] {
    return children(attachments, Id.attachedFile)
      .map((file) => ({
        kind: FRONT_COVER,
        mimeType: text(file, Id.fileMediaType),
        description: text(file, Id.fileDescription),
        data: child(file, Id.fileData) ?? NO_BYTES,
      }))
      .filter(({ mimeType }) => mimeType.startsWith("image/")).take(100).map(pictureTag).toArray();
  }
}

/** Fetches the segments of an HLS stream. They pass Deno's permissions, and ffmpeg sees no list. */
import { AudioError } from "../../core/errors.ts";
import {
  type MediaList,
  parseMediaList,
  type Resource,
  type Segment,
} from "../../format/playlist/hls.ts";
import { ByteCursor } from "../../io/byte_cursor.ts";
import { bigEndian } from "../../io/bytes.ts";
import { Interruption } from "../../io/http_errors.ts";
import { sleep, withRetries } from "../../io/patience.ts";
import { openSource } from "../open_source.ts";
import { type Opening, partOf } from "../opening.ts";
import { describeEntry, type ListText, readList, resolveEntry } from "./list_text.ts";

const MAX_SEGMENT_BYTES = 128 * 1024 * 1024;
const KEY_BYTES = 16;
/** RFC 8216, 6.3.3: starting nearer to the end of a live list risks a stall. */
const LIVE_LEAD_SEGMENTS = 3;
/** In milliseconds. A list's own target duration counts, within these. */
const MIN_RELOAD_DELAY = 250;
const MAX_RELOAD_DELAY = 30_000;
/** A live list has stopped if it gains nothing for this long, or for three segments' time. */
const MAX_STALE_TIME = 30_000;

export async function fetchList(source: string | URL, opening: Opening): Promise<ListText> {
  const part = partOf(opening);
  const list = await openSource(source, part).then(readList).finally(part.close);
  if (list) return list;
  throw new AudioError("corrupt", `${describeEntry(source)} should be an HLS list, and is not.`);
}

/** Walks a media list, and reloads it while it is live. */
export class Segments {
  media: MediaList;
  /** The number of the segment that is next. */
  sequence: number;
  readonly #source?: string | URL;
  #list: ListText;
  #key?: { location: string; key: CryptoKey };

  /** `source` is where the list is reloaded from. */
  constructor(list: ListText, source?: string | URL) {
    this.#list = list;
    this.#source = source;
    this.media = parseMediaList(list.lines);
    this.sequence = this.#firstToPlay().sequence;
  }

  get isLive(): boolean {
    return this.media.isLive && this.#source !== undefined;
  }

  /** The segment that is next, once it is listed. `null` at the end. */
  async peek(opening: Opening): Promise<Segment | null> {
    for (let stale = 0;;) {
      const { segments, targetDuration } = this.media;
      const first = segments[0]?.sequence ?? this.sequence;
      if (this.sequence < first) {
        this.sequence = this.#firstToPlay().sequence;
        opening.warn("network", "reading fell behind the live stream, and a part of it is lost.");
      }
      const segment = segments[this.sequence - first];
      if (segment || !this.isLive) return segment ?? null;
      const delay = Math.min(Math.max(targetDuration / 2, MIN_RELOAD_DELAY), MAX_RELOAD_DELAY);
      if (stale > Math.max(MAX_STALE_TIME, 6 * delay)) {
        throw new Interruption(`the live stream has had nothing new for ${stale / 1000} s.`);
      }
      await sleep(delay, opening.signal);
      stale += delay;
      await this.reload(opening);
    }
  }

  /** The bytes of a segment or a header, decrypted. */
  async load(resource: Resource, sequence: number, opening: Opening): Promise<Uint8Array> {
    const bytes = await this.#fetch(resource, opening);
    if (!resource.key) return bytes;
    const { location, iv } = resource.key;
    const secret = this.#key?.location === location
      ? null
      : await this.#fetch({ location, range: { start: 0, length: KEY_BYTES } }, opening);
    try {
      if (secret) {
        const key = await crypto.subtle.importKey("raw", secret, "AES-CBC", false, ["decrypt"]);
        this.#key = { location, key };
      }
      const cipher = { name: "AES-CBC", iv: iv ?? bigEndian(sequence, KEY_BYTES).slice() };
      return new Uint8Array(await crypto.subtle.decrypt(cipher, this.#key!.key, bytes));
    } catch (cause) {
      const message = `${describeEntry(resource.location)} does not decrypt with the list's key.`;
      throw new AudioError("corrupt", message, { cause });
    }
  }

  #firstToPlay(): Pick<Segment, "sequence"> {
    const { segments } = this.media;
    const index = this.isLive ? Math.max(0, segments.length - LIVE_LEAD_SEGMENTS) : 0;
    return segments[index] ?? { sequence: 0 };
  }

  async reload(opening: Opening): Promise<void> {
    this.#list = await withRetries(() => fetchList(this.#source!, opening), opening.signal);
    const { segments } = this.media = parseMediaList(this.#list.lines);
    // A cache may give a list that is a little old. One that is far behind has started anew.
    const behind = this.sequence - (segments.at(-1)?.sequence ?? this.sequence);
    if (behind > segments.length + LIVE_LEAD_SEGMENTS) this.sequence = this.#firstToPlay().sequence;
  }

  async #fetch(
    { location, range }: Omit<Resource, "key">,
    opening: Opening,
  ): Promise<Uint8Array<ArrayBuffer>> {
    const part = partOf(opening);
    try {
      const reader = new ByteCursor(await openSource(resolveEntry(this.#list, location), part));
      await reader.skip(range?.start ?? 0);
      const bytes = await reader.read(Math.min(range?.length ?? Infinity, MAX_SEGMENT_BYTES + 1));
      if (bytes.length <= MAX_SEGMENT_BYTES) return bytes.slice();
      throw new AudioError("limit-exceeded", `an HLS segment has over ${MAX_SEGMENT_BYTES} bytes.`);
    } finally {
      part.close();
    }
  }
}

/** Plays the entries of an M3U or PLS list one after another. */
import { AudioError } from "../../core/errors.ts";
import { type ListedEntry, parseEntries } from "../../format/playlist/entries.ts";
import { isHls } from "../../format/playlist/hls.ts";
import type { PcmBlock, Track } from "../../format/track.ts";
import type { ByteOrigin } from "../../io/byte_origin.ts";
import type { AudioFormat } from "../../pcm/format.ts";
import { openBytes } from "../open_bytes.ts";
import { openSource } from "../open_source.ts";
import { type ListTrail, type OpenedTrack, type Opening, partOf } from "../opening.ts";
import { findFile } from "./find_file.ts";
import {
  checkEntryCount,
  describeEntry,
  type ListText,
  readList,
  resolveEntry,
} from "./list_text.ts";

const MAX_DEPTH = 5;
export const MAX_FAILURES_IN_ROW = 100;

type ListOpening = Opening & { readonly lists: ListTrail };

export function enter(source: ByteOrigin, opening: Opening): ListOpening {
  const { keys, counts } = opening.lists ?? { keys: [], counts: { entries: 0, failuresInRow: 0 } };
  const key = source.identity ?? source.url;
  if (key !== undefined && keys.includes(key)) {
    throw new AudioError("limit-exceeded", "the list names itself. Take that entry out.");
  }
  if (keys.length === MAX_DEPTH) {
    throw new AudioError("limit-exceeded", `the lists name lists more than ${MAX_DEPTH} deep.`);
  }
  return { ...opening, lists: { keys: [...keys, key], counts } };
}

async function openEntry(
  list: ListText,
  { location, title }: ListedEntry,
  opening: ListOpening,
): Promise<OpenedTrack> {
  checkEntryCount(++opening.lists.counts.entries);
  const source = await findFile(resolveEntry(list, location));
  opening.tags.clear();
  const opened = await openBytes(await openSource(source, opening), opening);
  if (title) opening.tags.add([["title", title]], { weak: true });
  return opened;
}

/** A station's list names its mirrors, so the same rule makes the next one take over. */
class ListTrack implements Track {
  format!: AudioFormat;
  readonly frames = null;
  readonly #list: ListText;
  readonly #entries: readonly ListedEntry[];
  readonly #opening: ListOpening;
  #index = -1;
  #current?: OpenedTrack & { close(): void };

  constructor(list: ListText, entries: readonly ListedEntry[], opening: ListOpening) {
    this.#list = list;
    this.#entries = entries;
    this.#opening = opening;
  }

  /** Opens the first entry that works. */
  async start(): Promise<OpenedTrack> {
    const failure = await this.#advance();
    if (!this.#current) {
      const message = `none of the list's ${this.#entries.length} entries can be read. The last:`;
      throw new AudioError(failure!.code, `${message} ${failure!.message}`, { cause: failure });
    }
    const { type, decoder, track } = this.#current;
    this.format = track.format;
    return { type, decoder, track: this, seekable: false };
  }

  async read(output: AudioFormat): Promise<PcmBlock | null> {
    while (this.#current) {
      try {
        const block = await this.#current.track.read(output);
        if (block) {
          this.#opening.lists.counts.failuresInRow = 0;
          return block;
        }
      } catch (error) {
        if (this.#index === this.#entries.length - 1) throw error;
        this.#skip(error);
      }
      await this.#advance();
    }
    return null;
  }

  /** A list does not seek, so this is never called. */
  seek(): Promise<void> {
    return Promise.resolve();
  }

  /** Gives the last failure on the way to an entry that opens. */
  async #advance(): Promise<AudioError | undefined> {
    let failure: AudioError | undefined;
    this.#current?.close();
    this.#current = undefined;
    while (!this.#current && ++this.#index < this.#entries.length) {
      const part = { ...partOf(this.#opening), lists: this.#opening.lists };
      try {
        const opened = await openEntry(this.#list, this.#entries[this.#index], part);
        this.#current = { ...opened, close: part.close };
      } catch (error) {
        part.close();
        failure = this.#skip(error);
      }
    }
    return failure;
  }

  #skip(error: unknown): AudioError {
    const { signal, lists, warn } = this.#opening;
    signal.throwIfAborted();
    if (!(error instanceof AudioError)) throw error;
    checkEntryCount(lists.counts.entries);
    if (++lists.counts.failuresInRow >= MAX_FAILURES_IN_ROW) {
      const message = `${MAX_FAILURES_IN_ROW} entries of the list in a row cannot be read.`;

      throw new AudioError("limit-exceeded", `${message} Correct the list.`, { cause: error });
    }
    const entry = describeEntry(this.#entries[this.#index].location);
    warn(error.code, `${entry} is skipped: ${error.message}`);
    return error;
  }
}

/** `null` if the source is no list. */
export async function openList(source: ByteOrigin, outer: Opening): Promise<OpenedTrack | null> {
  const list = await readList(source);
  if (!list) return null;
  source.close();
  const opening = enter(source, outer);
  if (isHls(list.lines)) return await (await import("./hls_track.ts")).openHls(list, opening);
  const entries = parseEntries(list.lines);
  checkEntryCount(entries.length);
  if (entries.length === 0) throw new AudioError("unsupported", "the list has no entries.");
  // A lone entry keeps its length and can seek.
  if (entries.length === 1) return await openEntry(list, entries[0], opening);
  return await new ListTrack(list, entries, opening).start();
}

import { ignore } from "../core/abort.ts";
import { checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import type { AudioError } from "../core/errors.ts";
import { FLOATS } from "../device/play.ts";
import type { AudioFile } from "../file/audio_file.ts";
import { checkOpenOptions, openAudio } from "../file/open_audio.ts";
import { isNamedAsList } from "../file/open_bytes.ts";
import { OpenFile } from "../file/open_file.ts";
import type { AudioSource } from "../file/open_source.ts";
import type { ByteOrigin } from "../io/byte_origin.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { silenceNonFinite } from "../pcm/silence.ts";
import type { ListEntry } from "./list_entries.ts";
import type { PlayerTrack, TrackOptions } from "./player_types.ts";

export type Tags = PlayerTrack["tags"];

/** Decoded sound from `frame` up to `end`, with the tags that held when it was read. */
export interface Piece {
  readonly samples: Float32Array;
  readonly frame: number;
  readonly end: number;
  readonly tags: Tags;
}

/** In milliseconds: the most that a file's `seek` takes. */
export const MAX_POSITION = 1e12;

const NO_TAGS: Tags = Object.freeze({});

export function checkTrack(source: AudioSource, options: TrackOptions): void {
  // Named only when needed, since the first use of `Response` loads all of `fetch`.
  const types = () => [URL, Uint8Array, ReadableStream, Blob, Response];
  if (typeof source !== "string" && !types().some((type) => source instanceof type)) {
    throw invalidOption("source", "a path, URL, Response, Blob, Uint8Array or stream", source);
  }
  checkKeys("enqueue", options, ["start", "raw", "strict", "followLists"]);
  const { start = 0, ...reading } = options;
  checkNumber("start", start, 0, MAX_POSITION);
  checkOpenOptions(reading);
}

function looksLikeList(source: AudioSource): boolean {
  if (typeof source !== "string" && !(source instanceof URL)) return false;
  const url = /^(https?|file):\/\//i.test(`${source}`) ? URL.parse(source)?.href : undefined;
  return isNamedAsList({ path: source, url } as ByteOrigin);
}

/**
 * Reads one track ahead of what is heard, and keeps the sound until it has been heard. A seek in
 * the track before it can then start it over, even if it is a stream that is read only once.
 * Until its first `read` it holds nothing but its source.
 */
export class TrackReader {
  /** What the player's user sees of it. */
  readonly info: { -readonly [Key in keyof PlayerTrack]: PlayerTrack[Key] };
  readonly options: TrackOptions;
  /** Set if a list named it. */
  readonly entry: ListEntry | undefined;
  /** The millisecond that it plays from. */
  start: number;
  /** Known once it has been opened. */
  format?: AudioFormat;
  /** Set if it has turned out to be a list. */
  entries?: ListEntry[];
  failure?: { error: unknown };
  /** As of the last read. */
  tags: Tags = NO_TAGS;
  isReading = false;

  #life?: AbortController;
  #file?: AudioFile;
  #pieces: Piece[] = [];
  /** In frames: what `take` gives next, and what the file gives next. */
  #next = 0;
  #end = 0;
  /** Whether the file must be moved to `#end`, and a read that is under way is of no use. */
  #jumped = false;
  #ended = false;

  constructor(source: AudioSource, options: TrackOptions, entry?: ListEntry) {
    const tags = entry?.title ? Object.freeze({ title: entry.title }) : NO_TAGS;
    this.info = { source, tags, duration: null, seekable: false };
    this.options = options;
    this.entry = entry;
    this.start = options.start ?? 0;
  }

  /** Whether it has yet to be opened, or to be read as far as its first sound. */
  get isCold(): boolean {
    return !this.hasSound && !this.#ended && !this.entries;
  }

  /** Whether `take` has something to give. */
  get hasSound(): boolean {
    return this.#next < this.#end;
  }

  /** Whether all has been taken that it will ever give. */
  get isSpent(): boolean {
    return this.#ended && !this.hasSound;
  }

  /** Milliseconds that have not been taken. `Infinity` where that is not known. */
  get remaining(): number {
    if (this.#ended) return Math.max(0, this.#timeOf(this.#end - this.#next));
    return (this.info.duration ?? Infinity) - this.#timeOf(this.#next);
  }

  /** Milliseconds by which `start` lies past the end of a track that is spent. */
  get overshoot(): number {
    const { seekable, duration } = this.info;
    return this.start - (seekable ? duration ?? this.start : this.#timeOf(this.#end));
  }

  /** Opens it the first time, and then reads one piece. Never rejects: a fault is left in `failure`. */
  async read(onWarning: (warning: AudioError) => void): Promise<void> {
    this.isReading = true;
    try {
      await this.#read(onWarning);
    } catch (error) {
      this.#file = undefined;
      if (this.#jumped) return;
      this.failure = { error };
      this.#ended = true;
    } finally {
      this.isReading = false;
    }
  }

  take(): Piece {
    const piece = this.#pieces.findLast(({ frame }) => frame <= this.#next)!;
    const samples = piece.samples.subarray((this.#next - piece.frame) * this.format!.channels);
    const frame = this.#next;
    this.#next = piece.end;
    return { ...piece, samples, frame };
  }

  canMoveTo(time: number): boolean {
    return !this.format || this.info.seekable || this.#frameAt(time) >= this.#oldestFrame;
  }

  moveTo(time: number): void {
    this.start = time;
    if (!this.format) return;
    const frame = this.#next = this.#frameAt(time);
    const endsBefore = this.#ended && !this.failure;
    const isAtHand = frame >= this.#oldestFrame && (frame <= this.#end || endsBefore);
    // What cannot seek is read on, and `#keep` drops all before the frame.
    if (isAtHand || !this.info.seekable) return;
    this.#pieces = [];
    this.#end = frame;
    this.#jumped = true;
    this.#ended = false;
    this.failure = undefined;
  }

  /** Lets go of the sound before a millisecond. */
  forget(time: number): void {
    const frame = Math.min(this.#next, this.#frameAt(time));
    while (this.#pieces[0]?.end <= frame) this.#pieces.shift();
  }

  close(): void {
    const { source } = this.info;
    if (!this.#life && typeof source === "object") {
      const stream = source instanceof Response ? source.body : source;
      if (stream instanceof ReadableStream) stream.cancel().catch(ignore);
    }
    this.#life?.abort();
    this.#pieces = [];
  }

  get #oldestFrame(): number {
    return this.#pieces[0]?.frame ?? this.#end;
  }

  #frameAt(time: number): number {
    return Math.round(time * this.format!.sampleRate / 1000);
  }

  #timeOf(frames: number): number {
    return this.format ? frames * 1000 / this.format.sampleRate : 0;
  }

  async #read(onWarning: (warning: AudioError) => void): Promise<void> {
    let mustSeek = this.#jumped;
    this.#jumped = false;
    if (!this.#file) {
      this.#file = await this.#openFile(onWarning);
      if (!this.#file) return;
      if (!this.format) return this.#describe(this.#file);
      mustSeek = this.#end > 0;
    }
    const file = this.#file;
    if (mustSeek) await file.seek(this.#timeOf(this.#end));
    if (this.#jumped) return;
    const chunk = await OpenFile.read(file);
    // A file closes by itself at its end, so a later seek opens it anew.
    if (!chunk) this.#file = undefined;
    if (this.#jumped) return;
    if (chunk) this.#keep(chunk);
    else this.#ended = true;
  }

  /** Gives nothing for a list. */
  async #openFile(onWarning: (warning: AudioError) => void): Promise<AudioFile | undefined> {
    const { signal } = this.#life ??= new AbortController();
    const { raw, strict, followLists = true } = this.options;
    const source = this.entry ? await this.entry.locate() : this.info.source;
    if (!this.format && !raw && followLists && looksLikeList(source)) {
      const { readEntries } = await import("./list_entries.ts");
      this.entries = await readEntries(source, this.entry?.trail, signal) ?? undefined;
      if (this.entries) return;
    }
    const onTags = (tags: Tags) => this.#learnTags(tags);
    const as = this.format ?? FLOATS;
    return await openAudio(source, { as, raw, strict, followLists, onWarning, onTags, signal });
  }

  #describe({ format, duration, seekable, tags }: AudioFile): void {
    this.format = format;
    this.#learnTags(tags);
    Object.assign(this.info, { duration, seekable, tags: this.tags });
    this.#next = this.#frameAt(this.start);
    if (!seekable) return;
    this.#end = this.#next;
    this.#jumped = this.#next > 0;
  }

  #learnTags(tags: Tags): void {
    const title = this.entry?.title;
    this.tags = title ? Object.freeze({ title, ...tags }) : tags;
  }

  #keep(bytes: Uint8Array): void {
    const format = this.format!;
    // A resampler would spread one such sample over its whole filter.
    silenceNonFinite(bytes, bytes.length, format);
    const samples = new Float32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
    const frame = this.#end;
    const end = this.#end += samples.length / format.channels;
    if (end <= this.#next) this.#pieces = [];
    else this.#pieces.push({ samples, frame, end, tags: this.tags });
  }
}

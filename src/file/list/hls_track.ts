/** An HLS stream: its segments joined, and read as any other stream of bytes is. */
import { AudioError } from "../../core/errors.ts";
import { chooseVariant, type Segment } from "../../format/playlist/hls.ts";
import { id3Bytes, parseId3 } from "../../format/tags/id3.ts";
import type { PcmBlock, Track } from "../../format/track.ts";
import { streamOrigin } from "../../io/byte_origin.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import { openBytes } from "../open_bytes.ts";
import { type OpenedTrack, type Opening, partOf } from "../opening.ts";
import { fetchList, Segments } from "./hls_segments.ts";
import { checkEntryCount, type ListText, resolveEntry } from "./list_text.ts";

/** One lost segment is a gap. This many in a row mean that the stream is gone. */
const MAX_FAILURES_IN_ROW = 3;
/** In milliseconds. Up to here a seek decodes from the start, which finds the exact frame. */
const MAX_DECODED_TIME = 30_000;
/** In milliseconds. A lossy codec needs the packets before a target to get the target right. */
const PRE_ROLL = 500;

/** A bare segment of audio starts with a tag for its time, which on a station has the title too. */
function withoutTags(segment: Uint8Array, { tags }: Opening): Uint8Array {
  for (let size; (size = id3Bytes(segment)) > 0; segment = segment.subarray(size)) {
    for (const [name, value] of parseId3(segment.subarray(0, size))) {
      if (/^(title|artist|album)$/.test(name)) tags.set(name, value);
    }
  }
  return segment;
}

/** The bytes from `first` up to the next break. */
async function* stretch(
  segments: Segments,
  first: Segment,
  opening: Opening,
): AsyncGenerator<Uint8Array> {
  const headerOf = ({ header }: Segment) => `${header?.location} ${header?.range?.start}`;
  if (first.header) yield await segments.load(first.header, first.sequence, opening);
  let failures = 0;
  for (let segment: Segment | null = first; segment; segment = await segments.peek(opening)) {
    if (segment !== first && (segment.isBreak || headerOf(segment) !== headerOf(first))) return;
    opening.signal.throwIfAborted();
    segments.sequence = segment.sequence + 1;
    let bytes: Uint8Array;
    try {
      bytes = await segments.load(segment, segment.sequence, opening);
      failures = 0;
    } catch (error) {
      const isGap = error instanceof AudioError && /^(not-found|network|corrupt)$/.test(error.code);
      if (!isGap || ++failures === MAX_FAILURES_IN_ROW) throw error;
      opening.warn(error.code, `a segment of the stream is skipped: ${error.message}`);
      // After a pause, all that a live list named may be gone.
      if (segments.isLive) await segments.reload(opening);
      continue;
    }
    yield withoutTags(bytes, opening);
  }
}

class HlsTrack implements Track {
  format!: AudioFormat;
  readonly frames = null;
  readonly estimatedDuration?: number;
  readonly #segments: Segments;
  readonly #opening: Opening;
  #current?: OpenedTrack & { close(): void };
  /** In milliseconds: what is left to drop before the target of a seek. */
  #early = 0;

  constructor(segments: Segments, opening: Opening) {
    this.#segments = segments;
    this.#opening = opening;
    if (!segments.isLive) this.estimatedDuration = segments.media.duration;
  }

  async start(): Promise<OpenedTrack> {
    await this.#advance();
    if (!this.#current) throw new AudioError("unsupported", "the HLS list has no segments.");
    const { decoder, track } = this.#current;
    this.format = track.format;
    return { type: "hls", decoder, track: this, seekable: !this.#segments.isLive };
  }

  async read(output: AudioFormat): Promise<PcmBlock | null> {
    while (this.#current) {
      const block = await this.#current.track.read(output);
      if (!block) {
        await this.#advance();
        continue;
      }
      const { format, bytes } = block;
      const frames = bytes.length / bytesPerFrame(format);
      const dropped = Math.min(frames, Math.round(this.#early * format.sampleRate / 1000));
      this.#early = dropped < frames ? 0 : this.#early - 1000 * dropped / format.sampleRate;
      if (dropped < frames) {
        return { format, bytes: bytes.subarray(dropped * bytesPerFrame(format)) };
      }
    }
    return null;
  }

  async seek(frame: number): Promise<void> {
    const time = 1000 * frame / this.format.sampleRate;
    const { segments } = this.#segments.media;
    const latest = time > MAX_DECODED_TIME ? time - PRE_ROLL : -1;
    const segment = segments.findLast(({ start }) => start <= latest) ?? segments[0];
    this.#early = time - segment.start;
    await this.#advance(segment);
  }

  async #advance(to?: Segment): Promise<void> {
    this.#current?.close();
    this.#current = undefined;
    const first = to ?? await this.#segments.peek(this.#opening);
    if (!first) return;
    const part = partOf(this.#opening);
    const pieces = stretch(this.#segments, first, part);
    // It is read one segment ahead, so that the wait for the next one is not heard.
    const bytes = streamOrigin(
      new ReadableStream<Uint8Array>({
        async pull(controller) {
          const { done, value } = await pieces.next();
          if (done) controller.close();
          else controller.enqueue(value);
        },
      }, { highWaterMark: 1 }),
    );
    part.signal.addEventListener("abort", () => bytes.close());
    this.#current = { ...await openBytes(bytes, part), close: part.close };
  }
}

export async function openHls(first: ListText, opening: Opening): Promise<OpenedTrack> {
  const variant = chooseVariant(first.lines);
  const source = variant === null ? first.path ?? first.url : resolveEntry(first, variant);
  const list = variant === null ? first : await fetchList(source!, opening);
  if (chooseVariant(list.lines) !== null) {
    throw new AudioError("corrupt", "the HLS master list names another master list.");
  }
  const segments = new Segments(list, source);
  checkEntryCount(segments.media.segments.length);
  return await new HlsTrack(segments, opening).start();
}

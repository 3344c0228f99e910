/** Finds an MP4 file's index, the `moov` box, and reads from it what the audio track needs. */
import { AudioError } from "../../core/errors.ts";
import { ByteCursor } from "../../io/byte_cursor.ts";
import { memoryOrigin } from "../../io/byte_origin.ts";
import { hasText, NO_BYTES } from "../../io/bytes.ts";
import { checkChunkCount } from "../raw/chunk_limits.ts";
import { type ReadContext, Unreadable, unreadable } from "../track.ts";
import {
  boxesIn,
  boxesOfType,
  fieldAt,
  findBox,
  peekHeader,
  timeBytesOf,
  VERSION_BYTES,
} from "./boxes.ts";
import { unpaddedSeconds } from "./gapless.ts";
import { readTags } from "./metadata.ts";
import { parseSampleEntry, type SampleEntry } from "./sample_entry.ts";
import { countSamples, type SampleDefaults } from "./samples.ts";

/** For the index and for each fragment's. Ten hours of video at 60 frames a second need less. */
export const MAX_INDEX_BYTES = 64 * 1024 * 1024;
/** A stream whose index is last is held in memory, up to this size. */
const MAX_HELD_BYTES = 48 * 1024 * 1024;

export interface Movie {
  /** Where the file starts in the reader's source, and where its index ends. */
  readonly base: number;
  readonly indexEnd: number;
  readonly trackId: number;
  readonly entry: SampleEntry;
  /** The bodies of the sample tables and the edit list. */
  readonly stbl: Uint8Array;
  readonly elst?: Uint8Array;
  /** Ticks in a second, of the track and of the whole. */
  readonly timescale: number;
  readonly movieTimescale: number;
  /** By track. `null` if the file has no fragments. */
  readonly defaults: ReadonlyMap<number, SampleDefaults> | null;
  /** Of a file with fragments, in milliseconds, if it states that. */
  readonly statedDuration?: number;
}

function indexIsMissing(): AudioError {
  return new AudioError(
    "truncated",
    "the MP4 file is cut short: its index, the moov box, is missing or incomplete, and the audio " +
      "cannot be found without it. Fetch it again.",
  );
}

/** The rest of a stream as a source that can seek. */
async function hold(reader: ByteCursor, statedBytes: number): Promise<ByteCursor> {
  if (statedBytes > MAX_HELD_BYTES || await reader.fill(MAX_HELD_BYTES + 1)) {
    throw new Unreadable(
      "MP4 with its index at the end",
      `this MP4 file has its index at the end and over ${MAX_HELD_BYTES} bytes, so it cannot be ` +
        "read from a stream. Save it and open the file.",
    );
  }
  return new ByteCursor(memoryOrigin(reader.take(reader.available)));
}

async function findIndex(
  reader: ByteCursor,
): Promise<{ moov: Uint8Array; reader: ByteCursor; base: number }> {
  let base = reader.position;
  for (let count = 0, box; (box = await peekHeader(reader)); count++) {
    checkChunkCount("MP4", count);
    const { type, size, headerBytes } = box;
    if (size < headerBytes) {
      throw new AudioError("corrupt", `the MP4 file is damaged at byte ${reader.position - base}.`);
    }
    if (type === "moof") {
      const message = "this is a fragment of an MP4 file. Put its initial segment before it.";
      throw new AudioError("unsupported", message);
    }
    if (type === "moov") {
      if (size > MAX_INDEX_BYTES && size < Infinity) {
        const claim = `the MP4 file claims an index of ${size} bytes`;
        throw new AudioError("limit-exceeded", `${claim}; the limit is ${MAX_INDEX_BYTES}.`);
      }
      const bytes = await reader.read(Math.min(size, MAX_INDEX_BYTES));
      if (bytes.length < size && size < Infinity) break;
      return { moov: bytes.slice(headerBytes), reader, base };
    }
    if (size === Infinity) break;
    if (type === "mdat" && reader.source.size === null) {
      base -= reader.position;
      reader = await hold(reader, size);
    }
    if (!await reader.skip(size)) break;
  }
  throw indexIsMissing();
}

/** The field after the times of creation and change: a track's number, or a timescale. */
function afterTimes(body: Uint8Array = NO_BYTES): number {
  return fieldAt(body, VERSION_BYTES + 2 * timeBytesOf(body));
}

function isAudio(trak: Uint8Array): boolean {
  return hasText(findBox(trak, "mdia", "hdlr") ?? NO_BYTES, 8, "soun");
}

/** The first audio track that is switched on, or else the first. */
function chooseTrack(moov: Uint8Array): Uint8Array {
  let chosen: Uint8Array | undefined;
  for (const trak of boxesOfType(moov, "trak")) {
    if (!isAudio(trak)) continue;
    if (fieldAt(findBox(trak, "tkhd") ?? NO_BYTES, 0) & 1) return trak;
    chosen ??= trak;
  }
  if (chosen) return chosen;
  if (findBox(moov, "cmov")) throw unreadable("QuickTime with a compressed index");
  throw new AudioError("unsupported", "this MP4 file has no audio track. Check the source.");
}

function checkSelfContained(minf: Uint8Array | undefined): void {
  const references = findBox(minf, "dinf", "dref")?.subarray(VERSION_BYTES + 4);
  for (const [, body] of boxesIn(references)) {
    const isHere = (body[3] & 1) === 1 || body.length <= VERSION_BYTES + 1;
    if (isHere) continue;
    const message = "this MP4 file only refers to audio in another file. Open that file.";
    throw new AudioError("unsupported", message);
  }
}

function defaultsOf(mvex: Uint8Array): Map<number, SampleDefaults> {
  return new Map(
    Array.from(boxesOfType(mvex, "trex"), (trex) => {
      const [trackId, duration, size] = [4, 12, 16].map((at) => fieldAt(trex, at));
      return [trackId, { duration, size }];
    }),
  );
}

/** The reader that it gives is the one to go on with. It stands after the index. */
export async function readMovie(input: ReadContext): Promise<[Movie, ByteCursor]> {
  const { moov, reader, base } = await findIndex(input.reader);
  readTags(moov, input);
  const trak = chooseTrack(moov);
  const minf = findBox(trak, "mdia", "minf");
  checkSelfContained(minf);
  const stbl = findBox(minf, "stbl") ?? NO_BYTES;
  const timescale = afterTimes(findBox(trak, "mdia", "mdhd"));
  const movieTimescale = afterTimes(findBox(moov, "mvhd")) || 1;
  let entry: SampleEntry;
  try {
    entry = parseSampleEntry(findBox(stbl, "stsd") ?? NO_BYTES, timescale, input);
  } catch (error) {
    // Of several audio tracks, ffmpeg may choose another than we did.
    if (
      error instanceof Unreadable && [...boxesOfType(moov, "trak")].filter(isAudio).length === 1
    ) {
      error.unpaddedSeconds = unpaddedSeconds(moov, trak, { timescale, movieTimescale });
    }
    throw error;
  }
  const { stated, placed } = countSamples(stbl);
  if (placed < stated) {
    input.warn(
      "corrupt",
      `the MP4 file's index is damaged: it places ${placed} of ${stated} packets.`,
    );
  }
  const mvex = findBox(moov, "mvex");
  const mehd = findBox(mvex, "mehd") ?? NO_BYTES;
  return [{
    base,
    indexEnd: reader.position,
    trackId: afterTimes(findBox(trak, "tkhd")),
    entry,
    stbl,
    elst: findBox(trak, "edts", "elst"),
    timescale: timescale || entry.setup.format.sampleRate,
    movieTimescale,
    defaults: mvex ? defaultsOf(mvex) : null,
    statedDuration: 1000 * fieldAt(mehd, VERSION_BYTES, timeBytesOf(mehd)) / movieTimescale ||
      undefined,
  }, reader];
}

/** AIFF and AIFF-C. */
import { AudioError } from "../../core/errors.ts";
import { type ByteCursor, optionally } from "../../io/byte_cursor.ts";
import { hasText, idAt, looseText, untilZero, viewOf } from "../../io/bytes.ts";
import { MAX_LAYOUT_BYTES, parseChannelLayout } from "../apple/channel_layout.ts";
import { codingOf, type SampleType } from "../apple/sample_types.ts";
import type { Demuxer } from "../demuxer.ts";
import { BlockRun } from "../raw/block_run.ts";
import { checkChunkCount, formatComesLate } from "../raw/chunk_limits.ts";
import { statedEnd } from "../raw/placeholder.ts";
import { runDemuxer } from "../raw/run_demuxer.ts";
import { parseId3 } from "../tags/id3.ts";
import { MAX_TAG_BYTES, type Tag, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import { endsInHeader, type ReadContext } from "../track.ts";

const CHUNK_HEADER_BYTES = 8;
/** The sound chunk starts with the offset of its first frame, and a block size. */
const SOUND_HEADER_BYTES = 8;
const COMMON_BYTES = 18;
const CODE_BYTES = 4;

const TEXT_CHUNKS = new Map([
  ["NAME", "title"],
  ["AUTH", "artist"],
  ["(c) ", "copyright"],
  ["ANNO", "comment"],
]);

/** What the chunks have told so far. */
interface Found {
  readonly isAifc: boolean;
  type?: SampleType;
  frames?: number;
  layout?: { body: Uint8Array; byFfmpeg: boolean };
}

/** The 80-bit float in which the sample rate is written. */
function extendedAt(view: DataView, at: number): number {
  const exponent = (view.getUint16(at) & 0x7fff) - 16383;
  return Number(view.getBigUint64(at + 2)) * 2 ** (exponent - 63);
}

function parseCommon(body: Uint8Array, found: Found): void {
  if (body.length < COMMON_BYTES) {
    throw new AudioError("corrupt", "the AIFF file's COMM chunk is too short.");
  }
  const view = viewOf(body);
  const hasCode = found.isAifc && body.length === COMMON_BYTES + CODE_BYTES;
  found.frames = view.getUint32(2);
  found.type = {
    code: hasCode ? idAt(body, COMMON_BYTES) : "NONE",
    channels: view.getUint16(0),
    bits: view.getUint16(6),
    sampleRate: extendedAt(view, 8),
  };
}

/** Each comment has a time, a marker and a length before its text. */
function parseComments(body: Uint8Array): Tag[] {
  const view = viewOf(body);
  const tags: Tag[] = [];
  for (let at = 2; at + 8 <= body.length && tags.length < view.getUint16(0);) {
    const length = view.getUint16(at + 6);
    tags.push(["comment", looseText(untilZero(body.subarray(at + 8, at + 8 + length))).trim()]);
    at += 8 + length + length % 2;
  }
  return tags;
}

async function readChunk(
  input: ReadContext,
  id: string,
  size: number,
  found: Found,
): Promise<void> {
  const { reader, tags, warn } = input;
  const textName = TEXT_CHUNKS.get(id);
  if (id === "COMM" && !found.type) {
    const count = Math.min(size, COMMON_BYTES + CODE_BYTES);
    if (await reader.fill(count)) parseCommon(reader.take(count), found);
  } else if (id === "CHAN") {
    // Apple's programs put this chunk after the common one, and ffmpeg puts it before.
    const body = (await reader.read(Math.min(size, MAX_LAYOUT_BYTES))).slice();
    found.layout = { body, byFfmpeg: !found.type };
  } else if (textName || id === "COMT" || id.toUpperCase() === "ID3 ") {
    if (size > MAX_TAG_BYTES) return warn("limit-exceeded", TAGS_TOO_LARGE);
    const body = await reader.read(size);
    if (textName) tags.add([[textName, looseText(untilZero(body))]], { weak: true });
    else if (id === "COMT") tags.add(parseComments(body), { weak: true });
    else tags.add(parseId3(body));
  }
}

/** Moves over the byte that pads a chunk of odd size, which some writers leave out. */
async function skipPadding(reader: ByteCursor, size: number): Promise<void> {
  if (size % 2 === 0 || !await reader.fill(4)) return;
  if (!/^(COMM|SSND|ID3 |NAME|AUTH|ANNO|MARK)/.test(idAt(reader.bytes, 0))) reader.take(1);
}

/** Reads up to the body of a sound chunk and gives its stated size, or `null` at the end. */
async function readChunks(input: ReadContext, found: Found): Promise<number | null> {
  const { reader } = input;
  for (let count = 0; await reader.fill(CHUNK_HEADER_BYTES); count++) {
    checkChunkCount("AIFF", count);
    const header = reader.take(CHUNK_HEADER_BYTES);
    const [id, size] = [idAt(header, 0), viewOf(header).getUint32(4)];
    if (id === "SSND") return size;
    const end = reader.position + size;
    await readChunk(input, id, size, found);
    if (!await reader.skip(end - reader.position)) break;
    await skipPadding(reader, size);
  }
  return null;
}

/** Moves to the first frame, and gives where the audio ends. */
async function enterSound(reader: ByteCursor, stated: number): Promise<number> {
  // On a pipe, ffmpeg leaves the size at zero.
  const end = stated < SOUND_HEADER_BYTES
    ? Infinity
    : statedEnd(reader.position, stated, reader.source.size);
  if (!await reader.fill(SOUND_HEADER_BYTES)) throw endsInHeader("AIFF");
  const offset = viewOf(reader.take(SOUND_HEADER_BYTES)).getUint32(0);
  if (reader.position + offset > end) {
    throw new AudioError("corrupt", "the AIFF file's audio starts past the end of its chunk.");
  }
  if (!await reader.skip(offset)) throw endsInHeader("AIFF");
  return end;
}

export async function open(input: ReadContext): Promise<Demuxer> {
  const { reader } = input;
  const { size } = reader.source;
  const found: Found = { isAifc: hasText(reader.take(12), 8, "AIFC") };
  const stated = await readChunks(input, found);
  // A file with no frames needs no sound chunk.
  if (stated === null && found.frames !== 0) throw endsInHeader("AIFF");
  const end = stated === null ? reader.position : await enterSound(reader, stated);
  const start = reader.position;
  const readTrailer = async (reader: ByteCursor) => {
    await skipPadding(reader, stated ?? 0);
    const reading = readChunks({ ...input, reader }, found);
    await (found.type ? optionally(reading) : reading);
  };
  if (size !== null && end < size) await readTrailer(reader.scout(end));
  if (!found.type) throw formatComesLate("AIFF", "COMM", size);
  const { body, byFfmpeg = false } = found.layout ?? {};
  const layout = parseChannelLayout(body, found.type.channels, byFfmpeg);
  const run = new BlockRun(codingOf("AIFF", { ...found.type, layout }), start, end);
  return runDemuxer(input, "AIFF", run, () => readTrailer(reader));
}

/** Apple's Core Audio Format, where it holds PCM or IMA4. */
import { AudioError } from "../../core/errors.ts";
import { type ByteCursor, optionally } from "../../io/byte_cursor.ts";
import { hasText, idAt, looseText, untilZero, viewOf } from "../../io/bytes.ts";
import { MAX_LAYOUT_BYTES, parseChannelLayout } from "../apple/channel_layout.ts";
import { codingOf, type SampleType } from "../apple/sample_types.ts";
import type { Demuxer } from "../demuxer.ts";
import { BlockRun } from "../raw/block_run.ts";
import { checkChunkCount } from "../raw/chunk_limits.ts";
import { runDemuxer } from "../raw/run_demuxer.ts";
import { MAX_TAG_BYTES, MAX_TAGS, type Tag, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import { endsInHeader, type ReadContext } from "../track.ts";

const FILE_HEADER_BYTES = 8;
const CHUNK_HEADER_BYTES = 12;
const DESCRIPTION_BYTES = 32;
const PACKET_TABLE_HEADER_BYTES = 24;
/** The data chunk starts with a count of the edits that it has had. */
const EDIT_COUNT_BYTES = 4;
const IS_FLOAT = 1;
const IS_LITTLE_ENDIAN = 2;

const TAG_NAMES = new Map([
  ["track number", "tracknumber"],
  ["year", "date"],
  ["recorded date", "date"],
  ["comments", "comment"],
  ["tempo", "bpm"],
  ["encoding application", "encoder"],
]);

/** These would be false in any other file. */
const FILE_FACTS = /^(approximate duration|source bit depth|nominal bit rate|channel layout)/;

/** What the chunks have told so far. */
interface Found {
  type?: SampleType;
  layout?: Uint8Array;
  validFrames?: number;
}

function parseDescription(body: Uint8Array): SampleType {
  const view = viewOf(body);
  const [flags, packetBytes, channels, bits] = [12, 16, 24, 28].map((at) => view.getUint32(at));
  const type = { code: idAt(body, 8), sampleRate: view.getFloat64(0), channels, bits };
  if (type.code !== "lpcm") return type;
  // Samples that do not fill their slot stand at its top.
  const slotBits = 8 * packetBytes / channels;
  return {
    ...type,
    code: flags & IS_FLOAT ? "fpcm" : "ipcm",
    bits: slotBits > bits && slotBits % 8 === 0 ? slotBits : bits,
    little: (flags & IS_LITTLE_ENDIAN) !== 0,
  };
}

/** A count, then names and values that each end with a zero. */
function parseInfo(body: Uint8Array): Tag[] {
  let at = 4;
  const nextText = () => {
    const text = untilZero(body.subarray(at));
    at += text.length + 1;
    return looseText(text);
  };
  const tags: Tag[] = [];
  while (at < body.length && tags.length < MAX_TAGS) {
    const name = nextText();
    tags.push([TAG_NAMES.get(name) ?? name, nextText()]);
  }
  return tags.filter(([name]) => !FILE_FACTS.test(name));
}

async function readChunk(
  input: ReadContext,
  id: string,
  size: number,
  found: Found,
): Promise<void> {
  const { reader, tags, warn } = input;
  if (id === "desc" && size >= DESCRIPTION_BYTES && await reader.fill(DESCRIPTION_BYTES)) {
    found.type ??= parseDescription(reader.bytes);
  } else if (id === "chan") {
    found.layout = (await reader.read(Math.min(size, MAX_LAYOUT_BYTES))).slice();
  } else if (id === "pakt" && size >= PACKET_TABLE_HEADER_BYTES) {
    if (!await reader.fill(PACKET_TABLE_HEADER_BYTES)) return;
    found.validFrames = Number(viewOf(reader.bytes).getBigInt64(8));
  } else if (id === "info") {
    if (size > MAX_TAG_BYTES) warn("limit-exceeded", TAGS_TOO_LARGE);
    else tags.add(parseInfo(await reader.read(size)));
  }
}

/** Reads up to the body of the data chunk and gives its stated size, or `null` at the end. */
async function readChunks(input: ReadContext, found: Found): Promise<number | null> {
  const { reader } = input;
  for (let count = 0; await reader.fill(CHUNK_HEADER_BYTES); count++) {
    checkChunkCount("CAF", count);
    const header = reader.take(CHUNK_HEADER_BYTES);
    const [id, size] = [idAt(header, 0), Number(viewOf(header).getBigInt64(4))];
    if (id === "data") return size;
    if (size < 0) throw new AudioError("corrupt", `a CAF chunk claims a size of ${size} bytes.`);
    const end = reader.position + size;
    await readChunk(input, id, size, found);
    if (!await reader.skip(end - reader.position)) break;
  }
  return null;
}

/** The size is -1 while a file is being recorded, but libsndfile states no audio until it ends. */
async function audioBytes(reader: ByteCursor, stated: number): Promise<number> {
  if (stated > EDIT_COUNT_BYTES) return stated - EDIT_COUNT_BYTES;
  if (stated < EDIT_COUNT_BYTES) return Infinity;
  await reader.fill(CHUNK_HEADER_BYTES);
  if (hasText(reader.bytes, 0, "caff")) {
    throw new AudioError(
      "corrupt",
      "this CAF file has copies of its header among its audio, as when sox writes CAF to a pipe. " +
        "Write it to a file, or pipe WAV.",
    );
  }
  const isChunkNext = /^[a-z]{4}/.test(idAt(reader.bytes, 0)) &&
    hasText(reader.bytes, 4, "\0\0\0\0");
  return isChunkNext ? 0 : Infinity;
}

export async function open(input: ReadContext): Promise<Demuxer> {
  const { reader, tags } = input;
  const { size } = reader.source;
  const found: Found = {};
  reader.take(FILE_HEADER_BYTES);
  const stated = await readChunks(input, found);
  if (stated === null || !await reader.skip(EDIT_COUNT_BYTES)) throw endsInHeader("CAF");
  if (!found.type) {
    throw new AudioError("corrupt", "the CAF file has no desc chunk to tell its format.");
  }
  const start = reader.position;
  const end = start + await audioBytes(reader, stated);
  const readTrailer = (from: ReadContext) => optionally(readChunks(from, found));
  if (size !== null && end < size) await readTrailer({ ...input, reader: reader.scout(end) });
  const byFfmpeg = /^Lavf/.test(tags.record.encoder ?? "");
  const layout = parseChannelLayout(found.layout, found.type.channels, byFfmpeg);
  const run = new BlockRun(
    codingOf("CAF", { ...found.type, layout }),
    start,
    end,
    found.validFrames,
  );
  return runDemuxer(input, "CAF", run, () => readTrailer(input));
}

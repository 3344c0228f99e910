import { AudioError } from "../../core/errors.ts";
import { type ByteCursor, optionally } from "../../io/byte_cursor.ts";
import { hasText, idAt, viewOf } from "../../io/bytes.ts";
import { type BlockCoding, BlockRun } from "../raw/block_run.ts";
import { checkChunkCount, formatComesLate } from "../raw/chunk_limits.ts";
import { isPlaceholder } from "../raw/placeholder.ts";
import { id3Bytes, ID3V1_BYTES, parseId3 } from "../tags/id3.ts";
import { MAX_TAG_BYTES, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import { endsInHeader, type ReadContext } from "../track.ts";
import { audioAhead, findLastTags, findMark, MARK_BYTES, NEXT_FILE, TAG_LIST } from "./boundary.ts";
import { parseFormat, parseInfo } from "./chunks.ts";

const CHUNK_HEADER_BYTES = 8;
const MAX_FORMAT_BYTES = 18 + 0xffff;
/** Less than this after the stated end of a file is taken for padding, more for lost audio. */
const STRAY_BYTES = 4096;
/** The size that GStreamer leaves on a pipe. It still ends the stream with its tags. */
const GSTREAMER_PLACEHOLDER = 0x7fff0000;
/** On a stream, a longer stated length is as likely to be made up as to be true. */
const MAX_BELIEVED_SECONDS = 3600;

const startsFile = (bytes: Uint8Array) => /^(RIF[FX]|RF64|BW64).{4}WAVE/s.test(idAt(bytes, 0, 12));

/**
 * One WAV file, of which a source may hold several in a row. It may be RIFF, RIFX or RF64, with any
 * of the sizes that piped and interrupted recorders leave.
 */
export class WavPart {
  run!: BlockRun;
  /** Whether the header's size is neither a placeholder nor in doubt. */
  isSized = true;
  /** Where the next file starts. `undefined` until what follows the audio has been looked at. */
  next?: number | null;
  #coding?: BlockCoding;
  #little = true;
  #riffEnd = 0;
  /** From the `ds64` chunk of an RF64 file. */
  #longDataBytes?: number;
  #factFrames?: number;
  #start = 0;
  #end = Infinity;
  #isPlaceholder = false;
  /** What would end the audio early. They are only looked for while its end is in doubt. */
  #marks: readonly string[] = [];

  /** Reads a header, and leaves the reader at the audio. */
  static async open(input: ReadContext): Promise<WavPart> {
    const part = new WavPart();
    await part.#readHeader(input);
    return part;
  }

  /** How far the audio may be read now. */
  async limit(reader: ByteCursor): Promise<number> {
    if (this.#marks.length === 0 || this.run.isOver(reader)) return Infinity;
    const { end, isMark } = await audioAhead(reader, this.#marks, this.run.coding.blockBytes);
    if (isMark) this.#endAtMark(end);
    return end;
  }

  /** Finds the end and what follows it, in a source with a size. A mark is sought up to `limit`. */
  async measure(input: ReadContext, limit: number): Promise<void> {
    const { reader } = input;
    const scout = (position: number) => ({ ...input, reader: reader.scout(position) });
    const settle = async () => {
      if (this.#end >= reader.source.size!) this.next = null;
      else if (this.next === undefined) await this.settle(scout(this.#end));
    };
    await settle();
    if (this.#marks.length === 0) return;
    const mark = await findMark(reader.scout(this.#start), this.#marks, limit);
    if (mark !== null) this.#endAtMark(mark);
    else if (this.#marks.includes(TAG_LIST)) {
      const tagsStart = await optionally(findLastTags(reader, this.#start));
      if (tagsStart !== null) this.#moveEnd(tagsStart);
    }
    await settle();
  }

  /** Looks at what follows the end of the audio: more chunks, another file, or more audio. */
  async settle(input: ReadContext): Promise<void> {
    const { reader } = input;
    this.next = null;
    const stated = this.#end - this.#start;
    const rest = this.#end - reader.position;
    await reader.fill(rest + MARK_BYTES + 1);
    for (const pad of stated % 2 === 1 ? [1, 0] : [0, 1]) {
      if (!this.#isAfterAudio(reader.bytes.subarray(rest + pad))) continue;
      reader.take(rest + pad);
      const reading = this.#readTrailer(input);
      await (this.#coding ? optionally(reading) : reading);
      return;
    }
    const isMadeUp = stated === 0 || this.#isPlaceholder;
    const expected = this.#riffEnd > this.#end + CHUNK_HEADER_BYTES;
    const least = isMadeUp ? 1 : expected ? CHUNK_HEADER_BYTES : STRAY_BYTES;
    if (!await reader.fill(rest + least)) return;
    this.#moveEnd(Infinity);
    if (this.#marks.length === 0) this.#marks = [NEXT_FILE];
    if (isMadeUp) return;
    input.warn(
      "corrupt",
      `the WAV header states ${stated} bytes of audio, but more follow, as when a recording is ` +
        "interrupted. All of them are read.",
    );
  }

  /** Says what was lost, once the source has ended before the audio did. */
  warnOfEarlyEnd(input: ReadContext): void {
    if (this.#isPlaceholder) this.#moveEnd(Infinity);
    this.run.warnOfEarlyEnd(input, "WAV");
  }

  /** For MP3, whose frames tell where they end: moves over any chunks and headers that are next. */
  async skipWrapping(input: ReadContext): Promise<boolean> {
    const { reader } = input;
    await reader.fill(MARK_BYTES + 1);
    const isWrapping = (at: number) =>
      startsFile(reader.bytes.subarray(at)) || /^(LIST|id3 |ID3 )/.test(idAt(reader.bytes, at));
    const pad = [0, 1].find(isWrapping);
    if (pad === undefined) return false;
    reader.take(pad);
    if (startsFile(reader.bytes)) reader.take(MARK_BYTES);
    await this.#readChunks(input);
    return true;
  }

  #moveEnd(end: number): void {
    this.#end = end;
    this.next = undefined;
    if (this.run) this.run.end = end;
  }

  #endAtMark(position: number): void {
    if (position > this.#end) return;
    this.#marks = [];
    if (position < this.#end) this.#moveEnd(position);
  }

  async #readHeader(input: ReadContext): Promise<void> {
    const { reader } = input;
    const { size } = reader.source;
    const riff = await reader.read(MARK_BYTES);
    this.#little = !hasText(riff, 0, "RIFX");
    this.#riffEnd = reader.position - 4 + viewOf(riff).getUint32(4, this.#little);
    const short = await this.#readChunks(input);
    if (short === null) throw endsInHeader("WAV");
    const stated = short === 0xffffffff ? this.#longDataBytes ?? short : short;
    this.#start = reader.position;
    // A file that is longer than 4 GiB has room for the one size that can never be true.
    const isEndless = stated === 0xffffffff || stated > Number.MAX_SAFE_INTEGER;
    this.#end = isEndless ? Infinity : this.#start + stated;
    const fits = size !== null && this.#end <= size;
    this.#isPlaceholder = !fits && (isEndless || isPlaceholder(stated));
    if (!this.#coding && fits) await this.settle({ ...input, reader: reader.scout(this.#end) });
    if (!this.#coding) throw formatComesLate("WAV", "fmt", size);
    this.run = new BlockRun(this.#coding, this.#start, this.#end, this.#factFrames);
    const seconds = this.run.frames(null) / this.#coding.setup.format.sampleRate;
    const isLong = stated === short && seconds >= MAX_BELIEVED_SECONDS;
    const isDoubted = !fits && (this.#isPlaceholder || isLong);
    this.isSized = !isDoubted && stated > 0;
    if (isDoubted) {
      this.#marks = short === GSTREAMER_PLACEHOLDER ? [NEXT_FILE, TAG_LIST] : [NEXT_FILE];
    }
  }

  /** Reads the chunks and tags after the audio, up to the next file if there is one. */
  async #readTrailer(input: ReadContext): Promise<void> {
    const { reader } = input;
    if (!/^(ID3[^ ]|TAG|APET)/s.test(idAt(reader.bytes, 0))) await this.#readChunks(input);
    await reader.skip(hasText(reader.bytes, 0, "TAG") ? ID3V1_BYTES : id3Bytes(reader.bytes));
    if (await reader.fill(MARK_BYTES) && startsFile(reader.bytes)) this.next = reader.position;
  }

  /** Reads up to the body of a `data` chunk and gives its stated size, or `null` at the file's end. */
  async #readChunks(input: ReadContext): Promise<number | null> {
    const { reader } = input;
    for (let count = 0; await reader.fill(CHUNK_HEADER_BYTES); count++) {
      checkChunkCount("WAV", count);
      const id = idAt(reader.bytes, 0);
      if (/^(RIF[FX]|RF64|BW64)/.test(id)) break;
      const size = viewOf(reader.take(CHUNK_HEADER_BYTES)).getUint32(4, this.#little);
      if (id === "data") return size;
      const end = reader.position + size;
      await this.#readChunk(input, id, size);
      if (!await reader.skip(end - reader.position)) break;
      // Some writers leave out the byte that pads a chunk of odd size, and some do not clear it.
      if (size % 2 === 1 && await reader.fill(CHUNK_HEADER_BYTES + 1)) {
        const { bytes } = reader;
        const unpadded = /^(fmt |data|LIST|RIFF)/.test(idAt(bytes, 0)) ||
          (this.#isChunk(bytes) && !this.#isChunk(bytes.subarray(1)));
        if (!unpadded) reader.take(1);
      }
    }
    return null;
  }

  async #readChunk({ reader, tags, warn }: ReadContext, id: string, size: number): Promise<void> {
    if (id === "fmt " && !this.#coding) {
      if (size > MAX_FORMAT_BYTES) {
        const claim = `the WAV header claims a fmt chunk of ${size} bytes`;
        throw new AudioError("limit-exceeded", `${claim}; the limit is ${MAX_FORMAT_BYTES}.`);
      }
      if (await reader.fill(size)) this.#coding = parseFormat(reader.take(size), this.#little);
    } else if (id === "ds64" && size >= 16 && await reader.fill(16)) {
      const view = viewOf(reader.bytes);
      this.#riffEnd = CHUNK_HEADER_BYTES + Number(view.getBigUint64(0, true));
      this.#longDataBytes = Number(view.getBigUint64(8, true));
    } else if (id === "fact" && size >= 4 && await reader.fill(4)) {
      this.#factFrames = viewOf(reader.bytes).getUint32(0, this.#little);
    } else if (id === "LIST" || id.toLowerCase() === "id3 ") {
      if (size > MAX_TAG_BYTES) return warn("limit-exceeded", TAGS_TOO_LARGE);
      const body = await reader.read(size);
      if (id === "LIST") tags.add(parseInfo(body, this.#little), { weak: true });
      else tags.add(parseId3(body));
    }
  }

  #isAfterAudio(bytes: Uint8Array): boolean {
    return id3Bytes(bytes) > 0 || /^(TAG|APET|RIFF)/.test(idAt(bytes, 0)) || startsFile(bytes) ||
      this.#isChunk(bytes);
  }

  #isChunk(bytes: Uint8Array): boolean {
    if (bytes.length < CHUNK_HEADER_BYTES || !/^\w[\w -]{3}$/.test(idAt(bytes, 0))) return false;
    // Audio that happens to spell a name goes on in the same range of values: a huge size.
    return hasText(bytes, 0, "data") || viewOf(bytes).getUint32(4, this.#little) < 2 ** 28;
  }
}

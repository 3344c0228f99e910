import { AudioError } from "../../core/errors.ts";
import { type AudioFormat, audioFormat, bytesPerFrame, NATIVE_ORDER } from "../../pcm/format.ts";
import { hasText, idAt, viewOf } from "../../io/bytes.ts";
import { type ByteCursor, optionally } from "../../io/byte_cursor.ts";
import { readFrames, warnOfPartialFrame } from "../raw/raw_track.ts";
import { id3Bytes, parseId3 } from "../tags/id3.ts";
import { MAX_TAG_BYTES, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import { endsInHeader, type PcmBlock, type ReadContext, type Track } from "../track.ts";
import { parseFormat, parseInfo } from "./chunks.ts";
import { bytesBeforeTrailer, findTrailer, GSTREAMER_PLACEHOLDER } from "./trailer.ts";

const CHUNK_HEADER_BYTES = 8;
const MAX_FORMAT_BYTES = 18 + 0xffff;
const MAX_CHUNKS = 10_000;
/** Less than this after the stated end of a file is taken for padding, more for lost audio. */
const STRAY_BYTES = 4096;

/** What programs write to a pipe in place of a size: about 2 or 4 GiB, in a few variants. */
function isPlaceholder(size: number): boolean {
  return (size >= 0x7fff0000 && size <= 0x80000000) || size >= 0xffff0000;
}

/** RIFF, RIFX and RF64, with the sizes that piped and interrupted recorders leave. */
export class WavTrack implements Track {
  format!: AudioFormat;
  frames: number | null = null;
  readonly #input: ReadContext;
  #stored?: AudioFormat;
  #little = true;
  #riffEnd = 0;
  /** From the `ds64` chunk of an RF64 file. */
  #longDataBytes?: number;
  #dataStart = 0;
  /** Infinity when the audio runs to the end of the source. */
  #dataEnd = Infinity;
  /** Whether what follows `#dataEnd` has been looked at. */
  #settled = false;
  /** Whether a stream's audio ends where tags are met. */
  #endsAtTags = false;

  private constructor(input: ReadContext) {
    this.#input = input;
  }

  static async open(input: ReadContext): Promise<WavTrack> {
    const track = new WavTrack(input);
    await track.#readHeader();
    return track;
  }

  async read(): Promise<PcmBlock | null> {
    const { reader, warn } = this.#input;
    const format = this.#stored!;
    const certain = this.#endsAtTags
      ? await bytesBeforeTrailer(reader, bytesPerFrame(format))
      : Infinity;
    if (certain === 0) [this.#dataEnd, this.#endsAtTags] = [reader.position, false];
    const atEnd = () => this.#dataEnd - reader.position < bytesPerFrame(format);
    if (atEnd() && !this.#settled) await this.#settle(reader);
    if (atEnd()) return null;
    const end = certain > 0 ? Math.min(this.#dataEnd, reader.position + certain) : this.#dataEnd;
    const block = await readFrames(reader, format, end);
    if (block) return block;
    if (this.#dataEnd === Infinity) {
      // sox pads audio of an odd size, also when it could not state that size.
      const odd = (reader.position - this.#dataStart) % 2 === 1;
      const padded = odd && reader.available === 1 && reader.bytes[0] === 0;
      if (!padded) warnOfPartialFrame(this.#input);
    } else {
      const found = reader.position + reader.available - this.#dataStart;
      warn(
        "truncated",
        `the WAV file is cut short: it has ${found} of the ${this.#dataEnd - this.#dataStart} ` +
          "bytes of audio that its header states.",
      );
    }
    return null;
  }

  seek(frame: number): Promise<void> {
    const offset = Math.min(frame, this.frames!) * bytesPerFrame(this.format);
    return Promise.resolve(this.#input.reader.jump(this.#dataStart + offset));
  }

  async #readHeader(): Promise<void> {
    const { reader } = this.#input;
    const { size } = reader.source;
    const riff = reader.take(12);
    this.#little = !hasText(riff, 0, "RIFX");
    this.#riffEnd = reader.position - 4 + viewOf(riff).getUint32(4, this.#little);
    const stated = await this.#readChunks(reader);
    if (stated === null) throw endsInHeader("WAV");
    this.#dataStart = reader.position;
    const long = stated === 0xffffffff ? this.#longDataBytes : undefined;
    const fits = size !== null && this.#dataStart + stated <= size && stated !== 0xffffffff;
    const dataBytes = long ?? (isPlaceholder(stated) && !fits ? Infinity : stated);
    this.#dataEnd = this.#dataStart + (dataBytes < Number.MAX_SAFE_INTEGER ? dataBytes : Infinity);
    if (stated === GSTREAMER_PLACEHOLDER && !fits && this.#stored) {
      const frameBytes = bytesPerFrame(this.#stored);
      if (size === null) this.#endsAtTags = true;
      else this.#dataEnd = await optionally(findTrailer(reader, frameBytes)) ?? Infinity;
    }
    if (size !== null) {
      this.#settled = this.#dataEnd >= size;
      if (!this.#settled) await this.#settle(reader.scout(this.#dataEnd));
    }
    if (!this.#stored) {
      throw size === null
        ? new AudioError(
          "unsupported",
          "this WAV file has its audio before its fmt chunk, so it cannot be read from a " +
            "stream. Save it and open the file.",
        )
        : new AudioError("corrupt", "the WAV file has no fmt chunk to tell its format.");
    }
    this.format = audioFormat({ ...this.#stored, byteOrder: NATIVE_ORDER });
    const end = Math.min(this.#dataEnd, size ?? Infinity);
    const frames = Math.floor((end - this.#dataStart) / bytesPerFrame(this.format));
    if (frames < Infinity && (size !== null || dataBytes > 0)) this.frames = frames;
  }

  /** Reads up to the body of a `data` chunk and gives its stated size, or `null` at the end. */
  async #readChunks(reader: ByteCursor): Promise<number | null> {
    for (let count = 0; await reader.fill(CHUNK_HEADER_BYTES); count++) {
      if (count === MAX_CHUNKS) {
        throw new AudioError("limit-exceeded", `the WAV file has over ${MAX_CHUNKS} chunks.`);
      }
      const header = reader.take(CHUNK_HEADER_BYTES);
      const id = idAt(header, 0);
      const size = viewOf(header).getUint32(4, this.#little);
      if (id === "data") return size;
      const end = reader.position + size;
      await this.#readChunk(reader, id, size);
      if (!await reader.skip(end - reader.position)) break;
      // Some writers leave out the byte that pads a chunk of odd size, and some do not clear it.
      if (size % 2 === 1 && await reader.fill(CHUNK_HEADER_BYTES + 1)) {
        const { bytes } = reader;
        const unpadded = /^(fmt |data|LIST)/.test(idAt(bytes, 0)) ||
          (this.#isChunk(bytes) && !this.#isChunk(bytes.subarray(1)));
        if (!unpadded) reader.take(1);
      }
    }
    return null;
  }

  async #readChunk(reader: ByteCursor, id: string, size: number): Promise<void> {
    const { tags, warn } = this.#input;
    if (id === "fmt " && !this.#stored) {
      if (size > MAX_FORMAT_BYTES) {
        const claim = `the WAV header claims a fmt chunk of ${size} bytes`;
        throw new AudioError("limit-exceeded", `${claim}; the limit is ${MAX_FORMAT_BYTES}.`);
      }
      if (await reader.fill(size)) this.#stored = parseFormat(reader.take(size), this.#little);
    } else if (id === "ds64" && size >= 16 && await reader.fill(16)) {
      const view = viewOf(reader.bytes);
      this.#riffEnd = CHUNK_HEADER_BYTES + Number(view.getBigUint64(0, true));
      this.#longDataBytes = Number(view.getBigUint64(8, true));
    } else if (id === "LIST" || id.toLowerCase() === "id3 ") {
      if (size > MAX_TAG_BYTES) return warn("limit-exceeded", TAGS_TOO_LARGE);
      const body = await reader.read(size);
      if (id === "LIST") tags.add(parseInfo(body, this.#little), { weak: true });
      else tags.add(parseId3(body));
    }
  }

  #isChunk(bytes: Uint8Array): boolean {
    if (bytes.length < CHUNK_HEADER_BYTES || !/^\w[\w -]{3}$/.test(idAt(bytes, 0))) return false;
    // Audio that happens to spell a name goes on in the same range of values: a huge size.
    return hasText(bytes, 0, "data") || viewOf(bytes).getUint32(4, this.#little) < 2 ** 28;
  }

  /** Looks at what follows the stated end of the audio: more chunks, or more audio. */
  async #settle(reader: ByteCursor): Promise<void> {
    this.#settled = true;
    const stated = this.#dataEnd - this.#dataStart;
    const rest = this.#dataEnd - reader.position;
    await reader.fill(rest + CHUNK_HEADER_BYTES + 3);
    const at = (pad: number) => reader.bytes.subarray(rest + pad);
    for (const pad of stated % 2 === 1 ? [1, 0] : [0, 1]) {
      if (id3Bytes(at(pad)) > 0 || /^(TAG|APET|RIFF)/.test(idAt(at(pad), 0))) return;
      if (!this.#isChunk(at(pad))) continue;
      reader.take(rest + pad);
      const reading = this.#readChunks(reader);
      await (this.#stored ? optionally(reading) : reading);
      return;
    }
    const expected = stated === 0 || this.#riffEnd > this.#dataEnd + CHUNK_HEADER_BYTES;
    const least = stated === 0 ? 1 : expected ? CHUNK_HEADER_BYTES : STRAY_BYTES;
    if (!await reader.fill(rest + least)) return;
    this.#dataEnd = Infinity;
    if (stated === 0) return;
    this.#input.warn(
      "corrupt",
      `the WAV header states ${stated} bytes of audio, but more follow, as when a recording is ` +
        "interrupted. All of them are read.",
    );
  }
}

export const open = WavTrack.open;

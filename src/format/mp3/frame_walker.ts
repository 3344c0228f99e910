import {
  FRAME_HEADER_BYTES,
  type FrameHeader,
  mp3Setup,
  parseHeader,
} from "../../codec/mp3/packet.ts";
import type { CodecSetup } from "../../codec/packet.ts";
import { hasText, viewOf } from "../../io/bytes.ts";
import type { StoredPacket } from "../demuxer.ts";
import { SeekIndex } from "../seek_index.ts";
import { id3Bytes, ID3V1_BYTES, parseId3v1 } from "../tags/id3.ts";
import type { ReadContext } from "../track.ts";
import { expectFrame, findFrame, sameStream } from "./frame.ts";
import { parseSummary, type Summary } from "./summary.ts";

/** Moves over what a format around the frames has put here. False if there is no such thing. */
export type SkipWrapping = (input: ReadContext) => Promise<boolean>;

interface Mark {
  readonly offset: number;
  readonly position: number;
  /** Frames decoded since the summary. Files that were joined each have their own. */
  readonly decoded: number;
  readonly summary: Summary | null;
  readonly previous: FrameHeader;
}

const APE_HEADER_BYTES = 32;
/** A seek goes further than this by arithmetic where it can, and no longer frame by frame. */
const MAX_WALKED_FRAMES = 1_000_000;

/** Walks the frames of an MPEG audio stream, past tags and damage, and trims it for gapless play. */
export class FrameWalker {
  readonly first: FrameHeader;
  /** Of the last frame that was given. */
  setup: CodecSetup;
  /** Frames of audio so far. */
  position = 0;
  readonly #input: ReadContext;
  readonly #index: SeekIndex<Mark>;
  readonly #skipWrapping?: SkipWrapping;
  #previous: FrameHeader;
  #decoded = 0;
  #summary: Summary | null = null;
  /** Damage was reported, which explains why frames are missing. */
  #damaged = false;

  /** The reader must be at the frame whose header is `first`. */
  constructor(input: ReadContext, first: FrameHeader, skipWrapping?: SkipWrapping) {
    this.#input = input;
    this.first = this.#previous = first;
    this.setup = mp3Setup(first);
    this.#skipWrapping = skipWrapping;
    this.#index = new SeekIndex(this.#mark());
  }

  /** The next frame, if it is all there and in its expected place. Otherwise `fill` must run. */
  next(): StoredPacket | null {
    const { reader } = this.#input;
    const header = parseHeader(reader.bytes, 0, this.#previous.freeBytes);
    if (!header || !sameStream(header, this.#previous) || header.bytes > reader.available) {
      return null;
    }
    const { position } = this;
    if (reader.source.size !== null && this.#index.wants(position)) this.#index.add(this.#mark());
    const data = reader.take(header.bytes);
    const summary = parseSummary(data, header);
    if (summary) {
      this.#summary = summary;
      this.#decoded = 0;
      return null;
    }
    const { frameCount = null, startTrim = 0, endTrim = 0 } = this.#summary ?? {};
    const left = (frameCount ?? 0) * header.frames - this.#decoded;
    const keepFrom = Math.min(header.frames, Math.max(0, startTrim - this.#decoded));
    const keepTo = Math.max(
      keepFrom,
      Math.min(header.frames, left > 0 ? left - endTrim : Infinity),
    );
    this.#decoded += header.frames;
    const scale = this.first.sampleRate / header.sampleRate;
    this.position += (keepTo - keepFrom) * scale;
    const { sampleRate, channels } = this.setup.format;
    if (header.sampleRate !== sampleRate || header.channels > channels) {
      this.setup = mp3Setup(header);
    }
    return { data, setup: this.setup, position: position - keepFrom * scale, keepFrom, keepTo };
  }

  /** Waits until a whole frame is next. False at the end. */
  async fill(): Promise<boolean> {
    const { reader, warn } = this.#input;
    const header = await this.#findFrame();
    if (header && await reader.fill(header.bytes)) return true;
    const stated = (this.#summary?.frameCount ?? 0) * this.#previous.frames;
    // Some encoders count the summary's own frame.
    if (!this.#damaged && this.#decoded + this.#previous.frames < stated) {
      const share = Math.floor(100 * this.#decoded / stated);
      warn("truncated", `the MP3 file is cut short: it has ${share} % of its stated length.`);
    } else if (header) warn("truncated", "the MP3 file is cut short: it ends inside a frame.");
    return false;
  }

  /** Moves to a frame at or before `position`. `steady` is the summary of a whole CBR file. */
  async seek(position: number, steady: Summary | null): Promise<void> {
    let mark = this.#index.before(position);
    if (steady && position - mark.position > MAX_WALKED_FRAMES) {
      mark = await this.#compute(position, steady) ?? mark;
    }
    const { reader } = this.#input;
    reader.jump(mark.offset);
    this.position = mark.position;
    this.#decoded = mark.decoded;
    this.#summary = mark.summary;
    this.#previous = mark.previous;
  }

  /** At a constant bitrate, a frame's offset follows from its number to within a padding byte. */
  async #compute(position: number, summary: Summary): Promise<Mark | null> {
    const { frames, sampleRate } = this.first;
    const start = this.#index.before(0).offset + this.first.bytes;
    const count = Math.min(Math.floor(position / frames), summary.frameCount! - 8);
    const scout = this.#input.reader.scout(start);
    const bitrate = (await expectFrame(scout))?.bitrate;
    if (!bitrate || count < 8 || this.first.freeBytes > 0) return null;
    const offset = start + Math.floor(count * frames * bitrate / (8 * sampleRate));
    scout.jump(offset - 2);
    if ((await findFrame(scout, offset + 3))?.bitrate !== bitrate) return null;
    const decoded = count * frames;
    const reached = decoded - summary.startTrim;
    return { offset: scout.position, position: reached, decoded, summary, previous: this.first };
  }

  #mark(): Mark {
    return {
      offset: this.#input.reader.position,
      position: this.position,
      decoded: this.#decoded,
      summary: this.#summary,
      previous: this.#previous,
    };
  }

  async #findFrame(): Promise<FrameHeader | null> {
    const { reader, warn } = this.#input;
    do {
      if (!await reader.fill(FRAME_HEADER_BYTES)) return null;
      const header = parseHeader(reader.bytes, 0, this.#previous.freeBytes);
      if (header && sameStream(header, this.#previous)) return header;
    } while (await this.#skipWrapping?.(this.#input) || await this.#skipTag());
    const start = reader.position;
    const header = await expectFrame(reader) ?? await findFrame(reader);
    // What follows the last frame is some other kind of tag or padding, and costs no audio.
    if (!header) return null;
    if (reader.position > start) {
      const count = reader.position - start;
      this.#damaged = true;
      warn("corrupt", `the MP3 file is damaged at byte ${start}: ${count} bytes were skipped.`);
    }
    return this.#previous = header;
  }

  async #skipTag(): Promise<boolean> {
    const { reader, tags } = this.#input;
    await reader.fill(ID3V1_BYTES);
    const { bytes } = reader;
    let size = id3Bytes(bytes);
    if (hasText(bytes, 0, "TAG")) {
      tags.add(parseId3v1(bytes), { weak: true });
      size = ID3V1_BYTES;
    } else if (hasText(bytes, 0, "APETAGEX") && bytes.length >= APE_HEADER_BYTES) {
      const isHeader = bytes[23] & 0x20;
      size = APE_HEADER_BYTES + (isHeader ? viewOf(bytes).getUint32(12, true) : 0);
    }
    return size > 0 && await reader.skip(size);
  }
}

import {
  follows,
  type FrameHeader,
  MAX_FRAME_HEADER_BYTES,
  parseFrameHeader,
  type SampleShape,
} from "../../codec/flac/packet.ts";
import { MAX_SAMPLE_RATE, MIN_SAMPLE_RATE } from "../../pcm/format.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { frameSize } from "./frame_size.ts";

export interface Frame {
  readonly offset: number;
  readonly header: FrameHeader;
  /** Valid until the reader next waits. */
  readonly data: Uint8Array;
}

/** False headers packed tight would each cost a long look, so past this the search strides. */
const MAX_WASTED_BYTES = 16 * 1024 * 1024;

/** Encoders store samples plainly where coding would enlarge them, so twice that is ample. */
function maxFrameBytes({ frames, channels, bits }: FrameHeader): number {
  return 2 * frames * channels * bits / 8 + 64 * 1024;
}

/** Cuts the audio of a native FLAC file into frames. */
export class FrameReader {
  /** Whether the source ended inside a frame, as far as the last `next` could tell. */
  endedInFrame = false;
  readonly #reader: ByteCursor;
  readonly #stream: SampleShape;
  #wastedBytes = 0;
  #lastSize = 0;

  constructor(reader: ByteCursor, stream: SampleShape) {
    this.#reader = reader;
    this.#stream = stream;
  }

  /**
   * The frame at the cursor, if the header of the one after it is at hand. That is the quick way to
   * its end, and leaves its checksum to the decoder.
   */
  nextAtHand(): Frame | null {
    const { bytes } = this.#reader;
    const header = this.#headerAt(bytes, 0);
    if (!header) return null;
    // Frames in a row are of much the same size, so most of this one need not be searched.
    const likely = Math.max(header.headerBytes, this.#lastSize - (this.#lastSize >> 3));
    const size = this.#endOf(header, bytes, likely) ??
      this.#endOf(header, bytes, header.headerBytes);
    return size === null ? null : this.#take(header, size);
  }

  /** The next frame that starts before `limit`, past any other bytes. */
  async next(limit = Infinity): Promise<Frame | null> {
    const reader = this.#reader;
    this.endedInFrame = false;
    for (let header; (header = await this.#findHeader(limit));) {
      const frame = await this.#measure(header);
      if (frame) return frame;
      const looked = Math.min(reader.available, maxFrameBytes(header));
      this.#wastedBytes += looked;
      reader.take(this.#wastedBytes > MAX_WASTED_BYTES ? 1 + (looked >> 5) : 1);
    }
    return null;
  }

  /** Where the first header from `from` on lies, if it is that of the frame after `header`. */
  #endOf(header: FrameHeader, bytes: Uint8Array, from: number): number | null {
    const last = Math.min(bytes.length - 1, maxFrameBytes(header));
    const second = bytes[1];
    // Of any two bytes in a row one is looked at, and a header starts with two telling ones.
    for (let at = from + 1; at < last; at += 2) {
      if (bytes[at] < 0xf8) continue;
      const start = bytes[at] === 0xff ? at : at - 1;
      const next = bytes[start + 1] === second && this.#headerAt(bytes, start);
      if (next) return follows(header, next) ? start : null;
    }
    return null;
  }

  /** Moves to the next thing that looks like a frame's header. */
  async #findHeader(limit: number): Promise<FrameHeader | null> {
    const reader = this.#reader;
    for (let hasMore = true; reader.position < limit;) {
      const { bytes } = reader;
      const end = Math.min(bytes.length, limit - reader.position);
      for (let at = 0; at < end; at++) {
        const header = bytes[at] === 0xff && this.#headerAt(bytes, at);
        if (!header) continue;
        reader.take(at);
        return header;
      }
      if (!hasMore) break;
      // The last bytes may be the start of a header.
      reader.take(Math.min(end, Math.max(0, bytes.length - MAX_FRAME_HEADER_BYTES)));
      hasMore = await reader.fill(reader.available + 1);
    }
    return null;
  }

  async #measure(header: FrameHeader): Promise<Frame | null> {
    const reader = this.#reader;
    const most = maxFrameBytes(header);
    for (;;) {
      const frame = this.nextAtHand();
      if (frame) return frame;
      const size = frameSize(reader.bytes.subarray(0, most), header);
      if (typeof size === "number") return this.#take(header, size);
      const held = reader.available;
      if (size === "damaged") {
        // It keeps its place in time if the next header shows where it ends.
        await reader.fill(most);
        return this.nextAtHand();
      }
      if (held >= most) return null;
      // Growing by a share bounds the tries on a stream that comes a few bytes at a time.
      await reader.fill(held + 1 + (held >> 4));
      if (reader.available > held) continue;
      this.endedInFrame = true;
      return null;
    }
  }

  #headerAt(bytes: Uint8Array, at: number): FrameHeader | null {
    const header = parseFrameHeader(bytes, at, this.#stream);
    const rate = header?.sampleRate ?? 0;
    return rate >= MIN_SAMPLE_RATE && rate <= MAX_SAMPLE_RATE ? header : null;
  }

  #take(header: FrameHeader, size: number): Frame {
    this.#lastSize = size;
    return { offset: this.#reader.position, header, data: this.#reader.take(size) };
  }
}

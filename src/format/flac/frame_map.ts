import { type FrameHeader, sameShape, type StreamInfo } from "../../codec/flac/packet.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { FrameReader } from "./frame_reader.ts";

/** A frame's place in the file and in the audio. */
export interface Place {
  readonly offset: number;
  readonly position: number;
}

/** A search stops narrowing at this distance and reads on frame by frame. */
const NEAR_BYTES = 64 * 1024;
/** How far from the end the last frame is looked for. Tags with pictures may follow it. */
const MAX_TAIL_BYTES = 16 * 1024 * 1024;

/** Places frames by the numbers in their headers, which needs no seek table. */
export class FrameMap {
  readonly #info: StreamInfo;
  readonly #start: number;
  readonly #first: FrameHeader;
  /** Early encoders that vary the block size count PCM frames, and do not set the flag for it. */
  #countsBlocks: boolean;

  /** `first` is the header of the first frame, which lies at `start`. */
  constructor(info: StreamInfo, start: number, first: FrameHeader) {
    this.#info = info;
    this.#start = start;
    this.#first = first;
    this.#countsBlocks = !first.variable;
  }

  /** Learns from two frames in a row what their numbers count. */
  learn(header: FrameHeader, next: FrameHeader): void {
    this.#countsBlocks = !header.variable && next.number === header.number + 1;
  }

  /** The PCM frames from the start of one frame to the start of another. */
  distance(from: FrameHeader, to: FrameHeader): number {
    return (to.number - from.number) * (this.#countsBlocks ? this.#first.frames : 1);
  }

  /** The length up to the end of the last whole frame, or `null` if its number cannot tell. */
  async measure(reader: ByteCursor): Promise<number | null> {
    const size = reader.source.size!;
    for (let tail = NEAR_BYTES, end = size; tail <= MAX_TAIL_BYTES; tail *= 4) {
      const offset = Math.max(this.#start, size - tail);
      const frames = new FrameReader(reader.scout(offset), this.#info);
      let last: FrameHeader | undefined;
      for (let frame; (frame = await frames.next(end));) last = frame.header;
      if (last) {
        const position = this.distance(this.#first, last);
        return position >= 0 && sameShape(last, this.#first) ? position + last.frames : null;
      }
      end = offset;
    }
    return null;
  }

  /** A frame shortly before `position`, in audio of `length` frames. */
  async find(reader: ByteCursor, position: number, length: number): Promise<Place> {
    let low: Place = { offset: this.#start, position: 0 };
    let high: Place = { offset: reader.source.size!, position: length };
    position = Math.min(position, length - 1);
    for (let step = 1; position > low.position && high.offset - low.offset > NEAR_BYTES; step++) {
      const bytesPerFrame = (high.offset - low.offset) / (high.position - low.position);
      const guess = (position - low.position) * bytesPerFrame;
      // A guess from the bitrate lands close. Plain halving in between bounds the worst case.
      const ahead = step % 3 === 0 ? (high.offset - low.offset) / 2 : guess - NEAR_BYTES / 2;
      const offset = low.offset + Math.max(1, Math.floor(ahead));
      const frame = await new FrameReader(reader.scout(offset), this.#info).next(high.offset);
      const found = frame ? this.distance(this.#first, frame.header) : high.position;
      if (frame && found <= position) low = { offset: frame.offset, position: found };
      else high = { offset, position: found };
    }
    return low;
  }
}

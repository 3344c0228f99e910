/** Audio that is stored as one run of equal blocks: frames of PCM, or blocks of ADPCM. */
import { type AdpcmSetup, blockFrames } from "../../codec/adpcm/packet.ts";
import type { CodecSetup } from "../../codec/packet.ts";
import { AudioError } from "../../core/errors.ts";
import type { ByteCursor } from "../../io/byte_cursor.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { StoredPacket } from "../demuxer.ts";
import { BLOCK_BYTES, type ReadContext } from "../track.ts";

export interface BlockCoding {
  readonly setup: CodecSetup;
  readonly blockBytes: number;
  /** The frames in a block, of which only `bytes` may be there. */
  framesIn(bytes: number): number;
}

/** With `signedBytes`, the format says `u8` for samples that are stored with a sign. */
export function pcmCoding(format: AudioFormat, signedBytes = false): BlockCoding {
  const blockBytes = bytesPerFrame(format);
  const setup = { codec: signedBytes ? "signed 8-bit PCM" : "PCM", format };
  return { setup, blockBytes, framesIn: (bytes) => bytes < blockBytes ? 0 : 1 };
}

export function adpcmCoding(setup: AdpcmSetup, blockBytes: number): BlockCoding {
  if (blockFrames(setup, blockBytes) < 2) {
    const claim = `the header claims ${setup.codec} blocks of ${blockBytes} bytes`;
    throw new AudioError("corrupt", `${claim}, which is too few to hold any audio.`);
  }
  return { setup, blockBytes, framesIn: (bytes) => blockFrames(setup, bytes) };
}

export class BlockRun {
  readonly coding: BlockCoding;
  readonly start: number;
  /** Infinity when the audio runs to the end of the source. */
  end: number;
  readonly #blockFrames: number;
  /** Frames from here on only fill up the last block. */
  readonly #padding: number;

  /** `statedFrames` is believed only if it falls in the last block, as many writers get it wrong. */
  constructor(coding: BlockCoding, start: number, end: number, statedFrames = 0) {
    this.coding = coding;
    this.start = start;
    this.end = end;
    this.#blockFrames = coding.framesIn(coding.blockBytes);
    const spare = this.#framesBefore(end) - statedFrames;
    const isInLastBlock = statedFrames > 0 && spare > 0 && spare < this.#blockFrames;
    this.#padding = isInLastBlock ? statedFrames : Infinity;
  }

  /** The length in a source of this size. Infinity if neither the source nor the run has an end. */
  frames(size: number | null): number {
    const end = Math.max(this.start, Math.min(this.end, size ?? Infinity));
    return Math.min(this.#framesBefore(end), this.#padding);
  }

  /** Where the block that holds a frame starts, or where the whole blocks end. */
  offsetOf(frame: number, size: number | null): number {
    const kept = Math.max(0, Math.min(frame, this.frames(size)));
    return this.start + Math.floor(kept / this.#blockFrames) * this.coding.blockBytes;
  }

  /** Whether the reader has no frame left before the end. */
  isOver(reader: ByteCursor): boolean {
    return this.coding.framesIn(Math.min(this.end - reader.position, this.coding.blockBytes)) === 0;
  }

  /** The next blocks that lie before `limit`, or `null` if there is not one more frame. */
  async read(reader: ByteCursor, limit = Infinity): Promise<StoredPacket[] | null> {
    const { setup, blockBytes, framesIn } = this.coding;
    const left = Math.min(this.end, limit) - reader.position;
    await reader.fill(Math.min(blockBytes, left));
    const atHand = Math.min(reader.available, left, Math.max(BLOCK_BYTES, blockBytes));
    const count = atHand < blockBytes ? atHand : atHand - atHand % blockBytes;
    if (framesIn(Math.min(count, blockBytes)) === 0) return null;
    let position = this.#framesBefore(reader.position);
    if (this.#blockFrames === 1) {
      const keepTo = count / blockBytes;
      return [{ data: reader.take(count), setup, position, keepFrom: 0, keepTo }];
    }
    const packets: StoredPacket[] = [];
    for (let taken = 0; taken < count; taken += blockBytes, position += this.#blockFrames) {
      const data = reader.take(Math.min(blockBytes, count));
      const keepTo = Math.max(0, Math.min(framesIn(data.length), this.#padding - position));
      packets.push({ data, setup, position, keepFrom: 0, keepTo });
    }
    return packets;
  }

  /** Says what was lost, once the source has ended before the run did. */
  warnOfEarlyEnd({ reader, warn }: ReadContext, kind: string): void {
    const found = Math.max(0, reader.position + reader.available - this.start);
    if (this.end < Infinity) {
      warn(
        "truncated",
        `the ${kind} file is cut short: it has ${found} of the ${this.end - this.start} ` +
          "bytes of audio that its header states.",
      );
      return;
    }
    // sox pads audio of an odd size, also when it could not state that size.
    const isPadding = kind !== "raw" && found % 2 === 0 && reader.available === 1 &&
      reader.bytes[0] === 0;
    if (reader.available === 0 || isPadding) return;
    warn("truncated", `the audio is cut short: it ends ${reader.available} bytes into a frame.`);
  }

  #framesBefore(offset: number): number {
    if (offset === Infinity) return Infinity;
    const { blockBytes, framesIn } = this.coding;
    const bytes = offset - this.start;
    return Math.floor(bytes / blockBytes) * this.#blockFrames + framesIn(bytes % blockBytes);
  }
}

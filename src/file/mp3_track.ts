import { type AudioFormat, audioFormat, floatFormat } from "../pcm/format.ts";
import { optionally } from "../io/byte_cursor.ts";
import { ID3V1_BYTES, parseId3v1 } from "../format/tags/id3.ts";
import {
  BLOCK_BYTES,
  isCountable,
  type PcmBlock,
  quiet,
  type ReadContext,
  type Track,
} from "../format/track.ts";
import { type FrameHeader, parseSummary, type Summary } from "../format/mp3/frame.ts";
import { Mp3Demuxer, type Mp3Frame } from "../format/mp3/mp3_demuxer.ts";
import { createFrameDecoder, type FrameDecoder } from "../codec/mp3/frame_decoder.ts";

/** Tags at the end make a file longer than its summary says. More than this may be audio. */
const MAX_TRAILER_BYTES = 2048;

function formatOf({ sampleRate, channels }: FrameHeader): AudioFormat {
  return audioFormat({ sampleRate, channels, sampleFormat: "s16" });
}

/**
 * A frame may keep its data in the frames before it. MPEG-1 reaches back 511 bytes, which is a
 * dozen frames at most. MPEG-2 reaches back 255, and its smallest frame has room for only one.
 */
function preRollOf({ frames }: FrameHeader): number {
  return frames === 576 ? 260 * 576 : 16 * 1152;
}

async function countFrames(input: ReadContext): Promise<number> {
  const scout = quiet(input);
  await scout.reader.fill(4);
  const demuxer = new Mp3Demuxer(scout);
  while (await demuxer.fill()) while (demuxer.next());
  return Math.round(demuxer.position);
}

/** MPEG audio, decoded by mpg123. */
export class Mp3Track implements Track {
  readonly format: AudioFormat;
  frames: number | null = null;
  estimatedDuration?: number;
  readonly #input: ReadContext;
  readonly #demuxer: Mp3Demuxer;
  readonly #preRoll: number;
  #steady: Summary | null = null;
  #decoder?: FrameDecoder;
  #closed = false;
  #target = 0;
  #decodedFormat: AudioFormat;
  /** A frame that did not belong in the last block. */
  #held: Mp3Frame | null = null;
  readonly #samples = new Float32Array(BLOCK_BYTES / 2 + 2 * 1152);

  private constructor(input: ReadContext) {
    this.#input = input;
    this.#demuxer = new Mp3Demuxer(input);
    this.format = formatOf(this.#demuxer.first);
    this.#preRoll = preRollOf(this.#demuxer.first);
    this.#decodedFormat = floatFormat(this.format);
  }

  /** The reader must be at a frame. */
  static async open(input: ReadContext): Promise<Mp3Track> {
    const track = new Mp3Track(input);
    await track.#measure();
    const { reader, tags } = input;
    const { size, remote } = reader.source;
    if (size !== null && size > ID3V1_BYTES && !(remote && tags.record.title)) {
      const last = await optionally(reader.scout(size - ID3V1_BYTES).read(ID3V1_BYTES));
      if (last) tags.add(parseId3v1(last), { weak: true });
    }
    return track;
  }

  async read(): Promise<PcmBlock | null> {
    const decoder = this.#decoder ??= await createFrameDecoder();
    if (this.#closed) this.close();
    while (this.#held || await this.#demuxer.fill()) {
      const count = this.#decode(decoder);
      if (count === 0) continue;
      return {
        format: this.#decodedFormat,
        bytes: new Uint8Array(this.#samples.buffer, 0, 4 * count),
      };
    }
    return null;
  }

  async seek(frame: number): Promise<void> {
    this.#target = frame;
    this.#held = null;
    await this.#demuxer.seek(frame - this.#preRoll, this.#steady);
    // The first frames have no pre-roll to clear what the decoder remembers.
    if (frame > this.#preRoll) return;
    this.#decoder?.close?.();
    this.#decoder = undefined;
  }

  close(): void {
    this.#closed = true;
    this.#decoder?.close?.();
  }

  async #measure(): Promise<void> {
    const { reader } = this.#input;
    const { first } = this.#demuxer;
    const summary = parseSummary(reader.bytes.subarray(0, first.bytes), first);
    const { size } = reader.source;
    const bytes = size === null ? null : size - reader.position;
    const extra = bytes === null ? 0 : bytes - (summary?.bytes ?? NaN);
    // Encoders that write no gapless trims disagree on whether the summary's own frame counts.
    if (summary?.frameCount && summary.startTrim > 0 && extra >= 0 && extra <= MAX_TRAILER_BYTES) {
      const decoded = summary.frameCount * first.frames;
      this.frames = Math.max(0, decoded - summary.startTrim - summary.endTrim);
      if (summary.constantBitrate) this.#steady = summary;
    } else if (isCountable(reader.source)) this.frames = await countFrames(this.#input);
    else if (summary?.frameCount) {
      const share = bytes && summary.bytes ? bytes / summary.bytes : 1;
      this.estimatedDuration = 1000 * share * summary.frameCount * first.frames / first.sampleRate;
    } else if (bytes !== null) this.estimatedDuration = 8000 * bytes / first.bitrate;
  }

  /** Decodes frames of one format for as long as they are at hand. Gives the count of samples. */
  #decode(decoder: FrameDecoder): number {
    let count = 0;
    for (let frame; count < BLOCK_BYTES / 2 && (frame = this.#held ?? this.#demuxer.next());) {
      const { data, header, position, keepFrom, keepTo } = frame;
      const { sampleRate, channels } = this.#decodedFormat;
      if (header.sampleRate !== sampleRate || header.channels !== channels) {
        this.#held = frame;
        if (count > 0) break;
        this.#decodedFormat = floatFormat(formatOf(header));
      }
      this.#held = null;
      if (position + header.frames < this.#target - this.#preRoll) continue;
      const decoded = decoder.decode(data, header.channels);
      const early = (this.#target - position) * header.sampleRate / this.format.sampleRate;
      const from = keepFrom + Math.max(0, Math.round(early));
      if (from >= keepTo) continue;
      const end = count + (keepTo - from) * header.channels;
      // A frame that mpg123 refuses keeps its place in time.
      if (decoded !== header.frames) this.#samples.fill(0, count, end);
      else decoder.copyTo(this.#samples.subarray(count, end), from, header.channels);
      count = end;
    }
    return count;
  }
}

export const open = Mp3Track.open;

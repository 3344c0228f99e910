import { AudioError } from "../../core/errors.ts";
import {
  type FlacSetup,
  follows,
  type FrameHeader,
  MARKER,
  sameShape,
} from "../../codec/flac/packet.ts";
import { optionally } from "../../io/byte_cursor.ts";
import type { Demuxer, StoredPacket } from "../demuxer.ts";
import { MAX_TAG_BYTES, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import { endsInHeader, isCountable, quiet, type ReadContext } from "../track.ts";
import { FrameMap } from "./frame_map.ts";
import { type Frame, FrameReader } from "./frame_reader.ts";
import {
  BLOCK_HEADER_BYTES,
  BlockType,
  flacSetup,
  MAX_BLOCKS,
  type MetadataBlock,
  parseBlockHeader,
  parseMetadata,
} from "./metadata.ts";

const MAX_BATCH = 64;

/** The blocks that mean something to us. Padding and the rest are passed over, and not held. */
async function readBlocks({ reader, warn }: ReadContext): Promise<MetadataBlock[]> {
  const blocks: MetadataBlock[] = [];
  let room = MAX_TAG_BYTES;
  reader.take(MARKER.length);
  for (let count = 0; count < MAX_BLOCKS; count++) {
    if (!await reader.fill(BLOCK_HEADER_BYTES)) throw endsInHeader("FLAC");
    // No block starts as a frame does, so here the last block has only lacked its flag.
    if (reader.bytes[0] === 0xff) return blocks;
    const { type, isLast, size } = parseBlockHeader(reader.take(BLOCK_HEADER_BYTES));
    const isWanted = Object.values<number>(BlockType).includes(type);
    if (isWanted && size > room) warn("limit-exceeded", TAGS_TOO_LARGE);
    else if (isWanted && await reader.fill(size)) {
      blocks.push({ type, body: reader.bytes.slice(0, size) });
      room -= size;
    }
    if (!await reader.skip(size)) throw endsInHeader("FLAC");
    if (isLast) return blocks;
  }
  throw new AudioError("limit-exceeded", `the FLAC file has over ${MAX_BLOCKS} metadata blocks.`);
}

/** The frames of a native FLAC file. */
class FlacDemuxer implements Demuxer {
  readonly setup: FlacSetup;
  frames: number | null = null;
  estimatedDuration?: number;
  readonly #input: ReadContext;
  readonly #frames: FrameReader;
  readonly #start: number;
  #map?: FrameMap;
  /** Whether the frames' numbers agree with the length, so that a seek can go by them. */
  #isRegular = false;
  /** The setup of the last frame. A frame may state another rate, depth or count of channels. */
  #current: FlacSetup;
  #previous?: FrameHeader;
  #position = 0;
  #atEnd = false;

  /** The reader must be past the metadata. */
  constructor(input: ReadContext, setup: FlacSetup) {
    this.#input = input;
    this.setup = this.#current = setup;
    this.#frames = new FrameReader(input.reader, setup.info);
    this.#start = input.reader.position;
  }

  async read(): Promise<StoredPacket[] | null> {
    if (this.#atEnd) return null;
    const expected = this.#input.reader.position;
    let frame = await this.#frames.next();
    if (!frame) return this.#finish(expected);
    const packets = [this.#place(frame, frame.offset - expected)];
    while (packets.length < MAX_BATCH && (frame = this.#frames.nextAtHand())) {
      packets.push(this.#place(frame, 0));
    }
    return packets;
  }

  async seek(frame: number): Promise<void> {
    const { reader } = this.#input;
    // Without numbers to go by, the way to a frame is past every one before it.
    const place = this.#isRegular ? await this.#map?.find(reader, frame, this.frames!) : undefined;
    reader.jump(place?.offset ?? this.#start);
    this.#position = place?.position ?? 0;
    this.#previous = undefined;
    this.#atEnd = false;
  }

  /** Finds the length. A recorder may have left it out, and a file may be cut or joined. */
  async measure(): Promise<void> {
    const { reader } = this.#input;
    const { source } = reader;
    const { frames: stated, sampleRate } = this.setup.info;
    this.frames = stated || null;
    if (source.size === null) return;
    const scout = new FlacDemuxer(quiet(this.#input), this.setup);
    // The first two frames show where the numbers start and what they count.
    if ((await scout.read())?.length === 1) await scout.read();
    const map = this.#map = scout.#map;
    const trusts = source.remote && stated > 0;
    const measured = !map ? 0 : trusts ? stated : await optionally(map.measure(reader));
    this.#isRegular = measured !== null && (stated === 0 || measured === stated);
    this.frames = this.#isRegular ? measured : null;
    if (this.#isRegular) return;
    if (!isCountable(source)) this.estimatedDuration = 1000 * (measured ?? stated) / sampleRate;
    else {
      while (await scout.read());
      this.frames = Math.round(scout.#position);
    }
  }

  #place({ data, header, offset }: Frame, skippedBytes: number): StoredPacket {
    const { warn } = this.#input;
    const { info } = this.setup;
    const previous = this.#previous;
    const map = this.#map ??= new FrameMap(info, offset, header);
    const isNext = previous && follows(previous, header);
    if (isNext) map.learn(previous, header);
    const isLater = previous && !isNext && sameShape(previous, header);
    const lost = isLater ? Math.max(0, map.distance(previous, header) - previous.frames) : 0;
    // Where files were joined, the numbers start again after the next file's metadata.
    const isJoint = previous && header.number === 0;
    if (lost > 0 || (skippedBytes > 0 && !isJoint)) {
      const milliseconds = Math.round(1000 * lost / header.sampleRate);
      warn(
        "corrupt",
        `the FLAC file is damaged at byte ${offset - skippedBytes}: ${skippedBytes} bytes were ` +
          `skipped${lost > 0 ? `, and ${milliseconds} ms of audio are missing` : ""}.`,
      );
    }
    if (!sameShape(header, this.#current.info)) {
      const { sampleRate, channels, bits } = header;
      const layout = channels === info.channels ? this.setup.format.layout : undefined;
      this.#current = flacSetup({ ...info, sampleRate, channels, bits }, layout);
    }
    const scale = info.sampleRate / header.sampleRate;
    const position = this.#position + lost * scale;
    this.#position = position + header.frames * scale;
    this.#previous = header;
    return { data, setup: this.#current, position, keepFrom: 0, keepTo: header.frames };
  }

  /** Bytes after the last frame are tags or padding, unless audio is missing. */
  #finish(end: number): null {
    const { frames: stated } = this.setup.info;
    const { reader, warn } = this.#input;
    this.#atEnd = true;
    if (this.#position < stated) {
      const has = `it has ${Math.round(this.#position)} of the ${stated} frames`;
      warn("truncated", `the FLAC file is cut short: ${has} that its header states.`);
    } else if (stated === 0 && this.#frames.endedInFrame) {
      const rest = reader.position + reader.available - end;
      warn("truncated", `the FLAC file is cut short: its last ${rest} bytes are no whole frame.`);
    }
    return null;
  }
}

export async function open(input: ReadContext): Promise<Demuxer> {
  const { setup, tags } = parseMetadata(await readBlocks(input), input.warn);
  input.tags.add(tags);
  const demuxer = new FlacDemuxer(input, setup);
  await demuxer.measure();
  return demuxer;
}

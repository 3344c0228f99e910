import { AudioError } from "../../core/errors.ts";
import { bigEndianValue } from "../../io/bytes.ts";
import { optionally } from "../../io/byte_cursor.ts";
import type { CodecSetup } from "../../codec/packet.ts";
import { decodedFrames } from "../coding.ts";
import type { Demuxer, StoredPacket } from "../demuxer.ts";
import { SeekIndex } from "../seek_index.ts";
import { MAX_TAG_BYTES, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import { endsInHeader, isCountable, quiet, type ReadContext } from "../track.ts";
import { packetsOf, timestampOf, trackOf } from "./block.ts";
import { child, type ElementHeader, Id, parseElement, signed } from "./ebml.ts";
import { Segment } from "./segment.ts";
import { isKnown, unknownBytes } from "./unknown_elements.ts";

/** A block above this and above the codec's largest packet is video or damage, and is not held. */
const MAX_BLOCK_BYTES = 1024 * 1024;
const MAX_BATCH = 64;
const CLUSTER_ID = "\x1f\x43\xb6\x75";

/** The state at the start of a cluster. */
interface Mark {
  readonly offset: number;
  readonly position: number;
  readonly framesToSkip: number;
  readonly previous: number;
  readonly segment: Segment;
}

function noTracks(outOfReach = false): AudioError {
  if (!outOfReach) return new AudioError("corrupt", "the WebM file has no list of tracks.");
  return new AudioError(
    "unsupported",
    "this WebM file has its audio before its list of tracks, so it cannot be read from a stream. " +
      "Save it and open the file.",
  );
}

/**
 * The audio track of a WebM or Matroska file. Segments and clusters are entered and never left,
 * so their sizes, which a live recorder cannot know, do not matter.
 */
export class WebmDemuxer implements Demuxer {
  setup!: CodecSetup;
  frames: number | null = null;
  estimatedDuration?: number;
  readonly #input: ReadContext;
  #index?: SeekIndex<Mark>;
  #segment?: Segment;
  #clusterEnd = Infinity;
  #clusterTicks = 0;
  /** The frame that the next audio will be. Unknown after a cue, until a block tells its time. */
  #position: number | null = 0;
  #framesToSkip = 0;
  /** `packetFrames` of the packet before, or 0 if that is missing. */
  #previous = 0;
  #firstTicks?: number;
  #firstRate?: number;
  #packets: StoredPacket[] = [];

  private constructor(input: ReadContext) {
    this.#input = input;
  }

  static async open(input: ReadContext): Promise<WebmDemuxer> {
    const counter = isCountable(input.reader.source) && new WebmDemuxer(quiet(input));
    const demuxer = new WebmDemuxer(input);
    await demuxer.#readHeaders();
    if (counter) {
      demuxer.frames = await optionally((async () => {
        while (await counter.read());
        return Math.round(counter.#position!);
      })());
    }
    return demuxer;
  }

  async read(): Promise<StoredPacket[] | null> {
    while (this.#packets.length === 0 && await this.#advance());
    this.#segment?.publishTags();
    return this.#packets.length > 0 ? this.#packets.splice(0) : null;
  }

  async seek(frame: number, preRollFrames: number): Promise<void> {
    const { reader } = this.#input;
    const start = frame - preRollFrames;
    const mark = this.#index!.before(start);
    const { sampleRate } = this.setup.format;
    const coding = mark.segment.track?.coding;
    let cue;
    // Counting packets is exact whatever the timestamps say, so cues serve only for a long way,
    // and only where packets start on steps so wide that a rounded timestamp tells which.
    const stepNanoseconds = 1e9 * (coding?.stepFrames ?? 0) / sampleRate;
    const isFar = this.frames === null && start - mark.position > 30 * sampleRate;
    if (isFar && stepNanoseconds > 2 * mark.segment.scale) {
      if (this.#firstTicks === undefined) await this.read();
      // The audio in a cluster may start somewhat after the video that a cue points to.
      const ticks = (start / sampleRate - 1) * 1e9 / mark.segment.scale + (this.#firstTicks ?? 0);
      const single = mark.segment.end >= reader.source.size! &&
        coding?.setup === this.setup;
      if (single) cue = await mark.segment.findCluster(reader, ticks);
    }
    this.#packets = [];
    this.#segment = mark.segment;
    this.#position = cue === undefined ? mark.position : null;
    this.#framesToSkip = cue === undefined ? mark.framesToSkip : 0;
    this.#previous = mark.previous;
    reader.jump(cue ?? mark.offset);
  }

  async #readHeaders(): Promise<void> {
    const { reader } = this.#input;
    while (!this.#index && await this.#advance());
    const segment = this.#segment;
    if (!segment?.track) throw endsInHeader("WebM");
    this.#index ??= new SeekIndex(this.#mark());
    this.setup = segment.track.coding.setup;
    if (reader.source.size !== null) {
      await optionally(segment.fetch(reader, [Id.info, Id.tags, Id.attachments]));
    }
    segment.publishTags();
    const duration = (segment.durationTicks ?? 0) * segment.scale / 1e6;
    if (duration > 0 && duration < Infinity) this.estimatedDuration = duration;
  }

  #mark(): Mark {
    return {
      offset: this.#input.reader.position,
      position: this.#position!,
      framesToSkip: this.#framesToSkip,
      previous: this.#previous,
      segment: this.#segment!,
    };
  }

  /** Takes one element, and the blocks after it that are at hand. False at the end. */
  async #advance(): Promise<boolean> {
    const { reader } = this.#input;
    let element;
    while ((element = parseElement(reader.bytes)) === "short") {
      if (!await reader.fill(reader.available + 1)) return this.#finish(reader.available > 0);
    }
    if (element === "invalid") return this.#recover();
    const { id, headerBytes, size } = element;
    if (!this.#segment?.track && (id === Id.cluster || id === Id.tags)) await this.#fetchTracks();
    if (id === Id.segment || id === Id.cluster) return this.#enter(element);
    if (!isKnown(id)) return this.#skipUnknown();
    const isBlock = id === Id.simpleBlock || id === Id.blockGroup || id === Id.timestamp;
    const end = reader.position + headerBytes + size;
    const wanted = isBlock ? this.#segment?.track : this.#segment && Segment.describes(id);
    const isMisplaced = isBlock
      ? !wanted || end > this.#clusterEnd
      : !this.#segment && Segment.describes(id);
    if (size === Infinity || isMisplaced) {
      return this.#recover();
    }
    if (!wanted || size > (isBlock ? this.#maxBlockBytes() : MAX_TAG_BYTES)) {
      if (id === Id.tags) this.#input.warn("limit-exceeded", TAGS_TOO_LARGE);
      return await reader.skip(headerBytes + size) || this.#finish(true);
    }
    if (!await reader.fill(headerBytes + size)) return this.#finish(true);
    const body = reader.take(headerBytes + size).subarray(headerBytes);
    if (id === Id.timestamp) this.#clusterTicks = bigEndianValue(body.subarray(0, 8));
    else if (id === Id.simpleBlock) this.#takeBlock(body, 0);
    else if (isBlock) this.#takeBlock(child(body, Id.block), signed(body, Id.discardPadding));
    else this.#describe(id, body);
    if (isBlock) this.#takeSimpleBlocks();
    return true;
  }

  #maxBlockBytes(): number {
    return Math.max(MAX_BLOCK_BYTES, this.#segment!.track!.coding.maxPacketBytes);
  }

  async #skipUnknown(): Promise<boolean> {
    const { reader } = this.#input;
    const inCluster = reader.position < this.#clusterEnd ? this.#clusterEnd : Infinity;
    const count = await unknownBytes(reader, Math.min(inCluster, this.#segment?.end ?? Infinity));
    return count === 0 ? this.#recover() : await reader.skip(count) || this.#finish(true);
  }

  async #fetchTracks(): Promise<void> {
    const { reader } = this.#input;
    if (reader.source.size === null) return;
    await this.#segment?.fetch(reader, [Id.tracks]);
    this.#framesToSkip = this.#segment?.track?.coding.preSkip ?? 0;
  }

  #describe(id: number, body: Uint8Array): void {
    const segment = this.#segment!;
    const hadTrack = segment.track;
    segment.take(id, body);
    if (!hadTrack) this.#framesToSkip = segment.track?.coding.preSkip ?? 0;
  }

  #enter({ id, headerBytes, size }: ElementHeader): true {
    const { reader, tags, warn } = this.#input;
    const body = reader.position + headerBytes;
    if (id === Id.segment) {
      this.#segment?.publishTags();
      this.#segment = new Segment(body, size, warn, this.#index ? undefined : tags);
      this.#previous = 0;
    } else if (!this.#segment?.track) {
      throw noTracks(reader.source.size === null && this.#segment?.lists(Id.tracks));
    } else {
      this.#clusterEnd = body + size;
      this.#index ??= new SeekIndex(this.#mark());
      const marked = reader.source.size !== null && this.#index.wants(this.#position ?? 0);
      if (marked) this.#index.add(this.#mark());
    }
    reader.take(headerBytes);
    return true;
  }

  #takeSimpleBlocks(): void {
    const { reader } = this.#input;
    while (this.#packets.length < MAX_BATCH) {
      const element = parseElement(reader.bytes);
      if (typeof element === "string" || element.id !== Id.simpleBlock) return;
      const size = element.headerBytes + element.size;
      if (size > Math.min(reader.available, this.#clusterEnd - reader.position)) return;
      this.#takeBlock(reader.take(size).subarray(element.headerBytes), 0);
    }
  }

  /** `paddingNanoseconds` are dropped from the block's end, or from its start if negative. */
  #takeBlock(block: Uint8Array | undefined, paddingNanoseconds: number): void {
    const { track } = this.#segment!;
    if (!block || trackOf(block) !== track!.number) return;
    const { coding } = track!;
    const { setup } = coding;
    const packets = packetsOf(block)?.map((data) => ({ data, frames: coding.packetFrames(data) }))
      .filter(({ frames }) => frames !== 0);
    if (!packets?.every(({ frames }) => frames > 0)) {
      const { reader, warn } = this.#input;
      return warn("corrupt", `a malformed WebM block before byte ${reader.position} was skipped.`);
    }
    let left = 0;
    for (const packet of packets) {
      const own = packet.frames;
      left += packet.frames = decodedFrames(coding, own, this.#previous);
      this.#previous = own;
    }
    const ticks = this.#clusterTicks + timestampOf(block);
    this.#firstTicks ??= ticks;
    let position = this.#position ?? this.#positionAt(ticks);
    const { sampleRate } = setup.format;
    // A later segment may have another rate than the one that positions count at.
    const scale = (this.#firstRate ??= sampleRate) / sampleRate;
    const padding = Math.round(paddingNanoseconds * sampleRate / 1e9);
    this.#framesToSkip = Math.max(this.#framesToSkip, -padding);
    left -= Math.max(0, padding);
    for (const { data, frames } of packets) {
      const keepFrom = Math.min(frames, this.#framesToSkip);
      const keepTo = Math.max(keepFrom, Math.min(frames, left));
      this.#packets.push({ data, setup, position: position - keepFrom * scale, keepFrom, keepTo });
      this.#framesToSkip -= keepFrom;
      left -= frames;
      position += (keepTo - keepFrom) * scale;
    }
    this.#position = position;
  }

  /** Timestamps are rounded to milliseconds, but every packet starts on a step of its codec. */
  #positionAt(ticks: number): number {
    const { track, scale } = this.#segment!;
    const { setup, stepFrames, preSkip } = track!.coding;
    const frames = (ticks - this.#firstTicks!) * scale * setup.format.sampleRate / 1e9;
    return Math.round(frames / stepFrames!) * stepFrames! - preSkip;
  }

  async #recover(): Promise<boolean> {
    const { reader, warn } = this.#input;
    const start = reader.position;
    this.#previous = 0;
    reader.take(1);
    const found = await reader.find(CLUSTER_ID);
    if (!found && start >= (this.#segment?.end ?? Infinity)) return false;
    if (!this.#segment?.track) {
      throw new AudioError("corrupt", `the WebM file's header is damaged at byte ${start}.`);
    }
    const count = reader.position + (found ? 0 : reader.available) - start;
    warn("corrupt", `the WebM file is damaged at byte ${start}: ${count} bytes were skipped.`);
    return found;
  }

  #finish(inElement: boolean): false {
    const { reader, warn } = this.#input;
    const ends = [this.#clusterEnd, this.#segment?.end ?? 0];
    const early = inElement || ends.some((end) => end > reader.position && end < Infinity);
    if (early && this.#segment?.track && this.setup) {
      warn(
        "truncated",
        `the WebM file is cut short at byte ${reader.position + reader.available}.`,
      );
    }
    return false;
  }
}

export const open = WebmDemuxer.open;

import type { CodecSetup } from "../../codec/packet.ts";
import { AudioError } from "../../core/errors.ts";
import { audioFormat, NATIVE_ORDER } from "../../pcm/format.ts";
import type { Demuxer, StoredPacket } from "../demuxer.ts";
import { pcmTrack } from "../raw/raw_track.ts";
import { SeekIndex } from "../seek_index.ts";
import { TagList } from "../tags/tag_list.ts";
import type { ReadContext, Track } from "../track.ts";
import { WavPart } from "./part.ts";

/** Local audio of no stated size is searched this far for a second file: 20 s of speech. */
const FIRST_SEARCH_BYTES = 1024 * 1024;
/** Each file in a row costs a request, so over a network only this many are counted on opening. */
const MAX_REMOTE_PARTS = 8;

const HEADER_FAULTS = ["corrupt", "truncated", "unsupported", "limit-exceeded"] as const;

function isOfHeader(error: unknown): error is AudioError & { code: typeof HEADER_FAULTS[number] } {
  return error instanceof AudioError && HEADER_FAULTS.some((code) => code === error.code);
}

/** A file, and the frame of the whole at which it starts. */
interface Place {
  readonly part: WavPart;
  readonly position: number;
}

/** One WAV file, or several in a row as speech servers send them, one for each sentence. */
class WavDemuxer implements Demuxer {
  readonly setup: CodecSetup;
  frames: number | null = null;
  readonly #input: ReadContext;
  readonly #index: SeekIndex<Place>;
  #place: Place;

  constructor(input: ReadContext, part: WavPart) {
    this.#input = input;
    this.setup = part.run.coding.setup;
    this.#place = { part, position: 0 };
    this.#index = new SeekIndex(this.#place);
  }

  async measure(): Promise<void> {
    const { size, remote } = this.#input.reader.source;
    const { part } = this.#place;
    if (size === null) {
      if (part.isSized) this.frames = part.run.frames(null);
      return;
    }
    await part.measure(this.#input, remote ? 0 : part.run.start + FIRST_SEARCH_BYTES);
    const last = await this.#find(Infinity, remote ? MAX_REMOTE_PARTS : Infinity);
    if (last) this.frames = Math.round(this.#endOf(last));
  }

  async read(): Promise<StoredPacket[] | null> {
    const { reader } = this.#input;
    for (;;) {
      const { part, position } = this.#place;
      const packets = await part.run.read(reader, await part.limit(reader));
      if (packets && position === 0) return packets;
      if (packets) {
        const scale = this.#scaleOf(part);
        return packets.map((each) => ({ ...each, position: position + each.position * scale }));
      }
      if (!part.run.isOver(reader)) {
        part.warnOfEarlyEnd(this.#input);
        return null;
      }
      if (part.next === undefined) await part.settle(this.#input);
      // More audio turned out to follow.
      if (part.next === undefined) continue;
      if (part.next === null) return null;
      await reader.skip(part.next - reader.position);
      const following = await this.#follow(this.#place, this.#input);
      if (!following) return null;
      this.#place = following;
    }
  }

  async seek(frame: number): Promise<void> {
    const { reader } = this.#input;
    const { part, position } = this.#place = (await this.#find(frame, Infinity))!;
    const inPart = Math.round((frame - position) / this.#scaleOf(part));
    reader.jump(part.run.offsetOf(inPart, reader.source.size));
  }

  /** Frames of the whole, which count at the first file's rate, for each frame of this one. */
  #scaleOf(part: WavPart): number {
    return this.setup.format.sampleRate / part.run.coding.setup.format.sampleRate;
  }

  #endOf({ part, position }: Place): number {
    return position + part.run.frames(this.#input.reader.source.size) * this.#scaleOf(part);
  }

  /** Opens the file after `place`, at whose start the reader is. Its tags do not count. */
  async #follow(place: Place, input: ReadContext): Promise<Place | null> {
    let part;
    try {
      part = await WavPart.open({ ...input, tags: new TagList() });
    } catch (error) {
      if (!isOfHeader(error)) throw error;
      input.warn(error.code, `a later WAV file in this source was left out: ${error.message}`);
      return null;
    }
    const { codec } = part.run.coding.setup;
    if (codec === this.setup.codec) return { part, position: this.#endOf(place) };
    input.warn("unsupported", `a later WAV file in this source was left out: it holds ${codec}.`);
    return null;
  }

  /** The file that holds a frame, or the last one. `null` if it is over `maxParts` files away. */
  async #find(frame: number, maxParts: number): Promise<Place | null> {
    const { reader } = this.#input;
    // Reading reports the faults that this pass meets.
    const scout = { reader: reader.scout(0), tags: new TagList(), warn() {} };
    // Opening must not download the audio, but a seek may.
    const searchLimit = maxParts < Infinity ? 0 : Infinity;
    let place = this.#index.before(frame);
    for (let count = 1; place.part.next && this.#endOf(place) <= frame; count++) {
      if (count === maxParts) return null;
      scout.reader.jump(place.part.next);
      const following = await this.#follow(place, scout);
      if (!following) break;
      place = following;
      await place.part.measure(scout, searchLimit);
      if (!place.part.isSized && searchLimit === 0) return null;
      if (this.#index.wants(place.position)) this.#index.add(place);
    }
    return place;
  }
}

export async function open(input: ReadContext): Promise<Demuxer | Track> {
  const part = await WavPart.open(input);
  const { codec, format } = part.run.coding.setup;
  if (codec === "MP3") {
    if (input.reader.source.size !== null) await part.measure(input, 0);
    const mp3 = await import("../mp3/mp3_demuxer.ts");
    return await mp3.open(input, (from) => part.skipWrapping(from));
  }
  const demuxer = new WavDemuxer(input, part);
  await demuxer.measure();
  if (codec !== "PCM") return demuxer;
  return pcmTrack(demuxer, audioFormat({ ...format, byteOrder: NATIVE_ORDER }));
}

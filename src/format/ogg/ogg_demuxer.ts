import { AudioError } from "../../core/errors.ts";
import { optionally } from "../../io/byte_cursor.ts";
import type { CodecSetup } from "../../codec/packet.ts";
import type { Demuxer, StoredPacket } from "../demuxer.ts";
import { TagList } from "../tags/tag_list.ts";
import { endsInHeader, type ReadContext, unreadable } from "../track.ts";
import { findPage, mapChain, type MappedLink } from "./chain.ts";
import { Link, scaleOf } from "./link.ts";
import { type Mapping, mappingOf, otherCodecOf } from "./mappings.ts";
import {
  CONTINUED,
  findHeader,
  FIRST,
  HEADER_BYTES,
  type Page,
  readPage,
  takePage,
} from "./page.ts";

/** Mapping a chain gives up after this much, since the first sound waits for it. */
const MAX_MAPPED_BYTES = { local: 16 * 1024 * 1024, remote: 2 * 1024 * 1024 };

const MAX_HEADLESS_BYTES = 32 * 1024 * 1024;

function noFirstPage(): AudioError {
  return new AudioError(
    "corrupt",
    "the Ogg file's first page is damaged or missing, and it cannot be decoded without it.",
  );
}

/** One audio stream of each link of an Ogg file, one link after the other. */
export class OggDemuxer implements Demuxer {
  setup!: CodecSetup;
  frames: number | null = null;
  readonly #input: ReadContext;
  /** Where the first link starts. */
  #offset = 0;
  #chain: MappedLink[] | null = null;
  #link?: Link;
  /** While among the first pages of a link's streams: the best mapping so far, and other codecs. */
  #opening?: { mapping?: Mapping; others: string[] };
  /** Packets that were read along with the headers. */
  #early: StoredPacket[] = [];
  /** Damage was reported, which explains the next missing pages. */
  #damaged = false;
  #atEnd = false;
  /** Of the link whose tags were taken last. */
  #tagNames: string[] = [];

  private constructor(input: ReadContext) {
    this.#input = input;
  }

  static async open(input: ReadContext): Promise<OggDemuxer> {
    const demuxer = new OggDemuxer(input);
    await demuxer.#readHeaders();
    return demuxer;
  }

  async read(): Promise<StoredPacket[] | null> {
    let packets: StoredPacket[] | null = this.#early.splice(0);
    while (packets?.length === 0) packets = await this.#readPage();
    return packets;
  }

  async seek(frame: number, preRollFrames: number): Promise<void> {
    const { reader, warn } = this.#input;
    this.#early = [];
    this.#opening = undefined;
    this.#atEnd = false;
    const link = this.#chain?.findLast(({ startFrame }) => startFrame <= frame);
    if (!link) {
      // With no map, the way to a frame is past every packet before it.
      this.#link = undefined;
      return reader.jump(this.#offset);
    }
    const { firstGranule, coding, startFrame } = link;
    const into = Math.floor((frame - startFrame) / scaleOf(link, coding));
    // The pre-roll is that of the first link's codec. For another, only its start is sure to do.
    const lead = coding.setup.codec === this.setup.codec ? preRollFrames : Infinity;
    const granule = firstGranule + coding.preSkip + into - lead;
    const scout = reader.scout(0);
    let page = await findPage(scout, link, granule);
    // An end trim is counted on from a whole packet, and this page may hold only the tail of one.
    if (page && page.flags & CONTINUED) page = await findPage(scout, link, page.granule - 1);
    this.#link = new Link(link, warn);
    reader.jump(page?.offset ?? link.offset);
  }

  async #readHeaders(): Promise<void> {
    const { reader } = this.#input;
    await this.#findFirstLink();
    while (!this.#link?.coding) {
      const packets = await this.#readPage();
      if (!packets) throw endsInHeader("Ogg");
      this.#early = packets;
    }
    this.setup = this.#link.coding.setup;
    const { size, remote = false } = reader.source;
    if (size === null) return;
    // The map starts from the first audio too, and finds it already read.
    this.#early = await this.read() ?? [];
    const budget = reader.position + MAX_MAPPED_BYTES[remote ? "remote" : "local"];
    this.#chain = await optionally(mapChain(reader.scout(0, budget), this.#offset, remote));
    this.frames = this.#chain?.at(-1)?.endFrame ?? null;
  }

  /** A capture of a broadcast may start without headers, and be of use from its next link on. */
  async #findFirstLink(): Promise<void> {
    const { reader, warn } = this.#input;
    const start = reader.position;
    let page;
    while ((page = await findHeader(reader, start + MAX_HEADLESS_BYTES)) && !(page.flags & FIRST)) {
      await takePage(reader, page);
    }
    this.#offset = reader.position;
    if (!page) throw this.#offset - start < 2 * HEADER_BYTES ? endsInHeader("Ogg") : noFirstPage();
    if (page.offset === start) return;
    warn("corrupt", `the Ogg file starts with ${page.offset - start} bytes that have no header.`);
  }

  async #readPage(): Promise<StoredPacket[] | null> {
    const { reader, warn } = this.#input;
    const expected = reader.position;
    const page = this.#atEnd ? null : await readPage(reader);
    if (!page) return this.#finish(expected);
    // What lies between links, such as a tag that some program appended, costs no audio.
    if (page.offset > expected && !(page.flags & FIRST && this.#link?.ended)) {
      this.#damaged = true;
      const count = page.offset - expected;
      warn("corrupt", `the Ogg file is damaged at byte ${expected}: ${count} bytes were skipped.`);
    }
    if (page.flags & FIRST) return this.#openStream(page);
    this.#closeOpening();
    const link = this.#link!;
    if (page.serial !== link.serial) return [];
    const wasInHeaders = !link.coding;
    const packets = link.push(page);
    if (wasInHeaders && link.coding) this.#takeTags(link);
    if (link.lostPages && !this.#damaged) {
      warn("corrupt", `pages are missing from the Ogg file before byte ${page.offset}.`);
    }
    this.#damaged = false;
    return packets;
  }

  /** A file has its first link's tags. A station starts a link for each song, to tell its title. */
  #takeTags(link: Link): void {
    const { reader, tags } = this.#input;
    if (this.setup && reader.source.size !== null) return;
    const own = new TagList();
    own.add(link.tags);
    if (!this.setup) tags.add(link.tags);
    else {
      for (const name of this.#tagNames) tags.set(name, "");
      for (const [name, value] of Object.entries(own.record)) tags.set(name, value);
    }
    this.#tagNames = Object.keys(own.record);
  }

  #openStream(page: Page): StoredPacket[] {
    const opening = this.#opening ??= { others: [] };
    const mapping = mappingOf(page, opening.mapping);
    if (mapping) {
      opening.mapping = mapping;
      const place = this.#link?.nextPlace ?? { startFrame: 0 };
      this.#link = new Link({ ...place, serial: page.serial, mapping }, this.#input.warn);
      return this.#link.push(page);
    }
    const codec = otherCodecOf(page);
    if (codec && !opening.others.includes(codec)) opening.others.push(codec);
    return [];
  }

  #closeOpening(): void {
    const opening = this.#opening;
    this.#opening = undefined;
    if (opening && !opening.mapping) {
      const what = `Ogg ${opening.others.join(" and ") || "with an unknown codec"}`;
      if (!this.#link) throw unreadable(what);
      this.#input.warn("unsupported", `a part of the chain is ${what}, and was skipped.`);
    } else if (!this.#link) throw noFirstPage();
  }

  #finish(end: number): null {
    if (this.#atEnd) return null;
    this.#atEnd = true;
    if (this.#opening) this.#closeOpening();
    const { reader, warn } = this.#input;
    // Before the headers are whole, the end is an error and not a warning.
    if (!this.setup || this.#link?.ended) return null;
    const rest = reader.position + reader.available - end;
    warn(
      "truncated",
      "the Ogg file is cut short: it has no last page" +
        (rest > 0 ? `, and its final ${rest} bytes are not a whole, sound page.` : "."),
    );
    return null;
  }
}

export const open = OggDemuxer.open;

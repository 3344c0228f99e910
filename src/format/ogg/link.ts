import { MAX_STREAM_BYTES, packetFrames } from "../../codec/opus/packet.ts";
import { hasText, joinBytes } from "../../io/bytes.ts";
import { type OpusSetup, opusSetup, parseOpusHead, parseOpusTags } from "../opus_header.ts";
import type { StoredPacket } from "../demuxer.ts";
import { MAX_TAG_BYTES, type Tag, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import type { ReadContext } from "../track.ts";
import { CONTINUED, FULL_SEGMENT, LAST, type Page } from "./page.ts";

/** What it takes to read a link from its middle. */
export interface LinkOrigin {
  readonly serial: number;
  readonly setup: OpusSetup;
  /** Frames of the links before it. */
  readonly startFrame: number;
  /** The granule position at which its first packet starts. Above zero in a broadcast. */
  readonly firstGranule?: number;
}

/** One Opus stream of a chain: turns its pages into packets, placed in time and trimmed. */
export class Link {
  readonly serial: number;
  readonly setup: OpusSetup;
  readonly startFrame: number;
  firstGranule?: number;
  /** `undefined` while they are still to come. */
  tags?: Tag[];
  /** The frame after the last that it has given. */
  endFrame: number;
  ended = false;
  /** Pages were missing before the last one pushed. */
  lostPages = false;
  readonly #warn: ReadContext["warn"];
  #sequence?: number;
  /** The granule position of the page before, if nothing is missing since. */
  #granule?: number;
  #framesToSkip = 0;
  /** The start of a packet that goes on in the next page; `null` if that packet is lost. */
  #pieces: Uint8Array[] | null = null;
  #pieceBytes = 0;

  /** Without `firstGranule` it starts at its tags; with it, at any page of its audio. */
  constructor({ serial, setup, startFrame, firstGranule }: LinkOrigin, warn: ReadContext["warn"]) {
    this.serial = serial;
    this.setup = setup;
    this.startFrame = this.endFrame = startFrame;
    this.firstGranule = firstGranule;
    this.#warn = warn;
    if (firstGranule === undefined) this.#framesToSkip = setup.header.preSkip;
    else this.tags = [];
  }

  static startingAt(page: Page, startFrame: number, warn: ReadContext["warn"]): Link {
    return new Link(
      { serial: page.serial, setup: opusSetup(parseOpusHead(page.body)), startFrame },
      warn,
    );
  }

  push(page: Page): StoredPacket[] {
    const follows = page.sequence === this.#sequence;
    // A listener who joins a broadcast gets its headers, then pages from much later.
    this.lostPages = !follows && this.#granule !== undefined;
    this.#sequence = (page.sequence + 1) >>> 0;
    if (!follows) this.#granule = undefined;
    if (!follows || !(page.flags & CONTINUED)) this.#pieces = page.flags & CONTINUED ? null : [];
    this.ended = (page.flags & LAST) !== 0;
    const packets = this.#split(page);
    if (!this.tags && packets.length > 0) this.#readTags(packets);
    return packets.length > 0 ? this.#place(packets, page) : [];
  }

  #split({ segments, body }: Page): Uint8Array[] {
    const packets: Uint8Array[] = [];
    let start = 0;
    let end = 0;
    for (const size of segments) {
      end += size;
      if (size === FULL_SEGMENT) continue;
      const last = body.subarray(start, start = end);
      if (this.#pieces?.length) packets.push(joinBytes([...this.#pieces, last]));
      else if (this.#pieces) packets.push(last);
      if (this.#pieces?.length !== 0) this.#pieces = [];
    }
    if (start < end) this.#hold(body.slice(start, end));
    return packets;
  }

  #hold(piece: Uint8Array): void {
    if (!this.#pieces) return;
    this.#pieceBytes = piece.length + (this.#pieces.length > 0 ? this.#pieceBytes : 0);
    this.#pieces.push(piece);
    const limit = this.tags ? MAX_STREAM_BYTES * this.setup.header.mapping.streams : MAX_TAG_BYTES;
    if (this.#pieceBytes <= limit) return;
    this.#pieces = null;
    const message = `an Opus packet of more than ${limit} bytes was left out.`;
    this.#warn("limit-exceeded", this.tags ? message : TAGS_TOO_LARGE);
    this.tags ??= [];
  }

  #readTags(packets: Uint8Array[]): void {
    this.tags = [];
    if (!hasText(packets[0], 0, "OpusTags")) return;
    const { tags, whole } = parseOpusTags(packets.shift()!);
    this.tags = tags;
    if (!whole) this.#warn("corrupt", "the Ogg file's tags are damaged, so some are missing.");
  }

  #place(packets: Uint8Array[], page: Page): StoredPacket[] {
    const { setup } = this;
    const lengths = packets.map((packet) => packetFrames(packet));
    const total = lengths.reduce((sum, frames) => sum + Math.max(0, frames), 0);
    const counted = page.granule < 0 || (this.ended && this.#granule !== undefined);
    // Only a last page may hold more than its granule position leaves room for.
    const least = this.ended ? 0 : -Infinity;
    let granule = counted ? this.#granule ?? 0 : Math.max(least, page.granule - total);
    this.firstGranule ??= granule;
    const trimmed = this.ended && page.granule >= granule;
    const lastGranule = trimmed ? page.granule : Infinity;
    const origin = this.startFrame - this.firstGranule - setup.header.preSkip;
    const placed: StoredPacket[] = [];
    packets.forEach((data, i) => {
      const frames = lengths[i];
      if (frames <= 0) return this.#warn("corrupt", malformed(page));
      const keepFrom = Math.min(frames, this.#framesToSkip);
      const keepTo = Math.max(0, Math.min(frames, lastGranule - granule));
      this.#framesToSkip -= keepFrom;
      placed.push({ data, setup, position: origin + granule, keepFrom, keepTo });
      granule += frames;
    });
    this.#granule = page.granule < 0 ? granule : page.granule;
    this.endFrame = Math.max(this.startFrame, origin + Math.min(granule, lastGranule));
    return placed;
  }
}

function malformed(page: Page): string {
  return `the Ogg page at byte ${page.offset} holds a malformed Opus packet, which was skipped.`;
}

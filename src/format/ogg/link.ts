import { type Coding, decodedFrames } from "../coding.ts";
import type { StoredPacket } from "../demuxer.ts";
import { MAX_TAG_BYTES, MAX_TAGS, type Tag, TAGS_TOO_LARGE } from "../tags/tag_list.ts";
import type { ReadContext } from "../track.ts";
import type { Mapping } from "./mappings.ts";
import { PacketJoiner } from "./packet_joiner.ts";
import { LAST, type Page } from "./page.ts";

/** Where a link lies in its chain. */
export interface ChainPlace {
  /** Frames of the links before it. */
  readonly startFrame: number;
  /** The first link's rate, at which all positions count. Unset for the first link. */
  readonly chainRate?: number;
}

/** What it takes to read a link from its middle. */
export interface LinkOrigin extends ChainPlace {
  readonly serial: number;
  readonly coding: Coding;
  /** The granule position at which its first packet starts. Above zero in a broadcast. */
  readonly firstGranule: number;
}

/** Frames of the chain for each of the link's own. */
export function scaleOf({ chainRate }: ChainPlace, { setup }: Coding): number {
  return (chainRate ?? setup.format.sampleRate) / setup.format.sampleRate;
}

/** One audio stream of a chain: turns its pages into packets, placed in time and trimmed. */
export class Link {
  readonly serial: number;
  /** Set unless it is read from its middle. */
  readonly mapping?: Mapping;
  readonly place: ChainPlace;
  /** `undefined` while the headers are still to come. */
  coding?: Coding;
  tags: Tag[] = [];
  firstGranule?: number;
  /** The frame after the last that it has given. */
  endFrame: number;
  ended = false;
  /** Pages were missing before the last one pushed. */
  lostPages = false;
  readonly #warn: ReadContext["warn"];
  readonly #joiner = new PacketJoiner();
  #headers: Uint8Array[] = [];
  #headerBytes = 0;
  #sequence?: number;
  /** The granule position of the page before, if nothing is missing since. */
  #granule?: number;
  /** `packetFrames` of the packet before, or 0 if that is missing. */
  #previous = 0;
  #framesToSkip = 0;

  /** With a mapping it starts at its first page, and with an origin at any page of its audio. */
  constructor(
    start: LinkOrigin | ChainPlace & { serial: number; mapping: Mapping },
    warn: ReadContext["warn"],
  ) {
    this.serial = start.serial;
    this.place = { startFrame: start.startFrame, chainRate: start.chainRate };
    this.endFrame = start.startFrame;
    this.#warn = warn;
    if ("mapping" in start) this.mapping = start.mapping;
    else [this.coding, this.firstGranule] = [start.coding, start.firstGranule];
  }

  /** Where the link after this one lies. */
  get nextPlace(): ChainPlace {
    const chainRate = this.place.chainRate ?? this.coding?.setup.format.sampleRate;
    return { startFrame: this.endFrame, chainRate };
  }

  push(page: Page): StoredPacket[] {
    const follows = page.sequence === this.#sequence;
    // A listener who joins a broadcast gets its headers, then pages from much later.
    this.lostPages = !follows && this.#granule !== undefined;
    this.#sequence = (page.sequence + 1) >>> 0;
    if (!follows) [this.#granule, this.#previous] = [undefined, 0];
    this.ended = (page.flags & LAST) !== 0;
    const packets = this.#joiner.split(page, follows);
    const hasHeaders = !this.coding && this.#takeHeaders(packets) > 0;
    this.#limitHeld();
    if (packets.length === 0) return [];
    // Some writers start the audio on the last page of the headers, and leave its granule at zero.
    if (hasHeaders && page.granule === 0) return this.#place(packets, { ...page, granule: -1 });
    return this.#place(packets, page);
  }

  /** Takes the headers from the front of `packets`, and gives their count. */
  #takeHeaders(packets: Uint8Array[]): number {
    let count = 0;
    while (!this.coding && count < packets.length) {
      const packet = packets[count];
      const kind = this.#headers.length === 0 ? "header" : this.mapping!.kindOf(packet);
      if (kind !== "audio") count++;
      if (kind !== "audio" && this.#hasRoomForHeaders()) {
        this.#headers.push(packet.slice());
        this.#headerBytes += packet.length;
      }
      if (kind === "header") continue;
      const { coding, tags } = this.mapping!.parse(this.#headers.splice(0), this.#warn);
      [this.coding, this.tags, this.#framesToSkip] = [coding, tags, coding.preSkip];
    }
    packets.splice(0, count);
    return count;
  }

  #hasRoomForHeaders(): boolean {
    return this.#headers.length < MAX_TAGS && this.#headerBytes <= MAX_TAG_BYTES;
  }

  #limitHeld(): void {
    const { coding } = this;
    const limit = coding?.maxPacketBytes ?? Math.max(0, MAX_TAG_BYTES - this.#headerBytes);
    if (this.#joiner.heldBytes <= limit) return;
    this.#joiner.drop();
    const message = `a packet of more than ${limit} bytes was left out of the Ogg file.`;
    this.#warn("limit-exceeded", coding ? message : TAGS_TOO_LARGE);
  }

  /** The packets that hold audio, each with the frames that it decodes to. */
  #measure(packets: Uint8Array[], page: Page): { data: Uint8Array; frames: number }[] {
    const coding = this.coding!;
    const measured = [];
    for (const data of packets) {
      const own = coding.packetFrames(data);
      if (own < 0) this.#warn("corrupt", malformed(page, coding));
      if (own <= 0) continue;
      measured.push({ data, frames: decodedFrames(coding, own, this.#previous) });
      this.#previous = own;
    }
    return measured;
  }

  #place(packets: Uint8Array[], page: Page): StoredPacket[] {
    const coding = this.coding!;
    const measured = this.#measure(packets, page);
    const total = measured.reduce((sum, { frames }) => sum + frames, 0);
    const counted = page.granule < 0 || (this.ended && this.#granule !== undefined);
    // Only a last page may hold more than its granule position leaves room for.
    const least = this.ended ? 0 : -Infinity;
    let granule = counted ? this.#granule ?? 0 : Math.max(least, page.granule - total);
    // Vorbis has no pre-skip. It cuts its start by placing the first frames before zero.
    if (this.firstGranule === undefined && granule < 0 && coding.overlaps) {
      [this.firstGranule, this.#framesToSkip] = [0, -granule];
    }
    this.firstGranule ??= granule;
    const trimmed = this.ended && page.granule >= granule;
    const lastGranule = trimmed ? page.granule : Infinity;
    const { startFrame } = this.place;
    const origin = this.firstGranule + coding.preSkip;
    const scale = scaleOf(this.place, coding);
    const placed = measured.map(({ data, frames }): StoredPacket => {
      const position = startFrame + (granule - origin) * scale;
      const keepFrom = Math.min(frames, this.#framesToSkip);
      const keepTo = Math.max(0, Math.min(frames, lastGranule - granule));
      this.#framesToSkip -= keepFrom;
      granule += frames;
      return { data, setup: coding.setup, position, keepFrom, keepTo };
    });
    this.#granule = page.granule < 0 ? granule : page.granule;
    const length = Math.max(0, Math.min(granule, lastGranule) - origin);
    this.endFrame = startFrame + Math.round(length * scale);
    return placed;
  }
}

function malformed(page: Page, { setup }: Coding): string {
  return `the Ogg page at byte ${page.offset} holds a malformed ${setup.codec} packet, which was ` +
    "skipped.";
}

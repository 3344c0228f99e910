import { AudioError } from "../../core/errors.ts";
import { checkBytes, checkNumber } from "../../core/checks.ts";
import { gapPackets, MAX_STREAM_BYTES, OPUS_RATE, packetFrames } from "../../codec/opus/packet.ts";
import { hasText } from "../../io/bytes.ts";
import type { Emit, Muxer } from "../muxer.ts";
import { buildOpusHead, buildOpusTags, type OpusHeader } from "../opus_header.ts";
import { checkTags, type Tag, type TagsInit } from "../tags/tag_list.ts";
import {
  CAPTURE,
  CONTINUED,
  FIRST,
  FULL_SEGMENT,
  HEADER_BYTES,
  LAST,
  MAX_SEGMENTS,
  sealPage,
} from "./page.ts";

/** Options of every stream that writes Ogg. */
export interface OggOptions {
  /** Written before the audio. */
  readonly tags?: TagsInit;
  /**
   * For live use: the most milliseconds that a packet waits for its page, by the audio and by the
   * clock, from 0 to 1,000. Without it a page is written when it holds a second.
   */
  readonly pageDelay?: number;
}

export interface OggSettings {
  readonly tags: readonly Tag[];
  readonly pageDelay?: number;
}

export function checkOggOptions({ tags, pageDelay }: OggOptions): OggSettings {
  if (pageDelay !== undefined) checkNumber("pageDelay", pageDelay, 0, 1000);
  return { tags: checkTags(tags), pageDelay };
}

/** The body starts here, so that the header can be put right before it whatever its length. */
const BODY_AT = HEADER_BYTES + MAX_SEGMENTS;

/** Puts Opus packets into the pages of one Ogg stream. */
export class OggMuxer implements Muxer<Uint8Array> {
  readonly #emit: Emit;
  readonly #header: OpusHeader;
  readonly #pageDelay?: number;
  readonly #serial = crypto.getRandomValues(new Uint32Array(1))[0] >>> 1;
  readonly #page = new Uint8Array(BODY_AT + MAX_SEGMENTS * FULL_SEGMENT);
  readonly #segments: number[] = [];
  #bodyBytes = 0;
  #flags = FIRST;
  #sequence = 0;
  #granule = 0;
  #flushedGranule = 0;
  #lastGranule = Infinity;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(header: OpusHeader, { tags, pageDelay }: OggSettings, emit: Emit) {
    this.#emit = emit;
    this.#header = header;
    this.#pageDelay = pageDelay;
    for (const packet of [buildOpusHead(header), buildOpusTags(tags)]) {
      this.#append(packet);
      this.#flush();
    }
  }

  /** Sets the exact length, which must be known before the packet that passes it is pushed. */
  endAt(frames: number): void {
    this.#lastGranule = this.#header.preSkip + frames;
  }

  push(packet: Uint8Array): void {
    const frames = this.#check(packet);
    if (this.#granule >= this.#lastGranule && this.#granule > 0) return;
    const pageFrames = (this.#pageDelay ?? 1000) * OPUS_RATE / 1000;
    // A full page waits for the next packet, since the last page must be marked as such.
    const fits = this.#segments.length + packet.length / FULL_SEGMENT < MAX_SEGMENTS;
    if (!fits || this.#granule + frames - this.#flushedGranule > pageFrames) this.#flush();
    this.#append(packet);
    this.#granule += frames;
    if (this.#granule >= this.#lastGranule) this.close();
    else if (this.#pageDelay === undefined) return;
    else if (this.#granule - this.#flushedGranule >= pageFrames) this.#flush();
    else this.#timer ??= setTimeout(() => this.#flush(), this.#pageDelay);
  }

  finish(): void {
    if (this.#segments.length === 0 || this.#granule < this.#header.preSkip) {
      // The last page needs a packet. These hold no sound, and the end trim takes them off again.
      this.#lastGranule = Math.max(this.#granule, this.#header.preSkip);
      const frames = 960 * (1 + Math.floor((this.#lastGranule - this.#granule) / 960));
      for (const packet of gapPackets(frames, undefined, this.#header.mapping.streams)) {
        this.#append(packet);
      }
      this.#granule += frames;
    }
    this.#flags |= LAST;
    this.#flush(Math.min(this.#granule, this.#lastGranule));
  }

  close(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #check(packet: Uint8Array): number {
    const frames = packetFrames(checkBytes("a packet", packet));
    const limit = MAX_STREAM_BYTES * this.#header.mapping.streams;
    if (hasText(packet, 0, CAPTURE)) {
      const message =
        "this is an Ogg container, not an Opus packet. Get its packets from openAudio.";
      throw new AudioError("unsupported", message);
    }
    if (frames > 0 && packet.length <= limit) return frames;
    throw new AudioError(
      "corrupt",
      `a chunk of ${packet.length} bytes is not an Opus packet. Write one packet to a chunk, ` +
        "with no framing around it.",
    );
  }

  #append(packet: Uint8Array): void {
    for (let offset = 0;;) {
      const room = (MAX_SEGMENTS - this.#segments.length) * FULL_SEGMENT;
      const piece = packet.subarray(offset, offset += room);
      this.#page.set(piece, BODY_AT + this.#bodyBytes);
      this.#bodyBytes += piece.length;
      for (let left = piece.length; left >= FULL_SEGMENT; left -= FULL_SEGMENT) {
        this.#segments.push(FULL_SEGMENT);
      }
      if (piece.length < room) return void this.#segments.push(piece.length % FULL_SEGMENT);
      this.#flush(this.#granule > this.#flushedGranule ? this.#granule : -1);
      if (room > 0) this.#flags = CONTINUED;
    }
  }

  #flush(granule = this.#granule): void {
    this.close();
    const count = this.#segments.length;
    if (count === 0) return;
    const page = this.#page.subarray(MAX_SEGMENTS - count, BODY_AT + this.#bodyBytes);
    page.set(this.#segments, HEADER_BYTES);
    const header = {
      flags: this.#flags,
      granule,
      serial: this.#serial,
      sequence: this.#sequence++,
    };
    sealPage(page, header, count);
    this.#segments.length = this.#bodyBytes = this.#flags = 0;
    this.#flushedGranule = this.#granule;
    this.#emit(page);
  }
}

/** Where the parts of an SRTP or SRTCP packet lie, and what is authenticated with them. */
import { Block } from "../../core/block.ts";
import { RTP_HEADER_BYTES, u32 } from "../rtp_packet.ts";
import type { PacketCipher, Place } from "./ciphers.ts";

/** RTCP's first header and its sender's SSRC are not encrypted. */
export const RTCP_HEADER_BYTES = 8;
/** The word that SRTCP adds: a flag that says "encrypted", and an index of 31 bits. */
const INDEX_BYTES = 4;
const ENCRYPTED = 2 ** 31;
const NOTHING = new Uint8Array(0);

/** With its contributing sources and its extension, none of which is encrypted. */
function rtpHeaderBytes(packet: Uint8Array): number {
  const fixed = RTP_HEADER_BYTES + 4 * (packet[0] & 0x0f);
  return packet[0] & 0x10 ? fixed + 4 + 4 * (packet[fixed + 2] << 8 | packet[fixed + 3]) : fixed;
}

/** Seals and opens single packets, and remembers none. Each result is lent until the next call. */
export class Framing {
  readonly #cipher: PacketCipher;
  readonly #packet = new Block();
  readonly #datagram = new Block();
  readonly #tag = new Block();
  readonly #word = new Uint8Array(4);

  constructor(cipher: PacketCipher) {
    this.#cipher = cipher;
  }

  sealRtp(plain: Uint8Array, place: Place): Uint8Array {
    const packet = this.#packet.copyOf(plain, 0, plain.length);
    const tag = this.#cipher.seal(packet, rtpHeaderBytes(packet), this.#rollover(place), place);
    return this.#assemble(packet, tag, packet.length, 0);
  }

  openRtp(datagram: Uint8Array, place: Place): Uint8Array | null {
    const length = datagram.length - this.#cipher.tagBytes;
    const clear = rtpHeaderBytes(datagram);
    if (clear > length) return null;
    return this.#open(datagram, length, clear, length, this.#rollover(place), place);
  }

  sealRtcp(plain: Uint8Array, place: Place): Uint8Array {
    const { isAead, tagBytes } = this.#cipher;
    const packet = this.#packet.copyOf(plain, 0, plain.length);
    const word = this.#toWord(ENCRYPTED + place.index);
    const tag = this.#cipher.seal(packet, RTCP_HEADER_BYTES, word, place);
    const tagAt = packet.length + (isAead ? 0 : INDEX_BYTES);
    const datagram = this.#assemble(packet, tag, tagAt, INDEX_BYTES);
    datagram.set(word, packet.length + (isAead ? tagBytes : 0));
    return datagram;
  }

  /** The index that an SRTCP datagram claims to have. */
  rtcpIndex(datagram: Uint8Array): number {
    return this.#rtcpWord(datagram) % ENCRYPTED;
  }

  openRtcp(datagram: Uint8Array, place: Place): Uint8Array | null {
    const length = datagram.length - this.#cipher.tagBytes - INDEX_BYTES;
    if (length < RTCP_HEADER_BYTES) return null;
    const word = this.#rtcpWord(datagram);
    // A sender may leave its reports readable. They are authenticated all the same.
    const clear = word >= ENCRYPTED ? RTCP_HEADER_BYTES : length;
    const tagAt = length + (this.#cipher.isAead ? 0 : INDEX_BYTES);
    return this.#open(datagram, length, clear, tagAt, this.#toWord(word), place);
  }

  #rtcpWord(datagram: Uint8Array): number {
    const { isAead, tagBytes } = this.#cipher;
    return u32(datagram, datagram.length - INDEX_BYTES - (isAead ? 0 : tagBytes));
  }

  #assemble(packet: Uint8Array, tag: Uint8Array, tagAt: number, spareBytes: number): Uint8Array {
    const { tagBytes } = this.#cipher;
    const datagram = this.#datagram.firstBytes(packet.length + tagBytes + spareBytes);
    datagram.set(packet);
    for (let at = 0; at < tagBytes; at++) datagram[tagAt + at] = tag[at];
    return datagram;
  }

  #open(
    datagram: Uint8Array,
    length: number,
    clear: number,
    tagAt: number,
    extra: Uint8Array,
    place: Place,
  ): Uint8Array | null {
    const packet = this.#packet.copyOf(datagram, 0, length);
    const tag = this.#tag.copyOf(datagram, tagAt, this.#cipher.tagBytes);
    return this.#cipher.open(packet, clear, extra, place, tag) ? packet : null;
  }

  #rollover({ index }: Place): Uint8Array {
    return this.#cipher.isAead ? NOTHING : this.#toWord(Math.floor(index / 65536));
  }

  #toWord(value: number): Uint8Array {
    for (let at = 0; at < 4; at++) this.#word[at] = value >>> 24 - 8 * at;
    return this.#word;
  }
}

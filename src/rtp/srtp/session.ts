/** SRTP and SRTCP (RFC 3711, RFC 7714) as a stage between RTP and a socket. */
import { AudioError } from "../../core/errors.ts";
import { isRtcp, RTP_HEADER_BYTES, u32 } from "../rtp_packet.ts";
import { createCipher, type Place } from "./ciphers.ts";
import { Framing, RTCP_HEADER_BYTES } from "./framing.ts";
import { ReplayWindow } from "./replay_window.ts";

/** What became of the datagrams that came to an `srtp://` port, RTCP included. */
export interface SrtpStats {
  /** They were made with the key, and were new. */
  readonly accepted: number;
  /** They were made with another key or none, were changed on the way, or were forged. */
  readonly rejected: number;
  /** They had come before, were over 2,048 packets late, or were our own, sent back. */
  readonly replayed: number;
}

/** Only authentic packets make a stream. Past this many, the one that began first is forgotten. */
const MAX_STREAMS = 4096;
/** Senders whose rollover counter is being searched for. Anyone can add one, so they are few. */
const MAX_SEARCHES = 64;
/** A known stream is searched after this many refusals in a row. Fewer are ordinary duplicates. */
const REFUSALS_BEFORE_SEARCH = 8;
/** Each guess costs one check of a tag, which a flood of forgeries would multiply. */
const GUESSES_PER_PACKET = 4;
/** That is two months of 20 ms packets. After it the search starts again. */
const MAX_GUESS = 4096;
const SEQUENCES = 65536;

function remember<Value>(
  map: Map<number, Value>,
  limit: number,
  ssrc: number,
  value: Value,
): Value {
  if (map.size >= limit && !map.has(ssrc)) map.delete(map.keys().next().value!);
  map.set(ssrc, value);
  return value;
}

/** What RTP and RTCP each have of their own. */
class Protocol {
  readonly framing: Framing;
  readonly sent = new Map<number, ReplayWindow>();
  readonly received = new Map<number, ReplayWindow>();

  constructor(key: Uint8Array, name: "rtp" | "rtcp") {
    this.framing = new Framing(createCipher(key, name));
  }
}

/**
 * Both directions of one end, under one key. They never share a keystream, because that depends on
 * the SSRC. RTP and RTCP are told apart by their second byte. Results are lent until the next call.
 */
export class SrtpSession {
  readonly #rtp: Protocol;
  readonly #rtcp: Protocol;
  readonly #stats = { accepted: 0, rejected: 0, replayed: 0 };
  /** By SSRC, how many RTP packets in a row were refused. */
  readonly #refusals = new Map<number, number>();
  readonly #place: Place = { ssrc: 0, index: 0 };

  /** `key` is what `checkKey` gives. */
  constructor(key: Uint8Array) {
    this.#rtp = new Protocol(key, "rtp");
    this.#rtcp = new Protocol(key, "rtcp");
  }

  get stats(): SrtpStats {
    return this.#stats;
  }

  /** Throws `invalid-state` rather than encrypt two packets with one keystream. */
  protect(packet: Uint8Array): Uint8Array {
    const control = isRtcp(packet);
    const { sent, framing } = control ? this.#rtcp : this.#rtp;
    const place = this.#place;
    place.ssrc = u32(packet, control ? 4 : 8);
    const window = sent.get(place.ssrc) ?? remember(sent, Infinity, place.ssrc, new ReplayWindow());
    place.index = control ? window.highest + 1 : window.indexOf(packet[2] << 8 | packet[3]);
    if (!window.isFresh(place.index)) {
      throw new AudioError("invalid-state", "SRTP cannot send one sequence number twice.");
    }
    window.use(place.index);
    return control ? framing.sealRtcp(packet, place) : framing.sealRtp(packet, place);
  }

  /** The packet in a datagram from anywhere, or `null` if it is refused. */
  unprotect(datagram: Uint8Array): Uint8Array | null {
    const control = isRtcp(datagram);
    const headerBytes = control ? RTCP_HEADER_BYTES : RTP_HEADER_BYTES;
    if (datagram.length <= headerBytes || datagram[0] >> 6 !== 2) return this.#refuse("rejected");
    const { sent, received, framing } = control ? this.#rtcp : this.#rtp;
    const place = this.#place;
    const ssrc = place.ssrc = u32(datagram, headerBytes - 4);
    // Both directions have one key, so what we sent would pass if somebody sent it back.
    if (sent.has(ssrc)) return this.#refuse("replayed");

    const window = received.get(ssrc);
    const sequence = datagram[2] << 8 | datagram[3];
    place.index = control ? framing.rtcpIndex(datagram) : window?.indexOf(sequence) ?? sequence;
    const isFresh = window?.isFresh(place.index) ?? true;
    let packet: Uint8Array | null = null;
    if (isFresh) {
      packet = control ? framing.openRtcp(datagram, place) : framing.openRtp(datagram, place);
    }
    if (!control) packet ??= this.#searchRollover(datagram, window);
    if (!packet) return this.#refuse(isFresh ? "rejected" : "replayed");

    if (!control) this.#refusals.delete(ssrc);
    (window ?? remember(received, MAX_STREAMS, ssrc, new ReplayWindow())).use(place.index);
    this.#stats.accepted++;
    return packet;
  }

  /**
   * No packet carries its rollover counter. A receiver that starts after the sender's sequence
   * number has wrapped, or that misses half a wrap, would refuse that sender for good. So each
   * refused packet tries a few more counters. All lie ahead of the window, so no replay passes.
   */
  #searchRollover(datagram: Uint8Array, window: ReplayWindow | undefined): Uint8Array | null {
    const place = this.#place;
    const refusals = this.#refusals.get(place.ssrc) ?? 0;
    remember(this.#refusals, MAX_SEARCHES, place.ssrc, refusals + 1);
    const round = refusals - (window ? REFUSALS_BEFORE_SEARCH : 0);
    if (round < 0) return null;
    place.index += round * GUESSES_PER_PACKET % MAX_GUESS * SEQUENCES;
    for (let guess = 0; guess < GUESSES_PER_PACKET; guess++) {
      place.index += SEQUENCES;
      const packet = this.#rtp.framing.openRtp(datagram, place);
      if (packet) return packet;
    }
    return null;
  }

  #refuse(reason: "rejected" | "replayed"): null {
    this.#stats[reason]++;
    return null;
  }
}

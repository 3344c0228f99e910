import { checkInteger } from "../core/checks.ts";
import { MAX_PACKET_BYTES, type PacketPosition } from "../jitter/packet_queue.ts";
import { COUNTERS, emptyStats, GAUGES, type StreamStats } from "../jitter/stats.ts";
import type { RtpStats } from "./stats.ts";
import { OpusEvidence } from "./opus_evidence.ts";
import {
  emptyHeader,
  isRtcp,
  MAX_PAYLOAD_TYPE,
  MIN_PAYLOAD_TYPE,
  parseRtp,
  type RtpHeader,
} from "./rtp_packet.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";

/** Which senders on a port are listened to. */
export interface SpeakerOptions {
  /** The only payload type to take, 96 to 127. By default, each sender's first of those. */
  readonly payloadType?: number;
  /** The most senders at once: 1 to 4,096, and 256 by default. */
  readonly maxSpeakers?: number;
}

export const SPEAKER_OPTIONS = ["payloadType", "maxSpeakers"] as const;

/** A sender that is silent for this long is forgotten. */
export const EXPIRY_MS = 10_000;
/** With no room for a newcomer, this is silence enough. */
const EVICTION_MS = 1000;
/** Senders of which one packet has been seen. The oldest makes way. */
const MAX_CANDIDATES = 1024;
/** How near in number and in time a sender's second packet must be to its first. */
const CONFIRM_PACKETS = 16;
const CONFIRM_TICKS = 3000 * TICKS_PER_MS;
/** After this much silence, a sender may come back with another payload type. */
const RESTART_MS = 200;
/** RFC 4733's key presses share their sender's SSRC, and may pass for Opus. */
const TELEPHONE_EVENT_BYTES = 4;

export const checkPayloadType = (type: number): number =>
  checkInteger("payloadType", type, MIN_PAYLOAD_TYPE, MAX_PAYLOAD_TYPE);

export function checkSpeakerOptions({ payloadType, maxSpeakers }: SpeakerOptions): SpeakerOptions {
  if (payloadType !== undefined) checkPayloadType(payloadType);
  return { payloadType, maxSpeakers: checkInteger("maxSpeakers", maxSpeakers ?? 256, 1, 4096) };
}

export interface SpeakerStream {
  readonly stats: StreamStats;
  push(packet: Uint8Array, arrivalTime: number, position: PacketPosition): void;
}

export interface Speaker<Stream> {
  readonly ssrc: number;
  readonly stream: Stream;
  readonly payloadType: number;
  readonly evidence: OpusEvidence;
  lastArrival: number;
}

interface Candidate extends RtpHeader {
  readonly payload: Uint8Array;
  readonly arrival: number;
  readonly evidence: OpusEvidence;
}

/**
 * Sorts the datagrams of one port by sender. Random bytes pass for RTP now and then, so as RFC 3550
 * advises, a sender counts from its second packet; the first is kept for it.
 */
export class RtpSpeakers<Stream extends SpeakerStream> {
  readonly active: Map<number, Speaker<Stream>> = new Map();

  readonly #candidates = new Map<number, Candidate>();
  readonly #header = emptyHeader();
  /** The counts of senders that are gone, and of datagrams that were nobody's. */
  readonly #rest = emptyStats();
  #rtcp = 0;
  readonly #options: SpeakerOptions;
  readonly #open: (ssrc: number, arrival: number) => Stream;
  readonly #close: (stream: Stream) => void;

  constructor(
    options: SpeakerOptions,
    open: (ssrc: number, arrival: number) => Stream,
    close: (stream: Stream) => void,
  ) {
    this.#options = checkSpeakerOptions(options);
    this.#open = open;
    this.#close = close;
  }

  get stats(): RtpStats {
    const speakers = Array.from(this.active, ([ssrc, { stream }]) => ({ ssrc, ...stream.stats }));
    const total = { ...this.#rest, rtcp: this.#rtcp, speakers };
    total.ignored += this.#candidates.size;
    for (const speaker of speakers) {
      for (const name of COUNTERS) total[name] += speaker[name];
      for (const name of GAUGES) {
        if (Math.abs(speaker[name]) > Math.abs(total[name])) total[name] = speaker[name];
      }
    }
    return total;
  }

  push(datagram: Uint8Array, arrival: number): void {
    if (isRtcp(datagram)) this.#rtcp++;
    else if (!this.#route(datagram, arrival)) this.#rest.ignored++;
  }

  /** Forgets the senders that have sent nothing since `time`. */
  expire(time: number): void {
    for (const speaker of this.active.values()) {
      if (speaker.lastArrival >= time) continue;
      this.#close(speaker.stream);
      this.active.delete(speaker.ssrc);
      const { stats } = speaker.stream;
      for (const name of COUNTERS) this.#rest[name] += stats[name];
    }
  }

  #route(datagram: Uint8Array, arrival: number): boolean {
    const header = this.#header;
    const payload = parseRtp(datagram, header);
    if (!payload) return false;
    let speaker = this.active.get(header.ssrc);
    if (speaker?.payloadType === header.payloadType) {
      speaker.evidence.weigh(header, payload);
      if (speaker.evidence.foreign) return false;
    } else {
      const admitted = this.#admit(payload, arrival, speaker);
      if (typeof admitted === "boolean") return admitted;
      speaker = admitted;
    }
    speaker.lastArrival = arrival;
    speaker.stream.push(payload, arrival, header);
    return true;
  }

  /**
   * The new speaker, or else whether the packet was kept as a sender's first. `known` has the same
   * SSRC and another payload type: if it has fallen silent, this is its restart.
   */
  #admit(payload: Uint8Array, arrival: number, known?: Speaker<Stream>): Speaker<Stream> | boolean {
    const header = this.#header;
    const { ssrc, payloadType } = header;
    const wanted = this.#options.payloadType ?? Math.max(payloadType, MIN_PAYLOAD_TYPE);
    if (payloadType !== wanted || payload.length === 0) return false;
    if (payload.length > MAX_PACKET_BYTES) return false;
    if (known && payload.length === TELEPHONE_EVENT_BYTES) return false;

    const candidates = this.#candidates;
    const first = candidates.get(ssrc);
    const recent = first?.payloadType === payloadType && arrival - first.arrival < EXPIRY_MS;
    const evidence = recent ? first.evidence : new OpusEvidence();
    evidence.weigh(header, payload);
    const confirmed = recent && evidence.convincing && follows(header, first);
    if (
      confirmed &&
      (known ? first.arrival - known.lastArrival >= RESTART_MS : this.#makeRoom(arrival))
    ) {
      const stream = known?.stream ?? this.#open(ssrc, first.arrival);
      const speaker = { ssrc, stream, payloadType, evidence, lastArrival: arrival };
      this.active.set(ssrc, speaker);
      candidates.delete(ssrc);
      stream.push(first.payload, first.arrival, first);
      return speaker;
    }
    if (first || candidates.size === MAX_CANDIDATES) {
      candidates.delete(first ? ssrc : candidates.keys().next().value!);
      const again = first?.sequence === header.sequence && first.timestamp === header.timestamp;
      this.#rest[again ? "duplicate" : "ignored"]++;
    }
    // The constructor copies, which `slice` does not if the datagram is a Node Buffer.
    candidates.set(ssrc, { ...header, payload: new Uint8Array(payload), arrival, evidence });
    return true;
  }

  #makeRoom(now: number): boolean {
    if (this.active.size === this.#options.maxSpeakers) this.expire(now - EVICTION_MS);
    return this.active.size < this.#options.maxSpeakers!;
  }
}

/** Whether two packets, in either order, are plausible neighbours in one stream. */
function follows(a: RtpHeader, b: RtpHeader): boolean {
  const packets = (a.sequence - b.sequence) << 16 >> 16;
  const ticks = (a.timestamp - b.timestamp) | 0;
  return packets * ticks > 0 &&
    Math.abs(packets) <= CONFIRM_PACKETS && Math.abs(ticks) <= CONFIRM_TICKS;
}

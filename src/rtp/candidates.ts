import { OPUS } from "../jitter/live_codec.ts";
import type { StreamStats } from "../jitter/stats.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";
import { OpusEvidence } from "./opus_evidence.ts";
import { codecOf } from "./payload_types.ts";
import type { RtpHeader } from "./rtp_packet.ts";

/** Senders of which one packet has been seen. The oldest makes way. */
const MAX_CANDIDATES = 1024;
/** A sender may have streams of other kinds beside its audio. So many types are weighed at once. */
const MAX_TYPES = 3;
/** So many of a sender's other packets are remembered, so that they do not count as lost. */
const MAX_OTHERS = 64;
/** How near in number and in time a sender's second packet must be to its first. */
const CONFIRM_PACKETS = 16;
const CONFIRM_TICKS = 3000 * TICKS_PER_MS;
const CONFIRM_MS = 10_000;

/** The packet that is kept for a sender until a second one confirms it. */
export interface FirstPacket extends RtpHeader {
  readonly payload: Uint8Array;
  readonly arrival: number;
  /** Of a dynamic payload type. */
  readonly evidence: OpusEvidence | undefined;
  /** The sequence numbers of the packets of other kinds that have come since. */
  readonly others: number[];
}

/**
 * Streams that are not heard yet. Random bytes pass for RTP now and then, so as RFC 3550 advises, a
 * stream counts from its second packet; the first is kept for it, and is `ignored` until then.
 */
export class Candidates {
  readonly #senders = new Map<number, FirstPacket[]>();
  readonly #stats: StreamStats;

  constructor(stats: StreamStats) {
    this.#stats = stats;
  }

  /**
   * Takes a packet that may be audio. Returns its stream's first if this one confirms that and
   * `isWelcome` agrees. Otherwise this one is kept as the first.
   */
  offer(
    header: RtpHeader,
    payload: Uint8Array,
    arrival: number,
    isWelcome: (first: FirstPacket) => boolean,
  ): FirstPacket | undefined {
    const senders = this.#senders;
    const firsts = senders.get(header.ssrc) ?? [];
    const first = firsts.find(({ payloadType }) => payloadType === header.payloadType);
    const isRecent = first !== undefined && arrival - first.arrival < CONFIRM_MS;
    const isOpus = codecOf(header.payloadType) === OPUS;
    const evidence = isRecent ? first.evidence : isOpus ? new OpusEvidence() : undefined;
    evidence?.weigh(header, payload, arrival);
    senders.delete(header.ssrc);
    if (isRecent && (evidence?.convincing ?? true) && follows(header, first) && isWelcome(first)) {
      this.#stats.ignored--;
      return first;
    }

    const isCopy = first?.sequence === header.sequence && first.timestamp === header.timestamp;
    this.#stats[isCopy ? "duplicate" : "ignored"]++;
    const kept = firsts.filter((other) => other !== first).slice(1 - MAX_TYPES);
    if (senders.size === MAX_CANDIDATES) senders.delete(senders.keys().next().value!);
    senders.set(header.ssrc, kept);
    this.skip(header);
    // The constructor copies, which `slice` does not if the datagram is a Node Buffer.
    kept.push({ ...header, payload: new Uint8Array(payload), arrival, evidence, others: [] });
  }

  /** Takes a packet of another kind than those that are kept for its sender. */
  skip({ ssrc, sequence }: RtpHeader): void {
    for (const { others, evidence } of this.#senders.get(ssrc) ?? []) {
      if (others.length < MAX_OTHERS) others.push(sequence);
      evidence?.skip(sequence);
    }
  }

  forget(ssrc: number): void {
    this.#senders.delete(ssrc);
  }
}

/** Whether two packets, in either order, are plausible neighbours in one stream. */
function follows(second: RtpHeader, first: FirstPacket): boolean {
  const packets = (second.sequence - first.sequence) << 16 >> 16;
  const ticks = (second.timestamp - first.timestamp) | 0;
  // The packets of one video frame share a timestamp too, but they do not come at audio's pace.
  const standsStill = ticks === 0 && packets > 0 && (first.evidence?.paced ?? true);
  return (packets * ticks > 0 || standsStill) &&
    Math.abs(packets) <= CONFIRM_PACKETS + first.others.length && Math.abs(ticks) <= CONFIRM_TICKS;
}

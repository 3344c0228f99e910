import type { StreamStats } from "../jitter/stats.ts";

/** The statistics of one port: counts are totals, and the other figures are the worst sender's. */
export interface RtpStats extends StreamStats {
  /** RTCP datagrams, which are recognised and left out of the audio. */
  rtcp: number;
  /** Each sender that has not expired. */
  speakers: (StreamStats & { ssrc: number })[];
}

/** What a reception report says of one sender (RFC 3550, section 6.4.1). */
export interface Reception {
  ssrc: number;
  payloadType: number;
  /** The highest sequence number, with the times that it has wrapped in the upper 16 bits. */
  highestSequence: number;
  /** Packets since the first, with audio or without, and how many of those have not come. */
  expected: number;
  lost: number;
  /** The interarrival jitter, in counts of the codec's clock. */
  jitter: number;
}

/** What an RTP sender has done. */
export interface SenderStats {
  /** The number that names this sender in its packets. */
  ssrc: number;
  /** Datagrams that the system took. */
  sent: number;
  /** Datagrams that it refused, as it does while a network is down. */
  failed: number;
  /** The size of those sent, with their RTP headers. */
  bytes: number;
  /** Milliseconds of sound encoded and sent. */
  duration: number;
}

import type { OpusBackend } from "../codec/opus/codec.ts";
import { emptyStats } from "../jitter/stats.ts";
import { parseRtcp } from "../rtp/rtcp/rtcp_packet.ts";
import { RtcpSession } from "../rtp/rtcp/rtcp_session.ts";
import { isRtcp } from "../rtp/rtp_packet.ts";
import type { RtpSource } from "../rtp/rtp_source.ts";
import { type FeedbackStats, SendChain, type StreamSpec } from "../rtp/send_chain.ts";
import type { RtpStats, SenderStats } from "../rtp/stats.ts";

/**
 * What a session has received and sent. The figures of a direction that is not used stay 0. A
 * forged or replayed packet is dropped by the library that decrypts, and is not counted.
 */
export interface WebRtcStats extends RtpStats, Omit<SenderStats, "failed">, FeedbackStats {
  /** In milliseconds, as RTCP last measured it. `null` before that. */
  roundTripTime: number | null;
}

/** What was agreed with the other side, in a form that can go to a Worker. */
export interface LegSpec {
  readonly ssrc: number;
  readonly cname: string;
  /** Left out if they want none of our sound. */
  readonly stream?: StreamSpec;
}

/** A jitter buffer or a recorder. */
export type Destination = Pick<RtpSource, "push" | "stats" | "reception" | "keepAlive">;

/** One stream is agreed, but a server may change its SSRC. Each one more costs a decoder. */
export const SPEAKERS = { maxSpeakers: 4 } as const;
/** How often `poll` wants to be called, in milliseconds. */
export const POLL_MS = 100;

export function idleStats(ssrc: number): WebRtcStats {
  const feedback = { reportedLoss: null, reportedJitter: null, bitrate: 0, fec: false };
  const sending = { ssrc, sent: 0, bytes: 0, duration: 0 };
  return { ...emptyStats(), rtcp: 0, speakers: [], ...sending, ...feedback, roundTripTime: null };
}

/** The RTP and RTCP of both directions of one connection. It has no socket or clock. */
export class Leg implements Disposable {
  readonly #ssrc: number;
  readonly #chain: SendChain | undefined;
  readonly #destination: Destination | undefined;
  readonly #reports: RtcpSession;
  readonly #transmit: (datagram: Uint8Array) => void;
  readonly #counts = { sent: 0, bytes: 0, rtcp: 0 };

  /** A datagram is lent to `transmit` until that returns. */
  constructor(
    backend: OpusBackend,
    { ssrc, cname, stream }: LegSpec,
    destination: Destination | undefined,
    transmit: (datagram: Uint8Array) => void,
    now: number,
  ) {
    this.#ssrc = ssrc;
    this.#destination = destination;
    this.#transmit = transmit;
    this.#chain = stream && new SendChain(backend, { ...stream, ssrc }, (datagram) => {
      this.#counts.sent++;
      this.#counts.bytes += datagram.length;
      this.#reports.countSound(datagram.length);
      transmit(datagram);
    });
    this.#reports = new RtcpSession({
      ssrc,
      cname,
      epoch: Date.now() - now,
      stream: this.#chain,
      reception: () => destination?.reception() ?? [],
    });
  }

  get stats(): WebRtcStats {
    const chain = this.#chain;
    return {
      ...idleStats(this.#ssrc),
      ...this.#destination?.stats,
      ...this.#counts,
      ...chain && { duration: chain.duration, ...chain.feedback },
      roundTripTime: this.#reports.roundTripTime,
    };
  }

  /** Sends live sound, which ends at `now`. */
  say(pcm: Uint8Array, now: number): void {
    this.#chain?.push(pcm, now);
  }

  receive(datagram: Uint8Array, now: number): void {
    if (!isRtcp(datagram)) {
      this.#reports.countSound(datagram.length);
      return this.#destination?.push(datagram, now);
    }
    this.#counts.rtcp++;
    const report = parseRtcp(datagram);
    if (!report) return;
    this.#reports.receive(report, now);
    for (const { ssrc } of report.times) this.#destination?.keepAlive(ssrc, now);
  }

  poll(now: number): void {
    const report = this.#reports.poll(now);
    if (report) this.#transmit(report);
  }

  [Symbol.dispose](): void {
    this.#chain?.[Symbol.dispose]();
  }
}

import type { ReceivedRtcp } from "../rtp/rtcp/rtcp_packet.ts";
import { randomCname } from "../rtp/rtcp/rtcp_session.ts";
import { randomSsrc } from "../rtp/rtp_stamper.ts";
import type { Reception } from "../rtp/stats.ts";
import { type Channel, signedSsrc } from "./channel.ts";
import type { RtcpMode } from "./connection.ts";
import type { Link } from "./link.ts";
import { Reporter } from "./reporter.ts";
import type { Endpoint } from "./udp.ts";

/** What plays or records the senders of a port. */
export interface Senders {
  hears(ssrc: number): boolean;
  reception(): readonly Reception[];
  keepAlive(ssrc: number, now: number): void;
  leave(ssrc: number, now: number): void;
}

interface Entry {
  readonly reporter: Reporter;
  /** Since the last report. Without this, reports would go on to a port that has been given up. */
  sentAnything: boolean;
  /** Whether the address is looked at again, which is done once for each report. */
  mayHaveMoved: boolean;
}

/** A receiver's RTCP. Its senders do not hear each other, so each has a session of its own. */
export class ReceiverReports {
  /** The longest among the senders that are there, or else the last that was known. */
  roundTripTime: number | null = null;

  readonly #channel: Channel;
  readonly #senders: Senders;
  readonly #mode: RtcpMode;
  readonly #identity = { ssrc: randomSsrc(), cname: randomCname() };
  /** By `signedSsrc`. */
  readonly #entries = new Map<number, Entry>();
  /** Fetched once in a `poll`, however many reports are due. */
  #reception: readonly Reception[] | undefined;

  constructor(channel: Channel, senders: Senders, mode: RtcpMode) {
    this.#channel = channel;
    this.#senders = senders;
    this.#mode = mode;
  }

  /** Takes note of a datagram that `senders` has had. */
  noteRtp(datagram: Uint8Array, link: Link, now: number): void {
    const signed = signedSsrc(datagram);
    const entry = this.#entries.get(signed) ?? this.#admit(signed >>> 0, link, now);
    if (!entry) return;
    if (entry.mayHaveMoved) entry.reporter.peer = link.sender();
    entry.mayHaveMoved = false;
    entry.sentAnything = true;
    entry.reporter.session.countSound(datagram.length);
  }

  take(report: ReceivedRtcp, from: Endpoint, now: number): void {
    const entry = this.#entries.get(report.ssrc | 0);
    if (entry?.reporter.peer.host === from.host) {
      this.#senders.keepAlive(report.ssrc, now);
      entry.sentAnything = true;
      entry.reporter.take(report, from, now);
      const times = Array.from(this.#entries.values(), (each) => each.reporter.session)
        .flatMap(({ roundTripTime }) => roundTripTime ?? []);
      if (times.length > 0) this.roundTripTime = Math.max(...times);
    }
    for (const ssrc of report.leaving) {
      if (this.#entries.get(ssrc | 0)?.reporter.peer.host !== from.host) continue;
      this.#entries.delete(ssrc | 0);
      this.#senders.leave(ssrc, now);
    }
  }

  poll(now: number): void {
    this.#reception = undefined;
    for (const [signed, entry] of this.#entries) {
      if (!this.#senders.hears(signed >>> 0)) this.#entries.delete(signed);
      else if (entry.sentAnything && entry.reporter.poll(now)) {
        entry.sentAnything = false;
        entry.mayHaveMoved = true;
      }
    }
  }

  sayBye(now: number): void {
    this.#reception = undefined;
    for (const { reporter } of this.#entries.values()) reporter.sayBye(now);
  }

  #admit(ssrc: number, link: Link, now: number): Entry | undefined {
    if (this.#mode === "off" || !this.#senders.hears(ssrc)) return undefined;
    const reception = () =>
      (this.#reception ??= this.#senders.reception()).filter((stream) => stream.ssrc === ssrc);
    const options = { ...this.#identity, mode: this.#mode, reception };
    const reporter = new Reporter(this.#channel, link.sender(), now, options);
    const entry = { reporter, sentAnything: true, mayHaveMoved: false };
    this.#entries.set(ssrc | 0, entry);
    return entry;
  }
}

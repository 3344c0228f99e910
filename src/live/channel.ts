/** A task's sockets for RTP and RTCP, with the encryption of both. */
import { AudioError } from "../core/errors.ts";
import type { Engine } from "../engine/engine.ts";
import { parseRtcp, type ReceivedRtcp } from "../rtp/rtcp/rtcp_packet.ts";
import { isRtcp } from "../rtp/rtp_packet.ts";
import type { SrtpSession } from "../rtp/srtp/session.ts";
import type { ChannelSpec, ConnectionStats } from "./connection.ts";
import { type Link, openLink, type SentCallback } from "./link.ts";
import { type Endpoint, resolveHost } from "./udp.ts";

/** Half a second of packets. A stray datagram or two says nothing of the key. */
const REJECTIONS_BEFORE_WARNING = 25;
/** How often the system is asked for a free port, until the one above it is free too. */
const PAIR_TRIES = 20;

/** Signed, because V8 would allocate a number above 2³¹ for each packet. `>>> 0` gives the usual. */
export function signedSsrc(packet: Uint8Array): number {
  return packet[8] << 24 | packet[9] << 16 | packet[10] << 8 | packet[11];
}

/** All are called within a turn. What they get is lent until they return. */
export interface ChannelListener {
  /** Whether to look at a datagram at all. By default each one is. */
  accepts?(link: Link, isControl: boolean): boolean;
  rtp?(datagram: Uint8Array, link: Link): void;
  rtcp(report: ReceivedRtcp, from: Endpoint): void;
  warn?(message: string): void;
}

export class Channel implements AsyncDisposable {
  readonly #listener: ChannelListener;
  readonly #srtp: SrtpSession | undefined;
  readonly #counts = { rtcp: 0, rtcpSent: 0, rtcpMalformed: 0 };
  #link!: Link;
  /** The same as `#link`, unless RTCP has the next port. */
  #controlLink!: Link;
  #warned = false;

  /** Nothing comes to `listener` before this has resolved. */
  static async open(
    engine: Engine,
    on: Endpoint,
    { rtcp, key }: ChannelSpec,
    listener: ChannelListener,
  ): Promise<Channel> {
    const local = { ...on, host: await resolveHost(on.host) };
    const srtp = key && new (await import("../rtp/srtp/session.ts")).SrtpSession(key);
    const channel = new Channel(listener, srtp);
    const take = (datagram: Uint8Array, link: Link) => channel.#take(datagram, link);
    const open = (port: number) => openLink(engine, { ...local, port }, take);
    const links = rtcp === "next-port"
      ? await openPair(local.port, open)
      : [await open(local.port)];
    [channel.#link, channel.#controlLink] = [links[0], links.at(-1)!];
    return channel;
  }

  private constructor(listener: ChannelListener, srtp: SrtpSession | undefined) {
    this.#listener = listener;
    this.#srtp = srtp;
  }

  get port(): number {
    return this.#link.port;
  }

  get stats(): Omit<ConnectionStats, "roundTripTime"> {
    return { ...this.#counts, ...this.#srtp && { srtp: this.#srtp.stats } };
  }

  sendRtp(packet: Uint8Array, to: Endpoint, done: SentCallback): void {
    this.#link.send(this.#srtp?.protect(packet) ?? packet, to, done);
  }

  /** A report that the system refuses is simply missing: the sound tells of a broken network. */
  sendRtcp(packet: Uint8Array, to: Endpoint): void {
    this.#controlLink.send(this.#srtp?.protect(packet) ?? packet, to, (error) => {
      if (!error) this.#counts.rtcpSent++;
    });
  }

  async [Symbol.asyncDispose](): Promise<void> {
    for (const link of new Set([this.#link, this.#controlLink])) await link[Symbol.asyncDispose]();
    this.#warnOfKey(1);
  }

  #take(datagram: Uint8Array, link: Link): void {
    if (!this.#controlLink) return;
    const listener = this.#listener;
    // Whatever comes to a port for RTCP alone is RTCP, or else malformed.
    const isControl = link !== this.#link || isRtcp(datagram);
    if (listener.accepts?.(link, isControl) === false) return;
    const packet = this.#srtp ? this.#srtp.unprotect(datagram) : datagram;
    if (!packet) return this.#warnOfKey(REJECTIONS_BEFORE_WARNING);
    if (!isControl) return listener.rtp?.(packet, link);
    this.#counts.rtcp++;
    const report = parseRtcp(packet);
    if (report) listener.rtcp(report, link.sender());
    else this.#counts.rtcpMalformed++;
  }

  #warnOfKey(leastRejections: number): void {
    if (!this.#srtp || this.#warned) return;
    const { accepted, rejected } = this.#srtp.stats;
    if (accepted > 0 || rejected < leastRejections) return;
    this.#warned = true;
    this.#listener.warn?.(
      `${rejected} datagram${rejected > 1 ? "s" : ""} came, and none passed SRTP's check. ` +
        "The key is the likely cause: both ends need srtp:// and the same key.",
    );
  }
}

/** `port` and the one above it. For port 0 that is an even one, as RFC 3550 asks. */
async function openPair(port: number, open: (port: number) => Promise<Link>): Promise<Link[]> {
  for (let tries = 1;; tries++) {
    const mayRetry = port === 0 && tries < PAIR_TRIES;
    const first = await open(port);
    // An odd one serves as the upper of the two.
    const isUpper = port === 0 && first.port % 2 === 1;
    try {
      return isUpper ? [await open(first.port - 1), first] : [first, await open(first.port + 1)];
    } catch (error) {
      await first[Symbol.asyncDispose]();
      if (!(mayRetry && error instanceof AudioError && error.code === "network")) throw error;
    }
  }
}

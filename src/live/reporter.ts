/** RTCP over a channel: where one peer's reports go, and when. */
import type { Engine } from "../engine/engine.ts";
import type { ReceivedRtcp } from "../rtp/rtcp/rtcp_packet.ts";
import { RtcpSession, type RtcpSessionOptions } from "../rtp/rtcp/rtcp_session.ts";
import type { Channel } from "./channel.ts";
import type { RtcpMode } from "./connection.ts";
import { type Endpoint, mayBeFrom, mayReach } from "./udp.ts";

/** How often the sessions are asked for a report, in milliseconds. */
const POLL_MS = 50;

/**
 * Calls `poll` in turns that the engine takes anyway, which it does ten times a second at the
 * least. A report is never so urgent as to be worth a wake-up of its own.
 */
export function pollReports(engine: Engine, poll: (now: number) => void): () => void {
  let due = 0;
  return engine.add("reports", {
    turn(now) {
      if (now >= due) {
        due = now + POLL_MS;
        poll(now);
      }
      return Infinity;
    },
  });
}

export interface ReporterOptions extends Omit<RtcpSessionOptions, "epoch"> {
  readonly mode: RtcpMode;
  /**
   * In mode `"auto"`, sends nothing until the peer has. Its port may be a plain socket that takes
   * every datagram for sound, and the next port may be somebody else's.
   */
  readonly onlyAnswers?: boolean;
}

export class Reporter {
  readonly session: RtcpSession;
  /** The address of the peer's sound. */
  peer: Endpoint;

  readonly #channel: Channel;
  readonly #options: ReporterOptions;
  /** How far above `peer` reports go, or `null` if they go nowhere. */
  #portOffset: number | null;

  constructor(channel: Channel, peer: Endpoint, now: number, options: ReporterOptions) {
    this.session = new RtcpSession({ ...options, epoch: Date.now() - now });
    this.peer = peer;
    this.#channel = channel;
    this.#options = options;
    this.#portOffset = this.#firstOffset;
  }

  /** Reports never go to another host than `peer`'s, whatever comes. */
  take(report: ReceivedRtcp, from: Endpoint, now: number): void {
    const { mode } = this.#options;
    if (mode === "off" || !mayBeFrom(this.peer, from)) return;
    this.session.receive(report, now);
    const offset = from.port - this.peer.port;
    if (mode !== "auto" || offset !== 0 && offset !== 1) return;
    // Whoever has the port after one who left has yet to show that they speak RTCP.
    this.#portOffset = report.leaving.includes(report.ssrc) ? this.#firstOffset : offset;
  }

  /** Sends a report if one is due, and tells whether one was. */
  poll(now: number): boolean {
    return this.#portOffset !== null && this.#send(this.session.poll(now));
  }

  sayBye(now: number): void {
    if (this.#portOffset !== null) this.#send(this.session.bye(now));
  }

  get #firstOffset(): number | null {
    const { mode, onlyAnswers } = this.#options;
    if (mode === "off" || mode === "auto" && onlyAnswers) return null;
    return mode === "next-port" ? 1 : 0;
  }

  #send(report: Uint8Array | null): boolean {
    if (!report) return false;
    const to = { host: this.peer.host, port: this.peer.port + this.#portOffset! };
    if (mayReach(to)) this.#channel.sendRtcp(report, to);
    return true;
  }
}

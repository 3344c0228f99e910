import type { Reception } from "../stats.ts";
import { ReportTimer } from "./report_timer.ts";
import {
  type Echo,
  MAX_BLOCKS,
  type ReceivedRtcp,
  type ReportBlock,
  type SenderInfo,
  SHORT_UNITS_PER_MS,
  shortTime,
  writeRtcp,
} from "./rtcp_packet.ts";

/** The stream that we send, as RTCP sees it. */
export interface ReportedStream {
  /** `undefined` before the first packet. */
  senderInfo(now: number): SenderInfo | undefined;
  /** Takes what the other side says of the stream. */
  takeReport(block: ReportBlock): void;
}

export interface RtcpSessionOptions {
  /** Ours: that of `stream`, if there is one. */
  readonly ssrc: number;
  /** A random one by default, which tells nothing of the machine (RFC 7022). */
  readonly cname?: string;
  /** The time of day at which `now` was 0, in milliseconds since 1970. */
  readonly epoch: number;
  readonly stream?: ReportedStream;
  /** The other side's streams. */
  readonly reception?: () => readonly Reception[];
  /** From 0 up to 1. */
  readonly random?: () => number;
}

/** A longer round trip, in milliseconds, is the echo of a time that we never stated. */
const MAX_ROUND_TRIP = 60_000;
/** A peer's clock may count the time that it held our report as so many milliseconds too long. */
const ROUND_TRIP_SLACK = 20;
/** A peer can state times under any number of names. The oldest makes way. */
const MAX_STATED_TIMES = 256;

interface StatedTime {
  readonly ssrc: number;
  readonly time: number;
  readonly arrival: number;
}

function echoOf({ ssrc, time, arrival }: StatedTime, now: number): Echo {
  return { ssrc, time, heldFor: Math.round((now - arrival) * SHORT_UNITS_PER_MS) };
}

export function randomCname(): string {
  return btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(12))));
}

/** RTCP between us and one peer. It has no socket or clock. All times are in milliseconds. */
export class RtcpSession {
  /** The last that was measured, or `null` while the peer has echoed none of our times. */
  roundTripTime: number | null = null;

  readonly #options: RtcpSessionOptions;
  readonly #cname: string;
  readonly #timer: ReportTimer;
  readonly #senderTimes = new Map<number, StatedTime>();
  #receiverTime: StatedTime | undefined;
  /** Each stream's figures when it was last reported on. The longest ago comes first. */
  readonly #reported = new Map<number, Reception>();
  /** The packets that we had sent by the last report, and by the one before. */
  #packetsSent = [0, 0];
  #hasReported = false;

  constructor(options: RtcpSessionOptions) {
    this.#options = options;
    this.#cname = options.cname ?? randomCname();
    this.#timer = new ReportTimer(options.random ?? Math.random);
  }

  /** Must be told of each RTP packet, sent or received: reports take their share of those. */
  countSound(bytes: number): void {
    this.#timer.countSound(bytes);
  }

  /** Takes what `parseRtcp` made of a datagram from the peer. */
  receive({ times, blocks, echoes }: ReceivedRtcp, now: number): void {
    const { ssrc: ours, stream } = this.#options;
    const senderTimes = this.#senderTimes;
    for (const { ssrc, time, sends } of times) {
      if (!sends) this.#receiverTime = { ssrc, time, arrival: now };
      else {
        senderTimes.delete(ssrc);
        senderTimes.set(ssrc, { ssrc, time, arrival: now });
        if (senderTimes.size > MAX_STATED_TIMES) senderTimes.delete([...senderTimes.keys()][0]);
      }
    }
    for (const echo of [...blocks, ...echoes]) if (echo.ssrc === ours) this.#measure(echo, now);
    const block = blocks.find(({ ssrc }) => ssrc === ours);
    if (block) stream?.takeReport(block);
  }

  /** The report to send, if one is due. Ask about ten times a second. */
  poll(now: number): Uint8Array | null {
    return this.#timer.isDue(now) ? this.#write(now, false) : null;
  }

  /** The last report, with a BYE. One who has sent nothing must leave in silence (section 6.3.7). */
  bye(now: number): Uint8Array | null {
    const isKnown = this.#hasReported || this.#options.stream?.senderInfo(now) !== undefined;
    return isKnown ? this.#write(now, true) : null;
  }

  #measure({ time, heldFor }: Echo, now: number): void {
    if (time === 0) return;
    const units = (shortTime(this.#options.epoch + now) - time - heldFor) | 0;
    const roundTrip = units / SHORT_UNITS_PER_MS;
    if (roundTrip < -ROUND_TRIP_SLACK || roundTrip > MAX_ROUND_TRIP) return;
    this.roundTripTime = Math.max(0, roundTrip);
  }

  #write(now: number, bye: boolean): Uint8Array {
    const { ssrc, epoch, stream } = this.#options;
    const info = stream?.senderInfo(now);
    // Section 6.4: a sender is one who has sent since the report before the last.
    const sender = info && info.packets !== this.#packetsSent[1] ? info : undefined;
    this.#packetsSent = [info?.packets ?? 0, this.#packetsSent[0]];
    const echo = this.#receiverTime && echoOf(this.#receiverTime, now);
    this.#receiverTime = undefined;
    const blocks = this.#blocks(now);
    const cname = this.#cname;
    const datagram = writeRtcp({ ssrc, cname, time: epoch + now, sender, blocks, echo, bye });
    this.#timer.reported(datagram.length, now);
    this.#hasReported = true;
    return datagram;
  }

  /** Of the streams that were heard since their last block. More than fit take turns. */
  #blocks(now: number): ReportBlock[] {
    const reported = this.#reported;
    const streams = new Map(this.#options.reception?.().map((stream) => [stream.ssrc, stream]));
    for (const ssrc of reported.keys()) if (!streams.has(ssrc)) reported.delete(ssrc);
    const newcomers = [...streams.keys()].filter((ssrc) => !reported.has(ssrc));
    const blocks: ReportBlock[] = [];
    for (const ssrc of [...newcomers, ...reported.keys()]) {
      const stream = streams.get(ssrc)!;
      const last = reported.get(ssrc);
      const expected = stream.expected - (last?.expected ?? 0);
      const lost = stream.lost - (last?.lost ?? 0);
      if (expected === 0 && lost === 0) continue;
      const stated = this.#senderTimes.get(ssrc);
      blocks.push({
        ...stated ? echoOf(stated, now) : { ssrc, time: 0, heldFor: 0 },
        fractionLost: expected > 0 ? lost / expected : 0,
        lost: stream.lost,
        highestSequence: stream.highestSequence,
        jitter: stream.jitter,
      });
      reported.delete(ssrc);
      reported.set(ssrc, { ...stream });
      if (blocks.length === MAX_BLOCKS) break;
    }
    return blocks;
  }
}

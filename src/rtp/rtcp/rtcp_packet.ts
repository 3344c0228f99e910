/** Compound RTCP packets: RFC 3550, sections 6.4 to 6.6, and the two time blocks of RFC 3611. */

const SENDER_REPORT = 200, RECEIVER_REPORT = 201, DESCRIPTION = 202, BYE = 203, EXTENDED = 207;
const CNAME_ITEM = 1;
/** The blocks of an extended report with which one who sends no sound measures the round trip. */
const REFERENCE_TIME = 4, REFERENCE_ECHO = 5;

const HEADER_BYTES = 4, SENDER_INFO_BYTES = 20, BLOCK_BYTES = 24, ECHO_BYTES = 12;
/** What the five bits of a report's count can hold. */
export const MAX_BLOCKS = 31;

/** A time that the other side once stated, and how long we have had it. Both are in 1/65,536 s. */
export interface Echo {
  /** Whose time it was. */
  readonly ssrc: number;
  /** The middle 32 bits of the NTP time, or 0 if none has come. */
  readonly time: number;
  readonly heldFor: number;
}

/** How the packets of `ssrc` arrive. */
export interface ReportBlock extends Echo {
  /** Since the last report, from 0 to 1. */
  readonly fractionLost: number;
  /** Since the start. Duplicates can make it negative. */
  readonly lost: number;
  readonly highestSequence: number;
  /** In ticks of the stream's RTP clock. */
  readonly jitter: number;
}

/** What a sender has sent so far, and its RTP clock at the time of the report. */
export interface SenderInfo {
  readonly timestamp: number;
  readonly packets: number;
  /** Of the payloads alone. */
  readonly bytes: number;
}

/** All that we use of one datagram. */
export interface ReceivedRtcp {
  /** Whose it is. */
  readonly ssrc: number;
  /** The times that others have stated, for us to echo. `sends` tells a sender report's. */
  readonly times: { readonly ssrc: number; readonly time: number; readonly sends: boolean }[];
  readonly blocks: ReportBlock[];
  readonly echoes: Echo[];
  /** Those who say goodbye. */
  readonly leaving: number[];
}

export interface OutgoingRtcp {
  readonly ssrc: number;
  readonly cname: string;
  /** Milliseconds since 1970. */
  readonly time: number;
  /** Makes it a sender report. */
  readonly sender: SenderInfo | undefined;
  readonly blocks: readonly ReportBlock[];
  /** The answer to the reference time of one who only receives. */
  readonly echo: Echo | undefined;
  readonly bye: boolean;
}

const SECONDS_FROM_1900_TO_1970 = 2_208_988_800;
export const SHORT_UNITS_PER_MS = 65.536;

function ntpTime(time: number): [seconds: number, fraction: number] {
  const seconds = Math.floor(time / 1000);
  const fraction = Math.floor((time - 1000 * seconds) / 1000 * 2 ** 32);
  return [(seconds + SECONDS_FROM_1900_TO_1970) >>> 0, fraction];
}

/** The middle 32 bits of the NTP form of `time`, which is in milliseconds since 1970. */
export function shortTime(time: number): number {
  const [seconds, fraction] = ntpTime(time);
  return (seconds << 16 | fraction >>> 16) >>> 0;
}

function readEcho(body: DataView, at: number, timeAt: number): Echo {
  return {
    ssrc: body.getUint32(at),
    time: body.getUint32(at + timeAt),
    heldFor: body.getUint32(at + timeAt + 4),
  };
}

function readReport(body: DataView, count: number, sends: boolean, into: ReceivedRtcp): boolean {
  const start = 4 + (sends ? SENDER_INFO_BYTES : 0);
  const end = start + count * BLOCK_BYTES;
  if (end > body.byteLength) return false;
  if (sends) into.times.push({ ssrc: body.getUint32(0), time: body.getUint32(6), sends });
  for (let at = start; at < end; at += BLOCK_BYTES) {
    into.blocks.push({
      ...readEcho(body, at, 16),
      fractionLost: body.getUint8(at + 4) / 256,
      lost: body.getInt32(at + 4) << 8 >> 8,
      highestSequence: body.getUint32(at + 8),
      jitter: body.getUint32(at + 12),
    });
  }
  return true;
}

function readExtended(body: DataView, into: ReceivedRtcp): boolean {
  let at = 4;
  while (at + HEADER_BYTES <= body.byteLength) {
    const type = body.getUint8(at);
    const start = at + HEADER_BYTES;
    at = start + 4 * body.getUint16(at + 2);
    if (at > body.byteLength) return false;
    if (type === REFERENCE_TIME && at - start === 8) {
      into.times.push({ ssrc: body.getUint32(0), time: body.getUint32(start + 2), sends: false });
    } else if (type === REFERENCE_ECHO) {
      for (let echo = start; echo + ECHO_BYTES <= at; echo += ECHO_BYTES) {
        into.echoes.push(readEcho(body, echo, 4));
      }
    }
  }
  return at === body.byteLength;
}

function readBye(body: DataView, count: number, into: ReceivedRtcp): boolean {
  if (4 * count > body.byteLength) return false;
  for (let i = 0; i < count; i++) into.leaving.push(body.getUint32(4 * i));
  return true;
}

/**
 * `null` if any part of the datagram is malformed. Types that we have no use for are passed over,
 * and the first need not be a report, since browsers send feedback alone (RFC 5506).
 */
export function parseRtcp(datagram: Uint8Array): ReceivedRtcp | null {
  if (datagram.length < HEADER_BYTES + 4) return null;
  const ssrc = new DataView(datagram.buffer, datagram.byteOffset).getUint32(HEADER_BYTES);
  const found: ReceivedRtcp = { ssrc, times: [], blocks: [], echoes: [], leaving: [] };
  for (let at = 0; at < datagram.length;) {
    const start = at + HEADER_BYTES;
    if (start > datagram.length) return null;
    const [first, type] = [datagram[at], datagram[at + 1]];
    if (first >> 6 !== 2 || type < 192 || type > 223) return null;
    at = start + 4 * (datagram[at + 2] << 8 | datagram[at + 3]);
    if (at > datagram.length) return null;
    // The count of padding includes its own byte.
    const padded = (first & 0x20) !== 0;
    const padding = padded ? datagram[at - 1] : 0;
    if (padded && (padding === 0 || padding > at - start)) return null;

    const body = new DataView(datagram.buffer, datagram.byteOffset + start, at - start - padding);
    const count = first & 0x1f;
    if (type === SENDER_REPORT || type === RECEIVER_REPORT) {
      if (!readReport(body, count, type === SENDER_REPORT, found)) return null;
    } else if (type === BYE && !readBye(body, count, found)) return null;
    else if (type === EXTENDED && !readExtended(body, found)) return null;
  }
  return found;
}

/** One packet of the compound, as 32-bit words. */
function packet(type: number, count: number, body: number[]): number[] {
  return [(0x80 | count) << 24 | type << 16 | body.length, ...body];
}

function blockWords(block: ReportBlock): number[] {
  const fraction = Math.max(0, Math.min(255, Math.floor(256 * block.fractionLost)));
  const lost = Math.max(-0x800000, Math.min(0x7fffff, block.lost)) & 0xffffff;
  const { ssrc, highestSequence, jitter, time, heldFor } = block;
  return [ssrc, fraction << 24 | lost, highestSequence, jitter, time, heldFor];
}

/** `cname` is ASCII. At least one zero byte follows it, which ends the list of items. */
function cnameWords(cname: string): number[] {
  const bytes = new Uint8Array(4 * Math.ceil((cname.length + 3) / 4));
  bytes.set([CNAME_ITEM, cname.length, ...new TextEncoder().encode(cname)]);
  const view = new DataView(bytes.buffer);
  return Array.from({ length: bytes.length / 4 }, (_, i) => view.getUint32(4 * i));
}

export function writeRtcp(report: OutgoingRtcp): Uint8Array {
  const { ssrc, cname, time, sender, blocks, echo, bye } = report;
  const info = sender ? [...ntpTime(time), sender.timestamp, sender.packets, sender.bytes] : [];
  const extended = [
    ...sender || bye ? [] : [REFERENCE_TIME << 24 | 2, ...ntpTime(time)],
    ...echo ? [REFERENCE_ECHO << 24 | 3, echo.ssrc, echo.time, echo.heldFor] : [],
  ];
  const type = sender ? SENDER_REPORT : RECEIVER_REPORT;
  const words = [
    ...packet(type, blocks.length, [ssrc, ...info, ...blocks.flatMap(blockWords)]),
    ...packet(DESCRIPTION, 1, [ssrc, ...cnameWords(cname)]),
    ...extended.length > 0 ? packet(EXTENDED, 0, [ssrc, ...extended]) : [],
    ...bye ? packet(BYE, 1, [ssrc]) : [],
  ];
  const view = new DataView(new ArrayBuffer(4 * words.length));
  words.forEach((word, i) => view.setUint32(4 * i, word));
  return new Uint8Array(view.buffer);
}

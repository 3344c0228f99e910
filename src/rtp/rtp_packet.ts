/** The RTP header of RFC 3550, section 5.1. */
import { Block } from "../core/block.ts";

export const RTP_HEADER_BYTES = 12;
/** Opus has no static payload type, so it is always one of these. */
export const MIN_PAYLOAD_TYPE = 96;
export const MAX_PAYLOAD_TYPE = 127;

export interface RtpHeader {
  marker: boolean;
  payloadType: number;
  sequence: number;
  timestamp: number;
  ssrc: number;
}

export const emptyHeader = (): RtpHeader => ({
  marker: false,
  payloadType: 0,
  sequence: 0,
  timestamp: 0,
  ssrc: 0,
});

// A DataView for each datagram would cost more than the rest of the parsing.
const u16 = (bytes: Uint8Array, at: number): number => bytes[at] << 8 | bytes[at + 1];
export const u32 = (bytes: Uint8Array, at: number): number =>
  u16(bytes, at) * 65536 + u16(bytes, at + 2);

/** RFC 5761, section 4: on a shared port, a second byte of 192 to 223 means RTCP. */
export function isRtcp(datagram: Uint8Array): boolean {
  return datagram.length >= 4 && datagram[0] >> 6 === 2 && datagram[1] >= 192 && datagram[1] < 224;
}

const payload = new Block();

/** Fills `header` and lends the payload until the next call. `null` if the datagram is not RTP. */
export function parseRtp(datagram: Uint8Array, header: RtpHeader): Uint8Array | null {
  if (datagram.length < RTP_HEADER_BYTES || datagram[0] >> 6 !== 2) return null;
  const first = datagram[0];
  let start = RTP_HEADER_BYTES + 4 * (first & 0x0f);
  let end = datagram.length;
  if (first & 0x10) {
    if (start + 4 > end) return null;
    start += 4 + 4 * u16(datagram, start + 2);
  }
  if (first & 0x20) {
    // The count of padding includes its own byte.
    if (datagram[end - 1] === 0) return null;
    end -= datagram[end - 1];
  }
  if (start > end) return null;
  header.marker = datagram[1] >= 0x80;
  header.payloadType = datagram[1] & 0x7f;
  header.sequence = u16(datagram, 2);
  header.timestamp = u32(datagram, 4);
  header.ssrc = u32(datagram, 8);
  return payload.copyOf(datagram, start, end - start);
}

/** Writes the first `RTP_HEADER_BYTES` of `datagram`. Sequence number and timestamp wrap. */
export function writeRtpHeader(header: RtpHeader, datagram: Uint8Array): void {
  datagram[0] = 0x80;
  datagram[1] = (header.marker ? 0x80 : 0) | header.payloadType;
  datagram[2] = header.sequence >>> 8;
  datagram[3] = header.sequence;
  for (let i = 0, shift = 24; i < 4; i++, shift -= 8) {
    datagram[4 + i] = header.timestamp >>> shift;
    datagram[8 + i] = header.ssrc >>> shift;
  }
}

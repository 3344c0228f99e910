import { Block } from "../core/block.ts";
import { RTP_HEADER_BYTES, type RtpHeader, writeRtpHeader } from "./rtp_packet.ts";

/** With DTX, a packet of no more than this says only that the silence goes on. */
const DTX_BYTES = 2;

/** Numbers one sender's packets. As RFC 3550 asks, the numbers start at random. */
export class RtpStamper {
  readonly #header: RtpHeader;
  readonly #dtx: boolean;
  readonly #datagram = new Block();

  constructor(payloadType: number, dtx: boolean) {
    const [ssrc, timestamp, sequence] = crypto.getRandomValues(new Uint32Array(3));
    this.#header = { marker: true, payloadType, sequence: sequence & 0x7fff, timestamp, ssrc };
    this.#dtx = dtx;
  }

  get ssrc(): number {
    return this.#header.ssrc;
  }

  /** The datagram for the next packet, lent until the next call, or `null` if it need not be sent. */
  stamp(packet: Uint8Array, ticks: number): Uint8Array | null {
    if (this.#dtx && packet.length <= DTX_BYTES) {
      this.pause(ticks);
      return null;
    }
    const header = this.#header;
    const datagram = this.#datagram.firstBytes(RTP_HEADER_BYTES + packet.length);
    writeRtpHeader(header, datagram);
    datagram.set(packet, RTP_HEADER_BYTES);
    header.marker = false;
    header.sequence = (header.sequence + 1) & 0xffff;
    header.timestamp = (header.timestamp + ticks) >>> 0;
    return datagram;
  }

  /** Lets time pass with no packet. The next one is marked as the start of a talk spurt. */
  pause(ticks: number): void {
    this.#header.timestamp = (this.#header.timestamp + ticks) >>> 0;
    this.#header.marker = true;
  }
}

import { Block } from "../core/block.ts";
import { RTP_HEADER_BYTES, type RtpHeader, writeRtpHeader } from "./rtp_packet.ts";

/** With DTX, a packet of no more than this says only that the silence goes on. */
const DTX_BYTES = 2;

export const randomSsrc = (): number => crypto.getRandomValues(new Uint32Array(1))[0];

/**
 * Numbers one sender's packets. As RFC 3550 asks, the numbers start at random. Its ticks are those
 * of the stream's own clock.
 */
export class RtpStamper {
  readonly #header: RtpHeader;
  readonly #dtx: boolean;
  readonly #datagram = new Block();

  constructor(payloadType: number, dtx: boolean, ssrc: number = randomSsrc()) {
    const [timestamp, sequence] = crypto.getRandomValues(new Uint32Array(2));
    this.#header = { marker: true, payloadType, sequence: sequence & 0x7fff, timestamp, ssrc };
    this.#dtx = dtx;
  }

  get ssrc(): number {
    return this.#header.ssrc;
  }

  /** That of the next packet of sound. */
  get timestamp(): number {
    return this.#header.timestamp;
  }

  /** The datagram for the next packet, lent until the next call, or `null` if it need not be sent. */
  stamp(packet: Uint8Array, ticks: number): Uint8Array | null {
    if (this.#dtx && packet.length <= DTX_BYTES) {
      this.pause(ticks);
      return null;
    }
    const header = this.#header;
    const datagram = this.#write(header, packet);
    header.marker = false;
    header.timestamp = (header.timestamp + ticks) >>> 0;
    return datagram;
  }

  /** As `stamp`, for a packet beside the sound: it takes a sequence number, but no time. */
  stampEvent(event: Omit<RtpHeader, "sequence" | "ssrc">, payload: Uint8Array): Uint8Array {
    return this.#write({ ...this.#header, ...event }, payload);
  }

  /** Lets time pass with no packet. The next one is marked as the start of a talk spurt. */
  pause(ticks: number): void {
    this.#header.timestamp = (this.#header.timestamp + ticks) >>> 0;
    this.#header.marker = true;
  }

  #write(header: RtpHeader, payload: Uint8Array): Uint8Array {
    const datagram = this.#datagram.firstBytes(RTP_HEADER_BYTES + payload.length);
    writeRtpHeader(header, datagram);
    datagram.set(payload, RTP_HEADER_BYTES);
    this.#header.sequence = (header.sequence + 1) & 0xffff;
    return datagram;
  }
}

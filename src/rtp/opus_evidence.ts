import { MIN_PACKET_FRAMES, packetFrames } from "../codec/opus/packet.ts";
import type { RtpHeader } from "./rtp_packet.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";
import { usualRate } from "../jitter/timestamp_rate.ts";

/** RFC 6716, section 3.4. */
const MAX_FRAME_BYTES = 1275;
/** Timestamps that come from a capture clock are off by up to this much. */
const WOBBLE_TICKS = 10 * TICKS_PER_MS;
/** A sender with DTX keeps quiet for longer than this, and then sends less than this. */
const QUIET_TICKS = 300 * TICKS_PER_MS;
const QUIET_BYTES = 400;
/** Packets come at the pace of their sound if they are off by less than this share. */
const PACE_SHARE = 0.25;
/** A stream is foreign from this much doubt on, and can gather twice as much. */
const FOREIGN_DOUBT = 8;

/** Whether the frames that the first byte announces can have the packet's size. */
function sizeFits(packet: Uint8Array): boolean {
  const bytes = packet.length - 1;
  const code = packet[0] & 3;
  if (code === 0) return bytes <= MAX_FRAME_BYTES;
  if (code === 1) return bytes % 2 === 0 && bytes <= 2 * MAX_FRAME_BYTES;
  return code === 3 || packet[1] < bytes;
}

/**
 * Whether a wrong rate of timestamps can be excused. Speex's frames read as mediumband Opus with an
 * 8 or 16 kHz clock, but Opus encoders make mediumband of sound at 12 kHz.
 */
function mayCountAt(rate: number | undefined, packet: Uint8Array): boolean {
  const isMediumband = packet[0] >> 5 === 1;
  return !isMediumband || rate === 12000;
}

/**
 * Weighs whether one sender's packets are Opus. A dynamic payload type names no codec, and most
 * bytes decode as Opus, to loud noise. But only in Opus does the length that each packet states
 * agree with the next one's timestamp or, where those count wrongly, with its arrival.
 */
export class OpusEvidence {
  /** Whether the timestamps take equal wrong steps, of which one has come at the pace of its sound. */
  paced = false;

  /** Packets that spoke against Opus, less those that have spoken for it since. */
  #doubt = 0;
  #sequence = 0;
  #timestamp = 0;
  #advance = NaN;
  #arrival = 0;
  #config = 0;
  /** The length of the last packet; not positive if that was no Opus. */
  #ticks = 0;

  /** Whether the last packet may be Opus and no doubt is left: enough to start playing. */
  get convincing(): boolean {
    return this.#doubt === 0 && this.#ticks > 0;
  }

  /** Whether there is more doubt than damage or a restart would cause: enough to stop playing. */
  get foreign(): boolean {
    return this.#doubt >= FOREIGN_DOUBT;
  }

  weigh({ sequence, timestamp }: RtpHeader, payload: Uint8Array, arrival: number): void {
    const ticks = sizeFits(payload) ? packetFrames(payload) : -1;
    const adjacent = this.#ticks > 0 && ((sequence - this.#sequence) & 0xffff) === 1;
    const advance = (timestamp - this.#timestamp) | 0;
    if (adjacent && advance !== this.#ticks) this.#notePace(advance, arrival, payload);
    else if (adjacent) this.paced = false;
    const against = ticks < 0 ? 1 : adjacent ? this.#against(advance, payload) : 0;
    this.#doubt = Math.max(0, Math.min(2 * FOREIGN_DOUBT, this.#doubt + against));
    this.#sequence = sequence;
    this.#timestamp = timestamp;
    this.#arrival = arrival;
    this.#config = payload[0] >> 3;
    this.#ticks = ticks;
  }

  /** Notes a packet of another kind, across which two of ours are still neighbours. */
  skip(sequence: number): void {
    if (((sequence - this.#sequence) & 0xffff) === 1) this.#sequence = sequence;
  }

  #notePace(advance: number, arrival: number, payload: Uint8Array): void {
    const isSteady = advance === this.#advance && payload[0] >> 3 === this.#config;
    const interval = (arrival - this.#arrival) * TICKS_PER_MS;
    const isOnTime = Math.abs(interval / this.#ticks - 1) < PACE_SHARE;
    const isExcused = isSteady && mayCountAt(usualRate(advance, this.#ticks), payload);
    this.paced = isExcused && (this.paced || isOnTime);
    this.#advance = advance;
  }

  /** 1 if `payload`, `advance` ticks after the last packet, speaks against Opus, and -1 if for it. */
  #against(advance: number, payload: Uint8Array): number {
    const ticks = this.#ticks;
    if (advance === ticks || this.paced) return -1;
    const paused = advance > ticks && payload.length < QUIET_BYTES &&
      (advance % MIN_PACKET_FRAMES === 0 || advance > QUIET_TICKS);
    if (payload[0] >> 3 !== this.#config) return paused && advance > QUIET_TICKS ? 0 : 1;
    // GStreamer takes the encoder's look-ahead out of its first timestamps.
    if (advance === 0) return 0;
    const rate = usualRate(advance, ticks);
    if (rate && mayCountAt(rate, payload)) return -1;
    const least = Math.min(ticks / 4, ticks - WOBBLE_TICKS);
    return paused || advance >= least && advance <= ticks + WOBBLE_TICKS ? -1 : 1;
  }
}

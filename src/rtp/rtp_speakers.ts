import { checkCallback, checkInteger, invalidOption } from "../core/checks.ts";
import { type LiveCodec, OPUS } from "../jitter/live_codec.ts";
import { MAX_PACKET_BYTES, type PacketPosition, type PacketQueue } from "../jitter/packet_queue.ts";
import { COUNTERS, emptyStats, GAUGES, type StreamStats } from "../jitter/stats.ts";
import { Candidates, type FirstPacket } from "./candidates.ts";
import { isKeyReport, type KeyCallback, KeyPresses } from "./key_presses.ts";
import type { OpusEvidence } from "./opus_evidence.ts";
import { codecOf } from "./payload_types.ts";
import { emptyHeader, isRtcp, MAX_PAYLOAD_TYPE, MIN_PAYLOAD_TYPE, parseRtp } from "./rtp_packet.ts";
import type { Reception, RtpStats } from "./stats.ts";

/** Which senders on a port are listened to. */
export interface SpeakerOptions {
  /**
   * The only payload type to take as audio: 0 for µ-law, 8 for A-law, or 96 to 127 for Opus. By
   * default, any of those.
   */
  readonly payloadType?: number;
  /**
   * The most senders at once: 1 to 4,096, and 256 by default. A sender counts from its second
   * packet, and its first is kept for it. It expires after 10 s of silence, 1 s after its BYE, or
   * after 1 s of silence if another needs its place. It may change its codec at any packet.
   */
  readonly maxSpeakers?: number;
}

export const SPEAKER_OPTIONS = ["payloadType", "maxSpeakers"] as const;

export interface ListenerOptions extends SpeakerOptions {
  readonly onKeyPress?: KeyCallback;
}

/** A sender that is silent for this long is forgotten. */
const EXPIRY_MS = 10_000;
/** With no room for a newcomer, this is silence enough. */
const EVICTION_MS = 1000;
/** A goodbye may overtake the last packets, which would then be a new sender's first. */
const GOODBYE_MS = 1000;
/** After this much silence, a sender may come back with another payload type and other numbers. */
const RESTART_MS = 200;
/** Without that silence, its numbers must go on to within this many packets. */
const SWITCH_PACKETS = 16;

/** For Opus. */
export const checkPayloadType = (type: number): number =>
  checkInteger("payloadType", type, MIN_PAYLOAD_TYPE, MAX_PAYLOAD_TYPE);

export function checkSpeakerOptions({ payloadType, maxSpeakers }: SpeakerOptions): SpeakerOptions {
  const isType = (type: number) => Number.isInteger(type) && type <= MAX_PAYLOAD_TYPE;
  if (payloadType !== undefined && !(isType(payloadType) && codecOf(payloadType))) {
    throw invalidOption("payloadType", "0, 8, or a whole number from 96 to 127", payloadType);
  }
  return { payloadType, maxSpeakers: checkInteger("maxSpeakers", maxSpeakers ?? 256, 1, 4096) };
}

export interface SpeakerStream {
  readonly stats: StreamStats;
  readonly queue: PacketQueue;
  /** Milliseconds that would go unheard if it were closed now. */
  readonly buffered?: number;
  push(packet: Uint8Array, arrivalTime: number, position: PacketPosition, codec: LiveCodec): void;
}

interface Speaker<Stream> {
  readonly ssrc: number;
  readonly stream: Stream;
  /** That of its last audio. */
  payloadType: number;
  /** The dynamic type that it has shown to be Opus. */
  opus?: { readonly payloadType: number; readonly evidence: OpusEvidence };
  lastAudio: number;
  /** When anything last came from it, and when it said goodbye. */
  lastSign: number;
  leftAt: number;
}

/** Sorts the datagrams of one port by sender, and into audio, key presses and the rest. */
export class RtpSpeakers<Stream extends SpeakerStream> {
  readonly #active = new Map<number, Speaker<Stream>>();
  readonly #header = emptyHeader();
  /** The counts of senders that are gone, and of datagrams that were nobody's audio. */
  readonly #rest = emptyStats();
  readonly #candidates = new Candidates(this.#rest);
  readonly #keys: KeyPresses | undefined;
  #rtcp = 0;
  readonly #options: SpeakerOptions;
  readonly #open: (ssrc: number, arrival: number) => Stream;
  readonly #close: (stream: Stream) => void;

  constructor(
    options: ListenerOptions,
    open: (ssrc: number, arrival: number) => Stream,
    close: (stream: Stream) => void,
  ) {
    const { onKeyPress } = options;
    checkCallback("onKeyPress", onKeyPress);
    this.#options = checkSpeakerOptions(options);
    this.#keys = onKeyPress && new KeyPresses(onKeyPress);
    this.#open = open;
    this.#close = close;
  }

  get stats(): RtpStats {
    const speakers = Array.from(this.#active, ([ssrc, { stream }]) => ({ ssrc, ...stream.stats }));
    const total = { ...this.#rest, rtcp: this.#rtcp, speakers };
    for (const speaker of speakers) {
      for (const name of COUNTERS) total[name] += speaker[name];
      for (const name of GAUGES) {
        if (Math.abs(speaker[name]) > Math.abs(total[name])) total[name] = speaker[name];
      }
    }
    return total;
  }

  reception(): Reception[] {
    return Array.from(this.#active.values(), ({ ssrc, payloadType, stream }) => {
      const { highestSequence, log, rate } = stream.queue.sequencer;
      const jitter = Math.round(stream.stats.jitter * rate.nominal / 1000);
      const { expected, missing: lost } = log;
      return { ssrc, payloadType, highestSequence: highestSequence >>> 0, expected, lost, jitter };
    });
  }

  hears(ssrc: number): boolean {
    return this.#active.has(ssrc);
  }

  push(datagram: Uint8Array, arrival: number): void {
    if (isRtcp(datagram)) return void this.#rtcp++;
    const header = this.#header;
    const payload = parseRtp(datagram, header);
    if (!payload) return void this.#rest.ignored++;
    const { ssrc, payloadType, sequence } = header;
    const speaker = this.#active.get(ssrc);
    const only = this.#options.payloadType;
    const isKnownOpus = payloadType === (speaker?.opus?.payloadType ?? only);
    const isKey = payloadType >= MIN_PAYLOAD_TYPE && !isKnownOpus && isKeyReport(payload);
    const isWanted = codecOf(payloadType) !== undefined && payloadType === (only ?? payloadType);
    const mayBeAudio = isWanted && !isKey && payload.length > 0;
    if (mayBeAudio && speaker && this.#continues(speaker)) {
      return this.#play(speaker, payload, arrival);
    }
    if (mayBeAudio && payload.length <= MAX_PACKET_BYTES) {
      if (this.#admit(payload, arrival, speaker)) return;
    } else {
      this.#rest.ignored++;
      this.#candidates.skip(header);
    }
    if (speaker) {
      speaker.stream.queue.skip(sequence);
      speaker.opus?.evidence.skip(sequence);
      speaker.lastSign = arrival;
    }
    if (isKey) {
      this.#keys?.push(header, payload, arrival, speaker?.stream.queue.sequencer.rate.nominal);
    }
  }

  /** Notes that a sender is still there, although it may be on hold and send no RTP. */
  keepAlive(ssrc: number, now: number): void {
    const speaker = this.#active.get(ssrc);
    if (speaker) speaker.lastSign = now;
  }

  /** Notes a sender's goodbye. It is forgotten once the rest of its sound is out. */
  leave(ssrc: number, now: number): void {
    const speaker = this.#active.get(ssrc);
    if (speaker) speaker.leftAt = Math.min(speaker.leftAt, now);
  }

  /** Forgets the senders that have left or long been silent, and ends keys that got no end. */
  sweep(now: number): void {
    for (const speaker of this.#active.values()) {
      const hasLeft = now - Math.max(speaker.leftAt, speaker.lastAudio) >= GOODBYE_MS;
      const isOver = hasLeft && !speaker.stream.buffered;
      if (isOver || now - speaker.lastSign > EXPIRY_MS) this.#remove(speaker);
    }
    this.#keys?.advance(now);
  }

  /** Forgets all senders. Their counts stay. */
  clear(): void {
    for (const speaker of this.#active.values()) this.#remove(speaker);
  }

  #remove({ ssrc, stream }: Speaker<Stream>): void {
    this.#close(stream);
    this.#active.delete(ssrc);
    const { stats } = stream;
    for (const name of COUNTERS) this.#rest[name] += stats[name];
  }

  /** Whether the packet is of the speaker's codec, or switches to one that needs no proof. */
  #continues(speaker: Speaker<Stream>): boolean {
    const { payloadType, sequence } = this.#header;
    if (payloadType === speaker.payloadType) return true;
    const isKnown = codecOf(payloadType) !== OPUS || payloadType === speaker.opus?.payloadType;
    return isKnown && isNextOf(speaker.stream, sequence);
  }

  #play(speaker: Speaker<Stream>, payload: Uint8Array, arrival: number): void {
    const header = this.#header;
    const codec = codecOf(header.payloadType)!;
    if (codec === OPUS) {
      const { evidence } = speaker.opus!;
      evidence.weigh(header, payload, arrival);
      if (evidence.foreign) return void this.#rest.ignored++;
    }
    // Another type between two packets of audio is a stream beside it, and not its successor.
    this.#candidates.forget(speaker.ssrc);
    this.#deliver(speaker, payload, arrival, codec);
  }

  #deliver(speaker: Speaker<Stream>, payload: Uint8Array, arrival: number, codec: LiveCodec): void {
    speaker.payloadType = this.#header.payloadType;
    speaker.lastAudio = speaker.lastSign = arrival;
    // A sender that goes on after its goodbye has come back.
    if (arrival - speaker.leftAt > GOODBYE_MS / 2) speaker.leftAt = Infinity;
    speaker.stream.push(payload, arrival, this.#header, codec);
  }

  /** Returns whether the packet confirms a stream. `known` has its SSRC and another payload type. */
  #admit(payload: Uint8Array, arrival: number, known?: Speaker<Stream>): boolean {
    const { ssrc, payloadType } = this.#header;
    const isWelcome = (first: FirstPacket) =>
      known
        ? first.arrival - known.lastAudio >= RESTART_MS || isNextOf(known.stream, first.sequence)
        : this.#makeRoom(arrival);
    const first = this.#candidates.offer(this.#header, payload, arrival, isWelcome);
    if (!first) return false;
    const speaker = known ?? {
      ssrc,
      stream: this.#open(ssrc, first.arrival),
      payloadType,
      lastAudio: arrival,
      lastSign: arrival,
      leftAt: Infinity,
    };
    if (first.evidence) speaker.opus = { payloadType, evidence: first.evidence };
    this.#active.set(ssrc, speaker);
    const codec = codecOf(payloadType)!;
    speaker.stream.push(first.payload, first.arrival, first, codec);
    for (const sequence of first.others) speaker.stream.queue.skip(sequence);
    this.#deliver(speaker, payload, arrival, codec);
    return true;
  }

  #makeRoom(now: number): boolean {
    const hasRoom = () => this.#active.size < this.#options.maxSpeakers!;
    if (hasRoom()) return true;
    for (const speaker of this.#active.values()) {
      if (now - speaker.lastAudio > EVICTION_MS) this.#remove(speaker);
    }
    return hasRoom();
  }
}

function isNextOf({ queue }: SpeakerStream, sequence: number): boolean {
  return Math.abs((sequence - queue.sequencer.highestSequence) << 16 >> 16) <= SWITCH_PACKETS;
}

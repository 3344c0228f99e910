/** Reads the telephone events of RFC 4733. */
import type { RtpHeader } from "./rtp_packet.ts";

/** A key of a telephone that a sender has pressed and let go. */
export interface KeyPress {
  /** One of `0` to `9`, `*`, `#` and `A` to `D`. */
  readonly key: string;
  /** How long it was held, in milliseconds. */
  readonly duration: number;
  /** The sender. */
  readonly ssrc: number;
}

export type KeyCallback = (press: KeyPress) => void;

/** In the order of their event codes. */
const KEYS = "0123456789*#ABCD";
const EVENT_BYTES = 4;
const END_FLAG = 0x80;
/** A held key is reported about every 50 ms. After this long, all its end packets were lost. */
const TIMEOUT_MS = 500;
/** A press is remembered for this long, so that its stragglers are not another press. */
const MEMORY_MS = 3000;
/** Of all senders together. Past this, the oldest is forgotten early. */
const MAX_PRESSES = 256;
/** A press that outgrows the 16 bits of its duration goes on with a new timestamp. */
const MAX_DURATION = 0xffff;

const TELEPHONE_RATE = 8000;
/** At 8 kHz a report adds at most 60 ms, and at 48 kHz at least 10 ms, to the one before it. */
const TELEPHONE_STEP = 480;
/** A duration that grows by fewer counts in a millisecond is nearer to 8 kHz than to 48. */
const TELEPHONE_GROWTH = 20;

/** Whether a payload of a dynamic type that is not the sender's audio is a key's report. */
export const isKeyReport = (payload: Uint8Array): boolean =>
  payload.length === EVENT_BYTES && payload[0] < KEYS.length;

interface Press {
  readonly ssrc: number;
  readonly event: number;
  /** That of the sender's audio, if it has any. */
  readonly clockRate: number | undefined;
  readonly firstArrival: number;
  readonly firstCounts: number;
  /** The timestamps of its first part and of its latest. */
  readonly timestamp: number;
  partTimestamp: number;
  /** Its duration so far, the least that a report has added to that, and when it last grew. */
  counts: number;
  leastStep: number;
  grewAt: number;
  lastArrival: number;
  sequence: number;
  /** Four bytes of a stranger may be anything, so it takes a second report of the same press. */
  confirmed: boolean;
  ended: boolean;
  told: boolean;
}

/** Keys should count at the rate of the audio, but many senders of Opus count them at 8 kHz. */
function durationOf(press: Press): number {
  const { clockRate, counts, leastStep } = press;
  const growth = (counts - press.firstCounts) / (press.grewAt - press.firstArrival);
  const isSlow = leastStep <= TELEPHONE_STEP && growth < TELEPHONE_GROWTH;
  const isFast = leastStep >= TELEPHONE_STEP && growth >= TELEPHONE_GROWTH;
  const rate = isSlow ? TELEPHONE_RATE : clockRate ?? (isFast ? 48000 : TELEPHONE_RATE);
  return Math.round(counts * 1000 / rate);
}

/** Turns reports, which are repeated, lost and reordered, into one event for each press. */
export class KeyPresses {
  readonly #onKeyPress: KeyCallback;
  /** Oldest first. */
  readonly #presses: Press[] = [];

  constructor(onKeyPress: KeyCallback) {
    this.#onKeyPress = onKeyPress;
  }

  /** `clockRate` is that of the sender's audio, if it has sent any. */
  push(header: RtpHeader, report: Uint8Array, arrival: number, clockRate?: number): void {
    const [event, flags, high, low] = report;
    const ends = (flags & END_FLAG) !== 0;
    const partCounts = high << 8 | low;
    const known = this.#find(header, event, ends);
    const press = known ?? this.#open(header, event, partCounts, arrival, clockRate);
    const offset = (header.timestamp - press.timestamp) >>> 0;
    const counts = offset + partCounts;
    if (counts > press.counts) {
      if (!ends) press.leastStep = Math.min(press.leastStep, counts - press.counts);
      press.counts = counts;
      press.grewAt = arrival;
      press.partTimestamp = header.timestamp;
    }
    if (isAfter(header.sequence, press.sequence)) press.sequence = header.sequence;
    press.lastArrival = arrival;
    press.confirmed ||= known !== undefined;
    press.ended ||= ends;
    this.advance(arrival);
  }

  /** Tells of the presses that are over at `now`, in their order. */
  advance(now: number): void {
    const presses = this.#presses;
    for (let i = 0; i < presses.length; i++) {
      const press = presses[i];
      const silence = now - press.lastArrival;
      // Some phones keep a route open with four zeros, which read as a "0" of no length.
      const isKey = press.confirmed && press.counts > 0;
      const isOver = press.ended || silence >= TIMEOUT_MS;
      if (press.told || !isKey || !isOver) continue;
      press.told = true;
      this.#onKeyPress({ key: KEYS[press.event], duration: durationOf(press), ssrc: press.ssrc });
    }
    while (presses.length > 0 && now - presses[0].lastArrival > MEMORY_MS) presses.shift();
  }

  #find(
    { ssrc, timestamp, sequence, marker }: RtpHeader,
    event: number,
    ends: boolean,
  ): Press | undefined {
    return this.#presses.findLast((press) => {
      if (press.ssrc !== ssrc || press.event !== event) return false;
      // A sender whose timestamps stand still gives the same one to the next press of that key.
      if (press.ended && !ends && isAfter(sequence, press.sequence)) return false;
      const offset = (timestamp - press.timestamp) >>> 0;
      const reach = (press.partTimestamp - press.timestamp) >>> 0;
      const isNextPart = !marker && !press.ended && offset === reach + MAX_DURATION;
      return offset <= reach || isNextPart;
    });
  }

  #open(
    header: RtpHeader,
    event: number,
    counts: number,
    arrival: number,
    clockRate?: number,
  ): Press {
    const { ssrc, timestamp, sequence } = header;
    let confirmed = clockRate !== undefined;
    for (const earlier of this.#presses) {
      if (earlier.ssrc !== ssrc) continue;
      confirmed ||= earlier.confirmed;
      // A sender holds one key at a time, so this one ends those whose end packets were lost.
      earlier.ended ||= isAfter(sequence, earlier.sequence);
    }
    const press: Press = {
      ssrc,
      event,
      clockRate,
      firstArrival: arrival,
      firstCounts: counts,
      timestamp,
      partTimestamp: timestamp,
      counts,
      leastStep: Infinity,
      grewAt: arrival,
      lastArrival: arrival,
      sequence,
      confirmed,
      ended: false,
      told: false,
    };
    if (this.#presses.push(press) > MAX_PRESSES) this.#presses.shift();
    return press;
  }
}

const isAfter = (sequence: number, other: number): boolean => (sequence - other) << 16 > 0;

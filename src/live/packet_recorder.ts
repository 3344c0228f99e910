/** Puts Opus packets where they belong in time, without decoding them. */
import { gapPackets } from "../codec/opus/packet.ts";
import { type PacketPosition, PacketQueue } from "../jitter/packet_queue.ts";
import { MIN_PACKET_TICKS } from "../jitter/sequencer.ts";
import { emptyStats, type StreamStats } from "../jitter/stats.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";

/** How long a packet is held, in milliseconds, for one that it overtook or a burst that follows. */
export const PATIENCE = 500;
/** A source that runs far ahead of the clock would otherwise overflow the queue. */
const MAX_HELD_PACKETS = 1000;
/** With no timestamps, a delay of fewer milliseconds is jitter, and a gap there would cut a word. */
const MIN_PAUSE = 100;
/** A decoder conceals a loss for this long. Beyond it, it would leave a hiss in place of silence. */
const MAX_CONCEALED_TICKS = 120 * TICKS_PER_MS;

/** 20 ms of silence as CELT codes it, and six of those in one packet (RFC 6716, section 3.2.5). */
const SILENCE = { packet: Uint8Array.of(0xf8, 0xff, 0xfe), ticks: 20 * TICKS_PER_MS };
const LONG_SILENCE = {
  packet: Uint8Array.of(0xfb, 6, ...Array(6).fill([0xff, 0xfe]).flat()),
  ticks: 6 * SILENCE.ticks,
};

/** A packet that has not been written. Times are milliseconds. */
interface Arrival {
  readonly time: number;
  /** Its arrival less its place in the sender's sound. */
  readonly transit: number;
  /** Whether nothing came for a while before it, and no timestamp tells why. */
  readonly mayFollowPause: boolean;
}

/**
 * Packets in, and out again in order, with the time between them filled. Timestamps decide where a
 * packet lies. Without them its arrival does: a pause leaves all that follows late for good, while
 * a stall of the network is followed by a burst that catches up.
 */
export class PacketRecorder {
  readonly stats: StreamStats = emptyStats();
  /** The length of all that has been written. */
  writtenTicks = 0;

  readonly #write: (packet: Uint8Array) => void;
  readonly #queue = new PacketQueue(this.stats);
  readonly #arrivals: Arrival[] = [];
  /** The time that the start of the recording stands for. */
  #startTime: number | undefined;
  /** Where the sender's tick 0 lies in the recording. It moves on with each pause that is found. */
  #offset = NaN;
  #lastPacket: Uint8Array | undefined;

  /** A packet is lent to `write`. Without a `startTime`, the recording starts with its first. */
  constructor(write: (packet: Uint8Array) => void, startTime?: number) {
    this.#write = write;
    this.#startTime = startTime;
  }

  push(packet: Uint8Array, time: number, position: PacketPosition): void {
    const queue = this.#queue;
    const { late } = this.stats;
    const silence = time - queue.sequencer.lastArrival;
    const placement = queue.add(packet, time, position);
    if (placement === "duplicate" || placement === "stray" || this.stats.late > late) return;
    const duration = (queue.sequencer.end - queue.sequencer.start) / TICKS_PER_MS;
    const mayFollowPause = position.timestamp === undefined && silence > duration + MIN_PAUSE;
    this.#arrivals.push({ time, transit: queue.transit, mayFollowPause });
    this.release(time);
  }

  /** Writes what has been held long enough at `now`. `Infinity` writes all. */
  release(now: number): void {
    const arrivals = this.#arrivals;
    while (arrivals.length > MAX_HELD_PACKETS || arrivals[0]?.time <= now - PATIENCE) {
      this.#writeHead();
      arrivals.shift();
    }
  }

  #writeHead(): void {
    const queue = this.#queue;
    const { start } = queue.head!;
    const [{ time, mayFollowPause }] = this.#arrivals;
    let isGap = queue.gapTicks > 0;
    if (Number.isNaN(this.#offset)) {
      this.#startTime ??= time;
      this.#offset = Math.round(Math.max(0, time - this.#startTime) * TICKS_PER_MS) - start;
      isGap = true;
    } else if (mayFollowPause) {
      const transit = Math.min(...this.#arrivals.map(({ transit }) => transit));
      const pause = transit - this.#startTime! - this.#offset / TICKS_PER_MS;
      if (pause > MIN_PAUSE) this.#offset += Math.round(pause * TICKS_PER_MS);
      isGap ||= pause > MIN_PAUSE;
    }
    // What one gap is rounded by, or timestamps wobble by, is made up for in the next.
    if (isGap) this.#fill(this.#offset + start - this.writtenTicks, queue.lostTicks);
    const { bytes, ticks } = queue.take();
    this.#lastPacket = bytes.slice(0, 1);
    this.#write(bytes);
    this.writtenTicks += ticks;
  }

  #fill(ticks: number, lostTicks: number): void {
    const whole = Math.max(0, ticks - ticks % MIN_PACKET_TICKS);
    const lost = Math.min(whole, lostTicks, MAX_CONCEALED_TICKS);
    let silent = whole - lost - (whole - lost) % SILENCE.ticks;
    for (const packet of gapPackets(whole - silent, this.#lastPacket)) this.#write(packet);
    for (const { packet, ticks } of [LONG_SILENCE, SILENCE]) {
      for (; silent >= ticks; silent -= ticks) this.#write(packet);
    }
    this.writtenTicks += whole;
  }
}

/** Puts Opus packets where they belong in time, without decoding them. */
import { gapPackets } from "../codec/opus/packet.ts";
import { type PacketPosition, PacketQueue } from "../jitter/packet_queue.ts";
import { MIN_PACKET_TICKS } from "../jitter/sequencer.ts";
import { emptyStats, type StreamStats } from "../jitter/stats.ts";
import { TICKS_PER_MS } from "../jitter/ticks.ts";

/** How long a packet is held, in milliseconds, for one that it has overtaken. */
export const PATIENCE = 500;
/** A source that runs far ahead of the clock would otherwise overflow the queue. */
const MAX_HELD_PACKETS = 1000;
/** A decoder conceals a loss for this long. Beyond it, it would leave a hiss in place of silence. */
const MAX_CONCEALED_TICKS = 120 * TICKS_PER_MS;

/** 20 ms of silence as CELT codes it, and six of those in one packet (RFC 6716, section 3.2.5). */
const SILENCE = { packet: Uint8Array.of(0xf8, 0xff, 0xfe), ticks: 20 * TICKS_PER_MS };
const LONG_SILENCE = {
  packet: Uint8Array.of(0xfb, 6, ...Array(6).fill([0xff, 0xfe]).flat()),
  ticks: 6 * SILENCE.ticks,
};

/**
 * Packets in, and out again in order, with the time between them filled. The queue decides where a
 * packet lies: by its timestamp, or by its arrival after a pause that the timestamps leave out.
 */
export class PacketRecorder {
  readonly stats: StreamStats = emptyStats();
  /** The length of all that has been written. */
  writtenTicks = 0;

  readonly #write: (packet: Uint8Array) => void;
  readonly #queue = new PacketQueue(this.stats, (transit) => this.#pauseTicks(transit));
  /** The time that the start of the recording stands for. */
  readonly #startTime: number | undefined;
  #firstArrival: number | undefined;
  /** Where the sender's tick 0 lies in the recording. */
  #offset: number | undefined;
  #heldPackets = 0;
  #lastPacket: Uint8Array | undefined;

  /** A packet is lent to `write`. Without a `startTime`, the recording starts with its first. */
  constructor(write: (packet: Uint8Array) => void, startTime?: number) {
    this.#write = write;
    this.#startTime = startTime;
  }

  push(packet: Uint8Array, time: number, position: PacketPosition): void {
    const { received, late } = this.stats;
    this.#queue.add(packet, time, position);
    if (this.stats.received === received || this.stats.late > late) return;
    this.#firstArrival ??= time;
    this.#heldPackets++;
    this.release(time);
  }

  /** Writes what has been held long enough at `now`, and whose place is certain. */
  release(now: number): void {
    const queue = this.#queue;
    queue.sequencer.pauses.review(now);
    for (let head; (head = queue.head);) {
      const isSettled = head.arrival <= now - PATIENCE && head !== queue.doubtful;
      if (!isSettled && this.#heldPackets <= MAX_HELD_PACKETS) return;
      this.#writeHead();
    }
  }

  finish(): void {
    this.#queue.sequencer.pauses.conclude();
    while (this.#queue.head) this.#writeHead();
  }

  /** Measured from the first packet and not from the last, so that no error adds up. */
  #pauseTicks(transit: number): number {
    return Math.max(0, Math.round((transit - this.#firstArrival!) * TICKS_PER_MS));
  }

  #writeHead(): void {
    const queue = this.#queue;
    const { start } = queue.head!;
    const isGap = this.#offset === undefined || queue.gapTicks > 0;
    const lead = this.#firstArrival! - (this.#startTime ?? this.#firstArrival!);
    this.#offset ??= Math.max(-start, Math.round(lead * TICKS_PER_MS));
    // What one gap is rounded by, or timestamps wobble by, is made up for in the next.
    if (isGap) this.#fill(this.#offset + start - this.writtenTicks, queue.lostTicks);
    const { bytes, ticks } = queue.take();
    this.#heldPackets--;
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

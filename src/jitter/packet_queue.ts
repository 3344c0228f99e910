import { Block } from "../core/block.ts";
import { invalidOption } from "../core/checks.ts";
import { type LiveCodec, OPUS } from "./live_codec.ts";
import { TICKS_PER_MS } from "./ticks.ts";
import type { StreamStats } from "./stats.ts";
import { MIN_PACKET_TICKS, type Placement, Sequencer } from "./sequencer.ts";

/**
 * Holds 120 ms at Opus's highest bitrate. Larger packets are no audio, and would only take memory.
 */
export const MAX_PACKET_BYTES = 8192;
/** Beyond this the oldest is dropped, so that a flood of packets cannot fill the memory. */
export const MAX_QUEUED_PACKETS = 2048;

/** Where a packet belongs in its stream, if its transport says. Either or both may be absent. */
export interface PacketPosition {
  /** Rises by one for each packet. Only the low 16 bits count, so it may wrap as in RTP. */
  readonly sequence?: number;
  /** The time of the packet's first frame at 48 kHz. Only the low 32 bits count. */
  readonly timestamp?: number;
}

/** A number that is none would make every packet a duplicate of the first. */
export function checkPosition(position: PacketPosition): void {
  if (typeof position !== "object" || position === null) {
    throw invalidOption("position", "{ sequence?, timestamp? }", position);
  }
  checkCount("sequence", position.sequence);
  checkCount("timestamp", position.timestamp);
}

function checkCount(name: string, count: number | undefined): void {
  if (count === undefined || Number.isFinite(count)) return;
  throw invalidOption(name, "a finite number", count);
}

const lent = new Block();

export class QueuedPacket {
  index = 0;
  start = 0;
  ticks = 0;
  arrival = 0;
  codec: LiveCodec = OPUS;
  /** Whether the sender paused before it, although its timestamp does not say so. */
  followsPause = false;
  /** Whether a later packet came before it. */
  overtaken = false;
  #store = new Uint8Array(0);
  #length = 0;

  /** Valid until any packet's bytes are next asked for. */
  get bytes(): Uint8Array {
    return lent.copyOf(this.#store, 0, this.#length);
  }

  copy(packet: Uint8Array): void {
    if (this.#store.length < packet.length) this.#store = new Uint8Array(packet.length + 128);
    this.#store.set(packet);
    this.#length = packet.length;
  }
}

/**
 * For a queue whose packets can wait for `PauseFinder`: the ticks by which to put off those after a
 * pause, given their transit.
 */
export type PauseLength = (transit: number) => number;

/** The packets of one stream in playing order, and what lies between the last played and the next. */
export class PacketQueue {
  readonly sequencer: Sequencer = new Sequencer((index, level) => this.#settlePause(index, level));
  /** The tick after the last packet taken; `NaN` before the first. */
  nextStart = NaN;
  /** The length of the last packet taken. */
  lastTicks = 0;
  /** The length of all that is queued. */
  queuedTicks = 0;
  /** Arrival time less media time of the last packet that `add` placed, in milliseconds. */
  transit = NaN;

  #nextIndex = -Infinity;
  readonly #packets: QueuedPacket[] = [];
  readonly #spare: QueuedPacket[] = [];
  readonly #stats: StreamStats;
  readonly #pauseLength: PauseLength | undefined;
  /** By a packet's index, the milliseconds made up before it for what may yet prove a pause. */
  readonly #doubtfulConcealed = new Map<number, number>();

  constructor(stats: StreamStats, pauseLength?: PauseLength) {
    this.#stats = stats;
    this.#pauseLength = pauseLength;
  }

  get head(): QueuedPacket | undefined {
    return this.#packets[0];
  }

  /** Ticks between the last packet taken and the head. */
  get gapTicks(): number {
    const head = this.#packets[0];
    const gap = head.start - this.nextStart;
    // Timestamps from a capture clock wobble, and filling each small gap would click. So with no
    // packet missing, a gap counts only if it is at least a packet long.
    return gap >= (this.#lostBeforeHead === 0 ? this.lastTicks : MIN_PACKET_TICKS) ? gap : 0;
  }

  /** The part of the gap that missing packets account for. The rest is a pause of the sender's. */
  get lostTicks(): number {
    const head = this.#packets[0];
    const gap = this.gapTicks;
    if (gap === 0) return 0;
    const lost = this.#lostBeforeHead * Math.max(head.ticks, this.lastTicks);
    return gap - lost < MIN_PACKET_TICKS ? gap : lost;
  }

  /** The end of the gap that the head's forward error correction can rebuild. */
  get rebuildableTicks(): number {
    const head = this.#packets[0];
    const gap = this.gapTicks;
    const isLoss = gap >= head.ticks && this.lostTicks === gap;
    return isLoss && head.codec.hasFec(head.bytes) ? head.ticks : 0;
  }

  /** The length of the queued packets that come before any missing one. */
  get unbrokenTicks(): number {
    let ticks = 0;
    let index = this.#nextIndex;
    for (const packet of this.#packets) {
      if (index > -Infinity && this.sequencer.log.missingBetween(index, packet.index) > 0) break;
      ticks += packet.ticks;
      index = packet.index + 1;
    }
    return ticks;
  }

  /** The first queued packet that may follow a pause, while that is not yet known. */
  get doubtful(): QueuedPacket | undefined {
    const { oldest } = this.sequencer.pauses;
    return oldest === undefined ? undefined : this.#packets.find(({ index }) => index >= oldest);
  }

  get #lostBeforeHead(): number {
    if (this.#nextIndex === -Infinity) return 0;
    return this.sequencer.log.missingBetween(this.#nextIndex, this.#packets[0].index);
  }

  /** Counts the packet, and queues a copy unless its turn has passed. */
  add(
    packet: Uint8Array,
    arrival: number,
    position?: PacketPosition,
    codec: LiveCodec = OPUS,
  ): Placement {
    const { sequencer } = this;
    const stats = this.#stats;
    const ticks = packet.length > MAX_PACKET_BYTES ? -1 : codec.ticks(packet);
    const placement = ticks > 0 ? sequencer.place(packet, codec, arrival, position) : "stray";
    if (packet.length === 0 && position?.sequence !== undefined) this.skip(position.sequence);
    if (placement === "stray") stats.ignored++;
    else if (placement === "duplicate") stats.duplicate++;
    else {
      // Live sound cannot wait for the verdict on a pause. If this sender's last such step was a
      // pause, this one is played as one, or each of its pauses would raise the delay as a stall
      // does.
      if (placement === "newest" && sequencer.likelyPause > 0 && !this.#pauseLength) {
        sequencer.postpone(sequencer.index, Math.round(sequencer.likelyPause * TICKS_PER_MS));
      }
      if (sequencer.retimed) stats.retimed++;
      const transit = arrival - sequencer.start / TICKS_PER_MS;
      if (stats.received++ > 0) {
        stats.jitter += (Math.abs(transit - this.transit) - stats.jitter) / 16;
      }
      this.transit = transit;
      stats.lost = sequencer.missing;
      if (sequencer.index < this.#nextIndex) stats.late++;
      else this.#insert(packet, ticks, arrival, codec);
    }
    return placement;
  }

  /** Notes a packet that takes a sequence number and carries no audio, so that it is no loss. */
  skip(sequence: number): void {
    this.sequencer.skip(sequence);
    this.#stats.lost = this.sequencer.missing;
  }

  /** Counts what was made up before the head as concealed, as far as it was no pause. */
  countFilled(ticks: number): void {
    const head = this.#packets[0];
    const lost = this.lostTicks;
    const forLoss = Math.min(lost, ticks) / TICKS_PER_MS;
    const rest = this.gapTicks > lost || head.followsPause ? 0 : ticks / TICKS_PER_MS - forLoss;
    const isDoubtful = this.sequencer.pauses.isOpen(head.index);
    if (isDoubtful) this.#doubtfulConcealed.set(head.index, rest);
    this.#stats.concealed += isDoubtful ? forLoss : forLoss + rest;
  }

  /** Removes the head. It stays valid until the next `add`. */
  take(): QueuedPacket {
    const packet = this.#packets.shift()!;
    this.#spare.push(packet);
    this.#nextIndex = packet.index + 1;
    this.nextStart = packet.start + packet.ticks;
    this.lastTicks = packet.ticks;
    this.queuedTicks -= packet.ticks;
    return packet;
  }

  drop(): void {
    this.take();
    this.#stats.dropped++;
  }

  /** `level` is the transit of the packets from `index` on, or `NaN` if they follow no pause. */
  #settlePause(index: number, level: number): void {
    const stats = this.#stats;
    const concealed = this.#doubtfulConcealed.get(index) ?? 0;
    this.#doubtfulConcealed.delete(index);
    if (Number.isNaN(level)) return void (stats.concealed += concealed);
    stats.retimed++;
    const first = this.#packets.find((packet) => packet.index === index);
    if (!first) return;
    first.followsPause = true;
    const ticks = this.#pauseLength?.(level) ?? 0;
    for (const packet of this.#packets) if (packet.index >= index) packet.start += ticks;
    this.sequencer.postpone(index, ticks);
    this.transit -= ticks / TICKS_PER_MS;
  }

  #insert(bytes: Uint8Array, ticks: number, arrival: number, codec: LiveCodec): void {
    const packets = this.#packets;
    const packet = this.#spare.pop() ?? new QueuedPacket();
    packet.index = this.sequencer.index;
    packet.start = this.sequencer.start;
    packet.ticks = ticks;
    packet.arrival = arrival;
    packet.codec = codec;
    packet.followsPause = false;
    packet.overtaken = packet.start + ticks < this.sequencer.end;
    packet.copy(bytes);
    let at = packets.length;
    for (; at > 0 && packets[at - 1].index > packet.index; at--) packets[at] = packets[at - 1];
    packets[at] = packet;
    this.queuedTicks += ticks;
    if (packets.length > MAX_QUEUED_PACKETS) this.drop();
  }
}

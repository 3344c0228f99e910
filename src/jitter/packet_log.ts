/**
 * How many packets back a duplicate or a straggler is still recognised. An older one fits nowhere,
 * and may be taken for a restart. It is a power of two, so that a mask gives the slot.
 */
export const MEMORY = 1024;

/** Where a packet lies, and what it is known again by. */
export interface LogEntry {
  start: number;
  /** 0 for a packet that carries no audio. */
  ticks: number;
  timestamp: number;
  fingerprint: number;
}

/**
 * A hash of a packet. Without it, a sender that starts again with the same numbers would have its
 * new sound dropped as duplicates.
 */
export function fingerprintOf(packet: Uint8Array): number {
  let hash = packet.length;
  for (let i = 0; i < packet.length; i += 3) hash = Math.imul(hash, 31) + packet[i] & 0x3fffffff;
  return hash;
}

const slotOf = (index: number): number => index & (MEMORY - 1);

/** Which of a stream's latest indexes have come. The first to come is 0. */
export class PacketLog {
  oldest = 0;
  highest = -1;
  /** Indexes between the oldest and the highest that no packet has filled. */
  missing = 0;
  #arrived = 0;

  readonly #indexes = new Float64Array(MEMORY).fill(NaN);
  readonly #entries: LogEntry[] = new Array(MEMORY);

  /** The packets that have come, with audio or without, and those that are missing. */
  get expected(): number {
    return this.#arrived + this.missing;
  }

  /** Whether `index` is recent enough to be remembered. */
  reaches(index: number): boolean {
    return index > this.highest - MEMORY;
  }

  has(index: number): boolean {
    return this.#indexes[slotOf(index)] === index;
  }

  /** The entry at `index`, if that packet came and had audio. */
  audioAt(index: number): LogEntry | undefined {
    const entry = this.#entries[slotOf(index)];
    return this.has(index) && entry.ticks > 0 ? entry : undefined;
  }

  /** The nearest packet with audio after `index`, or with a `direction` of -1 before it. */
  audioBeside(index: number, direction: 1 | -1): LogEntry | undefined {
    for (let at = index + direction; at <= this.highest && this.reaches(at); at += direction) {
      const entry = this.audioAt(at);
      if (entry) return entry;
    }
  }

  /** How many packets from `from` to just before `to` are missing, where none with audio is kept. */
  missingBetween(from: number, to: number): number {
    const remembered = Math.max(0, to - Math.max(from, this.highest - MEMORY + 1));
    let silent = 0;
    for (let at = to - remembered; at < to; at++) if (this.has(at) && !this.audioAt(at)) silent++;
    // A long hold may have more keep-alives than the log remembers. If most of what it remembers
    // were keep-alives, so were the older ones. Otherwise they would be concealed as loss.
    return (silent > remembered / 2 ? remembered : to - from) - silent;
  }

  /** Notes that `index` has come, and returns its entry to be filled in. */
  add(index: number): LogEntry {
    if (index > this.highest) this.missing += index - this.highest - 1;
    else if (index < this.oldest) this.missing += this.oldest - index - 1;
    else if (!this.has(index)) this.missing--;
    if (!this.has(index)) this.#arrived++;
    this.highest = Math.max(this.highest, index);
    this.oldest = Math.min(this.oldest, index);
    this.#indexes[slotOf(index)] = index;
    return this.#entries[slotOf(index)] ??= { start: 0, ticks: 0, timestamp: 0, fingerprint: 0 };
  }
}

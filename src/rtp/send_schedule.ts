import { TICKS_PER_MS } from "../jitter/ticks.ts";

/** A source that gives nothing for this long has paused. After less, the sender catches up. */
const PAUSE_MS = 200;

interface Waiting {
  readonly packet: Uint8Array;
  readonly ticks: number;
}

/** `pauseTicks` is the time that passed before this packet with nothing to send. */
export type DueCallback = (packet: Uint8Array, ticks: number, pauseTicks: number) => void;

/**
 * Holds packets until their time. Each is due at the start plus the length of all before it, so a
 * late timer never adds up to drift.
 */
export class SendSchedule {
  readonly #waiting: Waiting[] = [];
  /** When the first waiting packet is due. */
  #due = NaN;
  /** When the last packet that was sent stops sounding. */
  #sentUntil = NaN;
  #pauseTicks = 0;

  /** When `release` next has work; `Infinity` while nothing waits. */
  get nextDue(): number {
    return this.#waiting.length > 0 ? this.#due : Infinity;
  }

  /** Keeps `packet`. */
  add(packet: Uint8Array, ticks: number, now: number): void {
    if (this.#waiting.push({ packet, ticks }) > 1) return;
    const idle = now - this.#sentUntil;
    if (idle > PAUSE_MS) this.#pauseTicks = Math.round(idle) * TICKS_PER_MS;
    this.#due = idle <= PAUSE_MS ? Math.max(this.#due, now - PAUSE_MS) : now;
  }

  release(now: number, send: DueCallback): void {
    while (this.nextDue <= now) {
      const { packet, ticks } = this.#waiting.shift()!;
      this.#due += ticks / TICKS_PER_MS;
      this.#sentUntil = now + ticks / TICKS_PER_MS;
      send(packet, ticks, this.#pauseTicks);
      this.#pauseTicks = 0;
    }
  }
}

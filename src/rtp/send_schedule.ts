import { TICKS_PER_MS } from "../jitter/ticks.ts";

/** A source that gives nothing for this long has paused. After less, the sender catches up. */
export const PAUSE_MS = 200;
/** A pause lasts whole packets of the shortest kind, since receivers tell Opus by that. */
const PAUSE_STEP_MS = 2.5;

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
  #sentUntil = NaN;
  #pauseTicks = 0;
  #utteranceEnded = false;

  /** When `release` next has work; `Infinity` while nothing waits. */
  get nextDue(): number {
    return this.#waiting.length > 0 ? this.#due : Infinity;
  }

  /** When the last packet that was sent stops sounding. `NaN` before the first. */
  get sentUntil(): number {
    return this.#sentUntil;
  }

  /** Keeps `packet`. */
  add(packet: Uint8Array, ticks: number, now: number): void {
    const longestStall = this.#utteranceEnded ? 0 : PAUSE_MS;
    this.#utteranceEnded = false;
    if (this.#waiting.push({ packet, ticks }) > 1) return;
    const idle = now - this.#sentUntil;
    if (idle > longestStall) {
      this.#pauseTicks = Math.round(idle / PAUSE_STEP_MS) * PAUSE_STEP_MS * TICKS_PER_MS;
    }
    this.#due = idle <= longestStall ? Math.max(this.#due, now - PAUSE_MS) : now;
  }

  /** Whatever time passes after the waiting packets is a pause, however short. */
  endUtterance(): void {
    this.#utteranceEnded = true;
  }

  /** Drops the waiting packets. */
  clear(): void {
    this.#waiting.length = 0;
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

import { realClock } from "../host/clock.ts";
import type { Clock } from "../host/provider.ts";

/** In milliseconds. It is the chunk that a session's input gives, and half of a usual packet. */
export const BEAT_MS = 10;

interface Entry {
  readonly callback: () => void;
  readonly due: number;
}

/**
 * A clock whose timers all fire together, on the next beat after their time. Sessions share one,
 * so that fifty of them wake the thread no more often than one does.
 */
export class Beat implements Clock {
  readonly #base: Clock;
  readonly #entries = new Set<Entry>();
  #cancel: (() => void) | undefined;

  constructor(base: Clock = realClock) {
    this.#base = base;
  }

  now(): number {
    return this.#base.now();
  }

  schedule(callback: () => void, delay: number): () => void {
    const entry = { callback, due: this.now() + delay };
    this.#entries.add(entry);
    this.#arm();
    return () => {
      this.#entries.delete(entry);
      if (this.#entries.size > 0) return;
      this.#cancel?.();
      this.#cancel = undefined;
    };
  }

  #arm(): void {
    if (this.#cancel || this.#entries.size === 0) return;
    const now = this.now();
    // A timer may fire up to a millisecond early, and must not be set for the same beat again.
    const next = (Math.floor((now + 1) / BEAT_MS) + 1) * BEAT_MS;
    this.#cancel = this.#base.schedule(() => this.#fire(next), next - now, false);
  }

  #fire(beat: number): void {
    const now = Math.max(beat, this.now());
    this.#cancel = undefined;
    const due = [...this.#entries].filter((entry) => entry.due <= now);
    this.#arm();
    for (const entry of due) if (this.#entries.delete(entry)) entry.callback();
  }
}

export const sharedBeat: Clock = new Beat();

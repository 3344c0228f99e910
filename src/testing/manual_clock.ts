import type { Clock } from "../host/provider.ts";

interface Timer {
  readonly time: number;
  readonly callback: () => void;
  readonly background: boolean;
}

/** Waits for a turn of the event loop, which a timer would stretch to a millisecond. */
function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Time that only moves when it is told to. */
export class ManualClock implements Clock {
  #now = 0;
  /** In the order that they fire. */
  #timers: Timer[] = [];

  now(): number {
    return this.#now;
  }

  schedule(callback: () => void, delay: number, background: boolean): () => void {
    const timer = { time: this.#now + delay, callback, background };
    this.#timers.splice(this.#timers.findLastIndex(({ time }) => time <= timer.time) + 1, 0, timer);
    return () => void (this.#timers = this.#timers.filter((other) => other !== timer));
  }

  /** Fires the timers in order, and lets the promises that each one settles run before the next. */
  async advance(duration: number): Promise<void> {
    // The margin keeps rounding from putting off a period that ends on the very millisecond.
    const end = this.#now + duration;
    await nextTurn();
    while (this.#timers[0]?.time <= end + 1e-6) await this.#fire();
    this.#now = Math.max(this.#now, end);
  }

  /** Stands still while nothing waits for it, so that real I/O takes no virtual time. */
  async advanceUntil<T>(work: Promise<T>): Promise<T> {
    let settled = false;
    work.then(() => settled = true, () => settled = true);
    await nextTurn();
    while (!settled) {
      if (this.#timers.some(({ background }) => !background)) await this.#fire();
      // Not a race with `work`, which would keep every turn in memory until it settles.
      else await nextTurn();
    }
    return work;
  }

  async #fire(): Promise<void> {
    const timer = this.#timers.shift()!;
    this.#now = timer.time;
    timer.callback();
    await nextTurn();
  }
}

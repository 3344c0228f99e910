import type { AudioProvider, Clock } from "./provider.ts";

/** The longest that anything waits before it looks at its device again, in milliseconds. */
export const WATCH_INTERVAL = 100;

export const realClock: Clock = {
  now: () => performance.now(),
  schedule(callback, delay, background) {
    const timer = setTimeout(callback, Math.max(0, delay));
    if (background) Deno.unrefTimer(timer);
    return () => clearTimeout(timer);
  },
};

export function clockOf(provider: AudioProvider): Clock {
  return provider.clock ?? realClock;
}

/** Calls back again and again, until the returned function is called. */
export function repeat(
  clock: Clock,
  callback: () => void,
  interval: number,
  background: boolean,
): () => void {
  const tick = () => {
    cancel = clock.schedule(tick, interval, background);
    callback();
  };
  let cancel = clock.schedule(tick, interval, background);
  return () => cancel();
}

/** Sleeps that end early when something has changed. */
export class Sleeper {
  readonly #clock: Clock;
  readonly #sleeping = new Set<() => void>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** A `background` sleep lets the process exit. */
  sleep(duration: number, background = false): Promise<void> {
    return new Promise((resolve) => {
      const wake = () => {
        cancel();
        this.#sleeping.delete(wake);
        resolve();
      };
      const cancel = this.#clock.schedule(wake, Math.min(duration, WATCH_INTERVAL), background);
      this.#sleeping.add(wake);
    });
  }

  wake(): void {
    for (const wake of this.#sleeping) wake();
  }
}

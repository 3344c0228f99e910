import { hostOf } from "../host/choose.ts";
import { realClock, WATCH_INTERVAL } from "../host/clock.ts";
import type { Waiter } from "../host/host.ts";
import type { AudioProvider, Clock } from "../host/provider.ts";
import type { Inbox } from "../thread/mailbox.ts";

/** Something that the engine serves in each turn. */
export interface Part {
  /** Does what is due, and returns the milliseconds after which it wants another turn. */
  turn(now: number): number;
}

/** Parts are served in this order, so that what comes in goes out in the same turn. */
const STAGES = ["messages", "input", "output", "reports"] as const;

/**
 * The shortest wait between turns, in milliseconds. Without it, a part that keeps asking for a turn
 * at once would keep a core busy.
 */
const LEAST_WAIT = { blocking: 0.05, timer: 1 };

/**
 * Gives each of its parts a turn whenever there is news or one of them is due.
 *
 * On a Worker, with a host that can be waited on, it is one blocking loop that sleeps on the
 * devices, the sockets and its owner's bell. Otherwise timers, device callbacks and `wake` drive
 * the same turns: on the caller's thread, under a virtual clock, and for SDL's callbacks, which
 * can only arrive through an event loop.
 */
export class Engine implements Disposable {
  /** Only there for an engine that was given one, as any that opens a device is. */
  readonly provider: AudioProvider;
  readonly clock: Clock;
  /** The longest that the loop keeps the thread's own timers and promises waiting, in ms. */
  yieldEvery = Infinity;
  /** Told of what a part throws, and of a device that is gone. No part is served after that. */
  readonly fail: (error: unknown) => void;

  readonly #waiter: Waiter | undefined;
  readonly #inbox: Inbox<unknown> | undefined;
  readonly #stopWatchingBell: (() => void) | undefined;
  #parts: { part: Part; stage: number }[] = [];
  /** Asynchronous work in progress, which needs the event loop. */
  #holds = 0;
  #turning = false;
  #failed = false;
  #disposed = false;
  #timerAt = Infinity;
  #cancelTimer = () => {};

  constructor(provider: AudioProvider | undefined, fail: Engine["fail"], inbox?: Inbox<unknown>) {
    this.provider = provider!;
    this.clock = provider?.clock ?? realClock;
    this.fail = (error) => {
      if (this.#failed) return;
      this.#failed = true;
      fail(error);
    };
    this.#waiter = hostOf(provider)?.waiter?.();
    if (!this.#waiter || inbox?.bell === undefined) return;
    this.#inbox = inbox;
    this.#stopWatchingBell = this.#waiter.watch(inbox.bell, () => inbox.silenceBell());
  }

  /** Where the loop sleeps, if it can block. */
  get waiter(): Waiter | undefined {
    return this.#inbox && this.#waiter;
  }

  /**
   * Whether the loop sleeps on the waiter now. It does not while `hold` has work pending, since
   * blocking would keep that work from finishing. Devices must then be polled.
   */
  get blocks(): boolean {
    return this.#inbox !== undefined && this.#holds === 0 && !this.#failed && !this.#disposed;
  }

  /** Serves `part` from the next turn on, until the result is called. */
  add(stage: typeof STAGES[number], part: Part): () => void {
    const entry = { part, stage: STAGES.indexOf(stage) };
    this.#parts = [...this.#parts, entry].sort((a, b) => a.stage - b.stage);
    return () => void (this.#parts = this.#parts.filter((other) => other !== entry));
  }

  /** Calls back every `interval` milliseconds, until the result is called. */
  every(interval: number, callback: () => void): () => void {
    let due = this.clock.now() + interval;
    const turn = (now: number) => {
      if (now >= due) {
        due = now + interval;
        callback();
      }
      return due - now;
    };
    return this.add("reports", { turn });
  }

  /** Keeps the thread's event loop running until `work` settles. */
  hold<T>(work: Promise<T>): Promise<T> {
    this.#holds++;
    return work.finally(() => {
      this.#holds--;
      this.wake();
    });
  }

  /** Runs `work` with the devices' state up to date, and sends on what it has written. */
  fresh<T>(work: () => T): T {
    if (this.#turning || this.#disposed) return work();
    this.#waiter?.wait(0);
    const result = work();
    this.#waiter?.wait(0);
    return result;
  }

  /** Takes a turn now, which starts with `first`. */
  wake(first?: () => void): void {
    if (this.#turning || this.#disposed) return first?.();
    this.#waiter?.wait(0);
    const wait = this.#turn(first);
    this.#waiter?.wait(0);
    this.#schedule(this.blocks ? 0 : Math.max(LEAST_WAIT.timer, wait));
  }

  [Symbol.dispose](): void {
    if (this.#disposed) return;
    this.#disposed = true;
    this.#cancelTimer();
    this.#stopWatchingBell?.();
    this.#waiter?.[Symbol.dispose]();
  }

  #turn(first?: () => void): number {
    const parts = this.#parts;
    // An idle engine still takes turns, or it would never notice that a device has gone.
    let wait = WATCH_INTERVAL;
    this.#turning = true;
    try {
      first?.();
      const now = this.clock.now();
      for (let i = 0; i < parts.length && !this.#failed; i++) {
        wait = Math.min(wait, parts[i].part.turn(now));
      }
    } catch (error) {
      this.fail(error);
    }
    this.#turning = false;
    return wait;
  }

  /**
   * Sets the timer for the next turn, unless it is already set for sooner. Otherwise a device that
   * calls back would cancel and set a timer in every period.
   */
  #schedule(wait: number): void {
    const at = this.clock.now() + wait;
    if (at >= this.#timerAt || this.#disposed) return;
    this.#cancelTimer();
    this.#timerAt = at;
    if (wait > 0) this.#cancelTimer = this.clock.schedule(this.#onTimer, wait, true);
    else {
      // A timer would take two milliseconds, in which no part is served.
      const immediate = setImmediate(this.#onTimer);
      this.#cancelTimer = () => clearImmediate(immediate);
    }
  }

  readonly #onTimer = (): void => {
    this.#timerAt = Infinity;
    if (this.blocks) this.#block();
    this.wake();
  };

  #block(): void {
    const until = performance.now() + this.yieldEvery;
    this.#inbox!.blocking = true;
    for (
      let wait = this.#turn();
      this.blocks && performance.now() < until;
      wait = this.#turn()
    ) {
      this.#waiter!.wait(Math.max(LEAST_WAIT.blocking, wait));
    }
    this.#inbox!.blocking = false;
  }
}

/** Where a thread sleeps on Windows: one wait for its bell, its sockets, its devices and a timer. */
import { closeHandle, createTimer, kernel32 } from "../../../ffi/win32.ts";
import { AudioError } from "../../core/errors.ts";
import type { Waiter } from "../host.ts";

/** How an open device tells that it has taken or given sound. */
export interface DeviceNews {
  /** It sets this after each period. */
  readonly event?: bigint;
  /** For one that has no event: the milliseconds after which it must be looked at. */
  readonly pollAfter?: number;
}

const MAXIMUM_WAIT_OBJECTS = 64;
const WAIT_FAILED = 0xffffffff;
/** A timer counts in steps of 100 ns, and a negative count starts now. */
const TIMER_STEPS_PER_MS = -10_000;
/** In milliseconds. The wait's own timeout only matters if the timer could not be made or set. */
const TIMEOUT_MARGIN = 1;

/** Those of this thread. A Worker that blocks has one engine, so they are all its own. */
const devices: DeviceNews[] = [];

/** Has this thread's waits end on a device's news, until the result is called. */
export function wakeOn(device: DeviceNews): () => void {
  devices.push(device);
  return () => void devices.splice(devices.indexOf(device), 1);
}

export class EventWaiter implements Waiter {
  readonly #kernel = kernel32();
  readonly #timer = createTimer();
  readonly #due = new BigInt64Array(1);
  readonly #handles = new BigInt64Array(MAXIMUM_WAIT_OBJECTS);
  #watched: { event: bigint; ready: () => void }[] = [];

  wait(timeout: number): void {
    const watched = this.#watched;
    // A wait tells only of the first handle that is set, so those after it are asked one by one.
    const first = timeout > 0 ? this.#sleep(timeout) : -1;
    for (let i = Math.max(0, first); i < watched.length; i++) {
      const { event, ready } = watched[i];
      if (i === first || this.#kernel.WaitForSingleObject(event, 0) === 0) ready();
    }
  }

  /** `handle` is an event that a wait resets. */
  watch(handle: number, ready: () => void): () => void {
    const entry = { event: BigInt(handle), ready };
    this.#watched = [...this.#watched, entry];
    return () => void (this.#watched = this.#watched.filter((other) => other !== entry));
  }

  [Symbol.dispose](): void {
    if (this.#timer) closeHandle(this.#timer);
  }

  /** Returns the index of the watched event that ended it, or a higher one. */
  #sleep(timeout: number): number {
    const handles = this.#handles;
    let count = 0;
    for (; count < this.#watched.length; count++) handles[count] = this.#watched[count].event;
    for (let i = 0; i < devices.length; i++) {
      const { event, pollAfter = Infinity } = devices[i];
      if (event) handles[count++] = event;
      timeout = Math.min(timeout, pollAfter);
    }
    const timer = BigInt(this.#timer);
    this.#due[0] = BigInt(Math.floor(timeout * TIMER_STEPS_PER_MS));
    if (this.#kernel.SetWaitableTimer(timer, this.#due, 0, null, null, 0)) handles[count++] = timer;
    const longest = Math.ceil(timeout) + TIMEOUT_MARGIN;
    const index = this.#kernel.WaitForMultipleObjects(count, handles, 0, longest);
    if (index !== WAIT_FAILED) return index;
    throw new AudioError(
      "device-failed",
      "WaitForMultipleObjects failed: other code has closed a handle of the audio thread.",
    );
  }
}

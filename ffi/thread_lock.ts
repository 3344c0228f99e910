/** One lock for a thread and the Workers that we start from it, for calls that are not thread-safe. */

let state: Int32Array<SharedArrayBuffer> | undefined;

/** What a new Worker passes to `joinThreadLock`. */
export function threadLock(): Int32Array<SharedArrayBuffer> {
  return state ??= new Int32Array(new SharedArrayBuffer(4));
}

export function joinThreadLock(lock: Int32Array<SharedArrayBuffer>): void {
  state = lock;
}

export function withThreadLock<T>(work: () => T): T {
  const lock = threadLock();
  while (Atomics.compareExchange(lock, 0, 0, 1) !== 0) Atomics.wait(lock, 0, 1);
  try {
    return work();
  } finally {
    Atomics.store(lock, 0, 0);
    Atomics.notify(lock, 0, 1);
  }
}

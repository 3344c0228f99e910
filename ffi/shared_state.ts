/** Native libraries belong to the process. This is what a thread and our Workers share about them. */

export type SharedState = Int32Array<SharedArrayBuffer>;

const LOCK = 0;
/** A cell with one bit for each SDL device, by id, whose callback runs on a Worker. */
export const CALLBACK_DEVICES = 1;

let state: SharedState | undefined;

export function sharedState(): SharedState {
  return state ??= new Int32Array(new SharedArrayBuffer(8));
}

/** For a new Worker, with the state of the thread that started it. */
export function joinSharedState(parent: SharedState): void {
  state = parent;
}

/** For calls that are not thread-safe. */
export function withThreadLock<T>(work: () => T): T {
  const cells = sharedState();
  while (Atomics.compareExchange(cells, LOCK, 0, 1) !== 0) Atomics.wait(cells, LOCK, 1);
  try {
    return work();
  } finally {
    Atomics.store(cells, LOCK, 0);
    Atomics.notify(cells, LOCK, 1);
  }
}

/** Native libraries belong to the process. This is what a thread and our Workers share about them. */

export type SharedState = Int32Array<SharedArrayBuffer>;

const LOCK = 0;
/** A cell with one bit for each SDL device, by id, whose callback is JavaScript. */
export const CALLBACK_DEVICES = 1;
/** The same bits, each set whenever that device's callback returns. */
export const SERVED_DEVICES = 2;
/** A cell that counts the times that SDL's audio was started afresh. */
export const SDL_GENERATION = 3;
/** A cell with the highest id of an SDL3 device whose server has died. Ids only ever rise. */
export const LAST_DEAD_ID = 4;
/** A cell that counts the open ports of WASAPI and XAudio2. */
export const WINDOWS_PORTS = 5;
/** A cell that tells those ports whether the process is on its way out. */
export const EXIT_PHASE = 6;

let state: SharedState | undefined;

export function sharedState(): SharedState {
  return state ??= new Int32Array(new SharedArrayBuffer(28));
}

/** For a new Worker, with the state of the thread that started it. */
export function joinSharedState(parent: SharedState): void {
  state = parent;
}

/**
 * For calls that are not thread-safe. It waits without blocking, since the holder may be waiting
 * for a device, and that device for a callback on this thread.
 */
export async function withThreadLock<T>(work: () => T | Promise<T>): Promise<T> {
  const cells = sharedState();
  while (Atomics.compareExchange(cells, LOCK, 0, 1) !== 0) {
    await new Promise((resolve) => setTimeout(resolve, 1));
  }
  try {
    return await work();
  } finally {
    Atomics.store(cells, LOCK, 0);
  }
}

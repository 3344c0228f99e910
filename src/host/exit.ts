/** What the hosts need to stop their devices before the process ends. */

/** In milliseconds. A thread that never answers must not hold up the exit. */
const PATIENCE = 500;

/** Waits with no event loop, and tells whether `done` came in time. */
export function blockUntil(done: () => boolean): boolean {
  const nap = new Int32Array(new SharedArrayBuffer(4));
  for (const end = performance.now() + PATIENCE; !done(); Atomics.wait(nap, 0, 0, 1)) {
    if (performance.now() > end) return false;
  }
  return true;
}

/** Another listener may still call off the exit after `listener` has run. */
export async function onExit(listener: () => void): Promise<void> {
  const { default: process } = await import("node:process");
  addEventListener("unload", listener);
  // An uncaught error ends the process with no unload event.
  process.on("uncaughtExceptionMonitor", () => {
    if (process.listenerCount("uncaughtException") === 0) listener();
  });
}

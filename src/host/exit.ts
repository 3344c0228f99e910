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

/**
 * In milliseconds. After an uncaught error, `deno test` runs the event loop once more after
 * `unload`, and only then frees the Workers. A device that played again by then would crash it.
 */
const RESUME_AFTER_UNLOAD = 1000;

/** Calls `stop` as the process ends, and `resume` if another listener has called the exit off. */
export async function onExit(stop: () => void, resume: () => void): Promise<void> {
  const { default: process } = await import("node:process");
  let timer: ReturnType<typeof setTimeout> | undefined;
  const stopFor = (milliseconds: number) => {
    clearTimeout(timer);
    stop();
    Deno.unrefTimer(timer = setTimeout(resume, milliseconds));
  };
  addEventListener("unload", () => stopFor(RESUME_AFTER_UNLOAD));
  // An uncaught error ends the process with no unload event.
  process.on("uncaughtExceptionMonitor", () => {
    if (process.listenerCount("uncaughtException") === 0) stopFor(0);
  });
}

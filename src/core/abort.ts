/** Waits that an `AbortSignal` can end. */

export function ignore(): void {}

/** Calls `listener` on abort, at once if that has happened. Returns a way to stop listening. */
export function onAbort(
  signal: AbortSignal | undefined,
  listener: (reason: unknown) => void,
): () => void {
  if (!signal) return ignore;
  const notify = () => listener(signal.reason);
  if (signal.aborted) notify();
  else signal.addEventListener("abort", notify, { once: true });
  return () => signal.removeEventListener("abort", notify);
}

/** Waits for `work`, or until `signal` aborts. `release` gets a result that comes too late. */
export function abortable<T>(
  work: Promise<T>,
  signal: AbortSignal | undefined,
  release?: (late: T) => void,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    work.then((result) => signal.aborted ? release?.(result) : resolve(result))
      .catch(reject)
      .finally(onAbort(signal, reject));
  });
}

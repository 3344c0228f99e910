/** Stops waiting on abort. `release` gets a result that comes too late for anyone to use. */
export function untilAborted<T>(
  work: Promise<T>,
  signal: AbortSignal | undefined,
  release?: (late: T) => void,
): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = () => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort, { once: true });
    work.then((result) => signal.aborted ? release?.(result) : resolve(result))
      .catch(reject)
      .finally(() => signal.removeEventListener("abort", abort));
  });
}

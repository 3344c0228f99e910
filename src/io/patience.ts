/** How long a server is waited for, and how often it is asked again. Times are in milliseconds. */
import { abortable } from "../core/abort.ts";
import { Interruption } from "./http_errors.ts";

/** A connection that can be made anew counts as dropped once it has been silent for this long. */
export const SILENCE = 10_000;
/** The same where giving up is final, as with a server that makes its sound on demand. */
export const LAST_SILENCE = 30_000;

const FIRST_DELAY = 100;
/** Of a source that has worked. The delays add up to 12.7 s, which outlasts a change of network. */
const RETRIES = 7;
/** A source that has never worked is more likely wrong than busy, so its user is told soon. */
export const FIRST_RETRIES = 3;
/** No try starts after this much waiting, so silence and `Retry-After` cannot add up to minutes. */
const MAX_OUTAGE = 30_000;

class Silence extends Interruption {
  readonly duration: number;

  constructor(name: string, duration: number) {
    super(`cannot read ${name}: the server sent nothing for ${duration / 1000} s.`);
    this.duration = duration;
  }
}

export async function sleep(duration: number, signal: AbortSignal): Promise<void> {
  let timer: ReturnType<typeof setTimeout>;
  const time = new Promise((resolve) => timer = setTimeout(resolve, duration));
  await abortable(time, signal).finally(() => clearTimeout(timer));
}

/** Waits for `work` from the server `name`. After a failure, the caller must end that work. */
export function unlessSilent<T>(work: Promise<T>, limit: number, name: string): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Silence(name, limit)), limit);
    work.finally(() => clearTimeout(timer)).then(resolve, reject);
  });
}

/** Runs `attempt` until no interruption ends it, with delays that double. */
export async function withRetries<T>(
  attempt: () => Promise<T>,
  signal: AbortSignal,
  retries = RETRIES,
): Promise<T> {
  for (let failures = 0, outage = 0;; failures++) {
    try {
      return await attempt();
    } catch (error) {
      signal.throwIfAborted();
      if (!(error instanceof Interruption) || failures === retries) throw error;
      const delay = Math.max(FIRST_DELAY * 2 ** failures, error.retryAfter);
      outage += delay + (error instanceof Silence ? error.duration : 0);
      if (outage > MAX_OUTAGE) throw error;
      await sleep(delay, signal);
    }
  }
}

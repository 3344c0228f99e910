/** The small parts that waits are made of. */
import { ignore, onAbort } from "../core/abort.ts";
import { deferred } from "../core/deferred.ts";

const settledSignals = new WeakMap<Promise<void>, AbortSignal>();

/**
 * Calls `listener` when a completion settles: with its error, or with `undefined`. Unlike `then` it
 * can be undone, so a long-lived pipe does not collect a listener from each short-lived user.
 */
export function onSettled(
  completion: Promise<void>,
  listener: (error?: unknown) => void,
): () => void {
  if (!settledSignals.has(completion)) {
    const settled = new AbortController();
    settledSignals.set(completion, settled.signal);
    completion.then(() => settled.abort({}), (error) => settled.abort({ error }));
  }
  return onAbort(
    settledSignals.get(completion),
    (how) => listener((how as { error?: unknown }).error),
  );
}

/** A wait that its owner ends. An abort ends it first, and tells the owner to forget it. */
export class Waiter<T> {
  readonly #outcome = deferred<T>();
  readonly #stopListening: () => void;

  constructor(signal: AbortSignal | undefined, forget: () => void) {
    this.#stopListening = onAbort(signal, (reason) => {
      forget();
      this.#outcome.reject(reason);
    });
  }

  get promise(): Promise<T> {
    return this.#outcome.promise;
  }

  /** Ends the wait with what `outcome` returns or throws. */
  settle(outcome: () => T): void {
    this.#stopListening();
    try {
      this.#outcome.resolve(outcome());
    } catch (error) {
      this.#outcome.reject(error);
    }
  }
}

/** How something ended. Its promise is never reported as an unhandled rejection. */
export class Completion {
  done = false;
  error: unknown;
  readonly #outcome = deferred();

  constructor() {
    this.#outcome.promise.catch(ignore);
  }

  get promise(): Promise<void> {
    return this.#outcome.promise;
  }

  /** Returns false, and changes nothing, if it has ended already. */
  settle(error?: unknown): boolean {
    if (this.done) return false;
    this.done = true;
    this.error = error;
    if (error === undefined) this.#outcome.resolve();
    else this.#outcome.reject(error);
    return true;
  }
}

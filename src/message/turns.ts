import { abortable, ignore } from "../core/abort.ts";

/** Runs tasks one after another, in the order in which they were given. */
export class Turns {
  #count = 0;
  #last: Promise<void> = Promise.resolve();

  get isIdle(): boolean {
    return this.#count === 0;
  }

  /** Resolves when every task given so far has ended, well or not. */
  get finished(): Promise<void> {
    return this.#last;
  }

  /** An abort before its turn drops the task, and holds up none of the others. */
  run<T>(task: () => Promise<T>, signal?: AbortSignal): Promise<T> {
    const before = this.#last;
    const result = (this.#count++ === 0 ? task() : abortable(before, signal).then(task))
      .finally(() => this.#count--);
    this.#last = before.then(() => result).then(ignore, ignore);
    return result;
  }
}

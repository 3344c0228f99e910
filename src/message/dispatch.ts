import { abortable, ignore, onAbort } from "../core/abort.ts";
import { invalidOption } from "../core/checks.ts";
import { checkLimit } from "../pipe/pipe_state.ts";
import { checkOptions } from "../pipe/transport.ts";
import type { WaitOptions } from "../pipe/types.ts";
import { END, UnreadableMessage } from "./message_reader.ts";

/** Options of {@link MessageHandler.dispatch}. */
export interface DispatchOptions<T> extends WaitOptions {
  /** How many may run at once before reading pauses: 64 by default, 1 for one after another. */
  concurrency?: number;
  /** Hears what a listener throws, and of unreadable messages. `console.error` by default. */
  onError?: (error: unknown, message?: T) => void;
}

/** Starts `listener` on each message that `next` gives, in order, up to a limit at once. */
export async function dispatch<T>(
  next: (signal: AbortSignal) => T | typeof END | Promise<T | typeof END>,
  listener: (message: T) => unknown,
  options: DispatchOptions<T>,
): Promise<void> {
  checkOptions("dispatch", options, ["concurrency", "onError", "signal"]);
  const { concurrency = 64, onError = (error) => console.error(error), signal } = options;
  checkLimit("concurrency", concurrency, 1);
  if (typeof listener !== "function") throw invalidOption("listener", "a function", listener);
  if (typeof onError !== "function") throw invalidOption("onError", "a function", onError);

  const stop = new AbortController();
  const stopListening = onAbort(signal, (reason) => stop.abort(reason));
  let running = 0;
  let wake = ignore;

  const report = (error: unknown, message?: T) => {
    try {
      onError(error, message);
    } catch (fatal) {
      stop.abort(fatal);
    }
  };
  const start = async (message: T) => {
    running++;
    try {
      const result = listener(message);
      if (result !== undefined) await result;
    } catch (error) {
      report(error, message);
    }
    running--;
    wake();
  };
  const fewerThan = async (limit: number) => {
    while (running >= limit) await abortable(new Promise<void>((done) => wake = done), signal);
  };

  try {
    for (;;) {
      if (running >= concurrency) await fewerThan(concurrency);
      try {
        const pending = next(stop.signal);
        const message = pending instanceof Promise ? await pending : pending;
        if (message === END) break;
        start(message);
      } catch (error) {
        if (stop.signal.aborted || !(error instanceof UnreadableMessage)) throw error;
        report(error);
      }
    }
  } finally {
    await fewerThan(1).finally(stopListening);
  }
  stop.signal.throwIfAborted();
}

/** What the senders and receivers share: a task on a Worker, a signal, and statistics. */
import { invalidOption } from "../core/checks.ts";
import { startTask, type TaskModule, type TaskOptions } from "../engine/start_task.ts";
import type { Engine } from "../engine/engine.ts";
import { Note } from "../thread/note.ts";

/** Sound that is on its way. It keeps the process alive until it ends. Disposing it is `close`. */
export interface LiveSession<Stats> extends AsyncDisposable {
  /** Plain data, ready for JSON. At most a tenth of a second old, and final once it has ended. */
  readonly stats: Stats;
  /** Resolves once it has ended and freed all. Rejects with its failure, or the signal's reason. */
  readonly finished: Promise<void>;
  /** Ends it now. Never rejects: a failure is in `finished`. */
  close(): Promise<void>;
}

/** How often a task reports its statistics, in milliseconds. */
export const REPORT_MS = 100;

/** What `startSession` adds to a task's `init`. */
export interface Reporting<Stats> {
  readonly statsMemory: SharedArrayBuffer;
  /** Never set. It ties the type of the statistics to the task. */
  readonly stats?: Stats;
}

/** The task's side of `stats`. `report` updates them out of turn, and disposing for good. */
export function reportStats<Stats>(
  engine: Engine,
  { statsMemory }: Reporting<Stats>,
  read: () => Stats,
): Disposable & { report(): void } {
  const note = new Note<Stats>(statsMemory);
  const report = () => note.write(read());
  const stop = engine.every(REPORT_MS, report);
  report();
  return {
    report,
    [Symbol.dispose]() {
      stop();
      report();
    },
  };
}

export interface Session<Stats, Ready, In> extends LiveSession<Stats> {
  readonly ready: Ready;
  send(message: In): void;
  wake(): void;
  /** Ends it, and has `finished` reject. */
  fail(reason: unknown): void;
  /** Lets it run to its end, and has `finished` reject then. */
  failLater(reason: unknown): void;
}

/** The task must call `reportStats` before it is ready. */
export async function startSession<Init extends Reporting<unknown>, Ready, In, Out>(
  module: TaskModule<Init, Ready, In, Out>,
  init: Omit<Init, "statsMemory">,
  { provider, realtime, signal, onMessage }: TaskOptions<Out>,
): Promise<Session<NonNullable<Init["stats"]>, Ready, In>> {
  const note = new Note<Init["stats"]>();
  const reporting = { ...init, statsMemory: note.memory } as Init;
  const task = await startTask(module, reporting, { provider, realtime, onMessage });
  note.read();
  task.keepAlive();
  task.wake();

  let failure: { reason: unknown } | undefined;
  const failLater = (reason: unknown) => void (failure ??= { reason });
  const fail = (reason: unknown) => {
    failLater(reason);
    task.stop();
  };
  const abort = () => fail(signal!.reason);
  signal?.addEventListener("abort", abort);
  const finished = task.finished.catch(failLater).then(() => {
    signal?.removeEventListener("abort", abort);
    if (failure) throw failure.reason;
  });
  const settled = finished.catch(() => {});
  const close = () => task.stop().then(() => settled);
  if (signal?.aborted) {
    await close();
    throw signal.reason;
  }
  return {
    ready: task.ready,
    get stats() {
      return note.read()!;
    },
    finished,
    send: task.send,
    wake: task.wake,
    fail,
    failLater,
    close,
    [Symbol.asyncDispose]: close,
  };
}

/** The public face of a session, with `extras`. */
export function expose<Stats, Extras extends object>(
  session: LiveSession<Stats>,
  extras: Extras,
): LiveSession<Stats> & Extras {
  return {
    ...extras,
    get stats() {
      return session.stats;
    },
    finished: session.finished,
    close: session.close,
    [Symbol.asyncDispose]: session.close,
  };
}

export function checkReadable(name: string, stream: unknown): void {
  if (stream instanceof ReadableStream && !stream.locked) return;
  throw invalidOption(name, "a ReadableStream that is not locked", stream);
}

/**
 * Gives each chunk to `take`, and then tells the task that the stream is over. What came before a
 * failure is still played or sent. If the session ends first, the stream is cancelled.
 */
export async function feed<Chunk>(
  session: Session<unknown, unknown, null>,
  readable: ReadableStream<Chunk>,
  take: (chunk: Chunk) => void | Promise<void>,
  flush?: () => void,
): Promise<void> {
  try {
    const reader = readable.getReader();
    const cancel = (reason?: unknown) => reader.cancel(reason).catch(() => {});
    session.finished.then(cancel, cancel);
    for (let next; !(next = await reader.read()).done;) await take(next.value);
    flush?.();
  } catch (reason) {
    session.failLater(reason);
  }
  session.send(null);
}

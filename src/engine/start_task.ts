/** The owner's side of a task. */
import { hostOf } from "../host/choose.ts";
import { repeat, WATCH_INTERVAL } from "../host/clock.ts";
import type { AudioProvider } from "../host/provider.ts";
import { runTask, type TaskStart, type ToOwner, type ToTask } from "./task.ts";

export interface TaskModule<Init, Ready, In, Out> {
  readonly url: string;
  readonly start: TaskStart<Init, Ready, In, Out>;
  /** Why its Worker does not answer, where a device is not the likely cause. */
  readonly stuck?: () => Error;
}

export interface TaskOptions<Out> {
  readonly provider?: AudioProvider;
  /** Keeps the task on this thread. So does a provider of the caller's, which cannot be sent. */
  readonly inThread?: boolean;
  /** By default, only a task with a device asks for priority. */
  readonly realtime?: boolean;
  readonly onMessage?: (message: Out) => void;
  /** Calls off the start. It has no effect once the task is ready. */
  readonly signal?: AbortSignal;
}

export interface RunningTask<Ready, In> {
  readonly ready: Ready;
  readonly inThread: boolean;
  /** Settles once the task has stopped and its Worker is gone. Never an unhandled rejection. */
  readonly finished: Promise<void>;
  send(message: In): void;
  /** Sends what needs no turn of its own, because a `wake` follows. */
  tell(message: In): void;
  /** Sends, and returns once the task has handled the message. */
  ask(message: In): void;
  /** Has the engine take a turn: at once on this thread, and soon on a Worker. */
  wake(): void;
  /** Until this is called, a running task lets the process exit. */
  keepAlive(): void;
  /** Never rejects: a failure is in `finished`. */
  stop(): Promise<void>;
}

/** The way to a task, wherever it runs. */
export interface TaskLink<In> {
  post(message: ToTask<In>): void;
  /** As `post`, where that would cost a turn. */
  postQuietly?(message: ToTask<In>): void;
  wake(): void;
  /** Waits until what was posted has been handled. */
  sync(): void;
  keepAlive(alive: boolean): void;
  close(): Promise<void> | void;
}

function linkInThread<In>(
  { engine, receive }: ReturnType<typeof runTask<unknown, unknown, In, unknown>>,
): TaskLink<In> {
  let letExit: (() => void) | undefined;
  return {
    post: (message) => engine.wake(() => receive(message)),
    postQuietly: receive,
    wake: () => engine.wake(),
    sync() {},
    keepAlive(alive) {
      if (alive) letExit ??= repeat(engine.clock, () => {}, WATCH_INTERVAL, false);
    },
    close: () => letExit?.(),
  };
}

/** Starts a task and waits until it is ready. */
export async function startTask<Init, Ready, In, Out>(
  module: TaskModule<Init, Ready, In, Out>,
  init: Init,
  options: TaskOptions<Out> = {},
): Promise<RunningTask<Ready, In>> {
  const { provider, realtime = provider !== undefined, onMessage, signal } = options;
  const ready = Promise.withResolvers<Ready>();
  const finished = Promise.withResolvers<void>();
  const settled = finished.promise.catch(() => {});
  let over = false;
  const end = async (error: unknown) => {
    if (over) return;
    over = true;
    await link.close();
    ready.reject(signal?.aborted ? signal.reason : error);
    if (error === undefined) finished.resolve();
    else finished.reject(error);
  };
  const receive = (message: ToOwner<Ready, Out>) => {
    if ("ready" in message) ready.resolve(message.ready);
    else if ("message" in message) onMessage?.(message.message);
    else end(message.finished);
  };

  const host = hostOf(provider);
  const inThread = options.inThread || (provider !== undefined && !host);
  // Loaded on demand, so that playing a file does not wait for what only a Worker needs.
  const link: TaskLink<In> = inThread
    ? linkInThread(runTask(module.start, init, provider, receive))
    : await (await import("./spawn_task.ts")).spawnTask(module, init, host, realtime, receive);
  const post = (message: ToTask<In>) => over || link.post(message);

  const callOff = () => post({ stop: true });
  if (signal?.aborted) callOff();
  signal?.addEventListener("abort", callOff);
  const value = await ready.promise.finally(() => signal?.removeEventListener("abort", callOff));
  link.keepAlive(false);
  const keepAlive = () => void (over || link.keepAlive(true));
  return {
    ready: value,
    inThread,
    finished: finished.promise,
    send: (message) => post({ message }),
    tell: (message) => over || (link.postQuietly ?? link.post)({ message }),
    ask(message) {
      post({ message });
      if (!over) link.sync();
    },
    wake: () => over || link.wake(),
    keepAlive,
    stop() {
      keepAlive();
      post({ stop: true });
      return settled;
    },
  };
}

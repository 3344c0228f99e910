/**
 * A task is one job on an engine of its own: a speaker, a renderer, a sender or a receiver. This is
 * the side that runs it; `start_task.ts` is the owner's.
 *
 * A task's module exports `start` (a `TaskStart`) and its own `import.meta.url`. Whoever starts it
 * imports it statically too: that puts it into a compiled binary, and gives the right URL over
 * https and in an npm tarball.
 */
import type { AudioProvider } from "../host/provider.ts";
import type { Inbox } from "../thread/mailbox.ts";
import type { PriorityInfo } from "../thread/priority.ts";
import type { Watchdog } from "../thread/watchdog.ts";
import { Engine } from "./engine.ts";

/** What a task can do to the outside. */
export interface TaskContext<Out> {
  readonly engine: Engine;
  send(message: Out): void;
  /** Has the task stopped, and `finished` settled: rejected if there is an error. */
  finish(error?: unknown): void;
  /** Resolves once the task is to stop, for a start that could wait for ever. */
  readonly stopping: Promise<void>;
  /** Takes the best priority now, if it may, and tells which. Otherwise that follows the start. */
  prioritize(): Promise<PriorityInfo | undefined>;
}

export interface Task<Ready, In> {
  /** What the owner learns once the task runs. */
  readonly ready: Ready;
  /** Called at the start of a turn. */
  receive?(message: In): void;
  /** Frees everything. Called once. */
  stop(): Promise<void>;
}

/** `init`, `ready` and messages are cloned. If it throws, it must have freed what it took. */
export type TaskStart<Init, Ready, In = never, Out = never> = (
  init: Init,
  context: TaskContext<Out>,
) => Promise<Task<Ready, In>>;

/** Gives `start` a stack, and frees what is left on it afterwards. `move` keeps it for `stop`. */
export function withStack<Init, Ready, In = never, Out = never>(
  start: (
    init: Init,
    context: TaskContext<Out>,
    stack: AsyncDisposableStack,
  ) => Promise<Task<Ready, In>>,
): TaskStart<Init, Ready, In, Out> {
  return async (init, context) => {
    const stack = new AsyncDisposableStack();
    try {
      return await start(init, context, stack);
    } finally {
      await stack.disposeAsync();
    }
  };
}

export type ToTask<In> = { message: In } | { stop: true };
export type ToOwner<Ready, Out> = { ready: Ready } | { message: Out } | { finished: unknown };

/** What a task has only on a Worker. */
export interface WorkerSide<In> {
  readonly inbox: Inbox<ToTask<In>>;
  prioritize(): Promise<Watchdog | undefined>;
}

export function runTask<Init, Ready, In, Out>(
  start: TaskStart<Init, Ready, In, Out>,
  init: Init,
  provider: AudioProvider | undefined,
  post: (message: ToOwner<Ready, Out>) => void,
  worker?: WorkerSide<In>,
): { engine: Engine; receive(message: ToTask<In>): void } {
  let task: Task<Ready, In> | undefined;
  let finishing = false;
  let prioritized: Promise<Watchdog | undefined> | undefined;
  const stopping = Promise.withResolvers<void>();
  const stop = async (error: unknown) => {
    await started;
    await task?.stop().catch((failure) => error ??= failure);
    await (await prioritized)?.stop();
    engine[Symbol.dispose]();
    post({ finished: error });
  };
  const finish = (error?: unknown) => {
    if (finishing) return;
    finishing = true;
    stopping.resolve();
    engine.hold(stop(error));
  };
  const receive = (message: ToTask<In>) => {
    if ("stop" in message) finish();
    else if (!finishing) task?.receive?.(message.message);
  };
  const prioritize = async () => {
    if (worker && !finishing) prioritized ??= engine.hold(worker.prioritize());
    return (await prioritized)?.priority;
  };

  const engine = new Engine(provider, finish, worker?.inbox);
  const send = (message: Out) => post({ message });
  const started: Promise<void> = Promise.resolve()
    .then(() => start(init, { engine, send, finish, stopping: stopping.promise, prioritize }))
    .then((running) => {
      post({ ready: (task = running).ready });
      prioritize();
    }, finish);
  if (worker) {
    engine.add("messages", { turn: () => (worker.inbox.deliver(receive), Infinity) });
    engine.hold(started);
  }
  return { engine, receive };
}

/**
 * Runs a task on a Worker, where a busy application cannot hold it up.
 *
 * A task is a module that exports `start` (a `TaskStart`) and its own `import.meta.url`. Whoever
 * starts it imports it statically too: that puts it into a compiled binary, and gives the right URL
 * over https and in an npm tarball. The Worker comes from `node:worker_threads`, because a Web
 * Worker cannot be told to let the process exit.
 */
import type { MessagePort, Worker } from "node:worker_threads";
import { handleClosed, handleOpened } from "../../ffi/handles.ts";
import { joinSharedState, type SharedState, sharedState } from "../../ffi/shared_state.ts";
import { AudioError, type AudioErrorCode, messageOf } from "../core/errors.ts";
import { chooseProvider, isBuiltIn } from "../host/choose.ts";
import { clockOf, repeat, WATCH_INTERVAL } from "../host/clock.ts";
import type { AudioProvider } from "../host/provider.ts";
import { guardExit } from "../host/sdl/exit_guard.ts";

/** What a task can do to the outside. */
export interface TaskContext<Out> {
  /** There when the owner passed one. */
  readonly provider: AudioProvider;
  send(message: Out): void;
  /** Has the task stopped, and `finished` settled: rejected if there is an error. */
  finish(error?: unknown): void;
  /** Resolves once the task is to stop, for a start that could wait for ever. */
  readonly stopping: Promise<void>;
}

export interface Task<Ready, In> {
  /** What the owner learns once the task runs. */
  readonly ready: Ready;
  receive?(message: In): void;
  /** Frees everything. Called once. */
  stop(): Promise<void>;
}

/** `init`, `ready` and messages are cloned. If it throws, it must have freed what it took. */
export type TaskStart<Init, Ready, In = never, Out = never> = (
  init: Init,
  context: TaskContext<Out>,
) => Promise<Task<Ready, In>>;

export interface RunningTask<Ready, In> {
  readonly ready: Ready;
  /** Settles once the task has stopped and its Worker is gone. Never an unhandled rejection. */
  readonly finished: Promise<void>;
  send(message: In): void;
  /** Until this is called, a running task lets the process exit. */
  keepAlive(): void;
  /** Never rejects: a failure is in `finished`. */
  stop(): Promise<void>;
}

interface TaskOptions<Out> {
  readonly provider?: AudioProvider;
  readonly onMessage?: (message: Out) => void;
  /** Calls off the start. It has no effect once the task is ready. */
  readonly signal?: AbortSignal;
}

interface PackedError {
  readonly code?: AudioErrorCode;
  readonly message: string;
  readonly cause?: Error;
}

type ToTask<In> = { message: In } | { stop: true };
type ToOwner<Ready, Out> = { ready: Ready } | { message: Out } | { finished: PackedError | null };

/** An error whose own cause cannot be cloned would never arrive. */
function cloneable(error: unknown): Error | undefined {
  if (!(error instanceof Error) || error instanceof DOMException) return undefined;
  try {
    return structuredClone(error) && error;
  } catch {
    return undefined;
  }
}

function pack(error: unknown): PackedError {
  const ours = error instanceof AudioError;
  return {
    code: ours ? error.code : undefined,
    message: messageOf(error),
    cause: cloneable(ours ? error.cause : error),
  };
}

function unpack({ code, message, cause }: PackedError): Error {
  return code ? new AudioError(code, message, { cause }) : cause ?? new Error(message);
}

/** The task's side, on whichever thread. Returns what takes the owner's messages. */
function host<Init, Ready, In, Out>(
  start: TaskStart<Init, Ready, In, Out>,
  init: Init,
  provider: AudioProvider | undefined,
  post: (message: ToOwner<Ready, Out>) => void,
): { receive(message: ToTask<In>): void; finish(error: unknown): void } {
  let task: Task<Ready, In> | undefined;
  let finishing = false;
  const stopping = Promise.withResolvers<void>();
  const finish = async (error?: unknown) => {
    if (finishing) return;
    finishing = true;
    stopping.resolve();
    await started;
    await task?.stop().catch((failure) => error ??= failure);
    post({ finished: error === undefined ? null : pack(error) });
  };
  const send = (message: Out) => post({ message });
  const started: Promise<void> = Promise.resolve()
    .then(() => start(init, { provider: provider!, send, finish, stopping: stopping.promise }))
    .then((running) => post({ ready: (task = running).ready }), (error) => void finish(error));
  const receive = (message: ToTask<In>) => {
    if ("stop" in message) return void finish();
    try {
      if (!finishing) task?.receive?.(message.message);
    } catch (error) {
      finish(error);
    }
  };
  return { receive, finish };
}

interface WorkerData {
  readonly init: unknown;
  readonly provider?: string;
  readonly shared: SharedState;
}

/** The first thing that a Worker runs. */
export function serve(
  start: TaskStart<unknown, unknown, unknown, unknown>,
  { init, provider, shared }: WorkerData,
  port: MessagePort,
  process: { on(event: string, listener: (error: unknown) => void): void },
): void {
  joinSharedState(shared);
  const chosen = provider === undefined ? undefined : chooseProvider(provider);
  const { receive, finish } = host(start, init, chosen, (message) => port.postMessage(message));
  port.on("message", receive);
  // A Worker that died with a device open would leave SDL calling into nothing.
  process.on("uncaughtException", finish);
  process.on("unhandledRejection", finish);
}

async function spawn(url: string, workerData: WorkerData): Promise<Worker> {
  for (const path of [url, import.meta.url].filter((url) => url.startsWith("file:"))) {
    const { state } = Deno.permissions.querySync({ name: "read", path: new URL(path) });
    if (state !== "denied" && (state === "granted" || Deno.build.standalone)) continue;
    throw new AudioError(
      "permission-denied",
      "starting a Worker needs the --allow-read flag, for the folder that holds audiopipe.",
    );
  }
  await guardExit();
  const { Worker } = await import("node:worker_threads");
  // Only a data URL gets an https module into this kind of Worker.
  const source = `import { parentPort, workerData } from "node:worker_threads";
    import process from "node:process";
    import { serve } from ${JSON.stringify(import.meta.url)};
    import { start } from ${JSON.stringify(url)};
    serve(start, workerData, parentPort, process);`;
  return new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), { workerData });
}

/**
 * Starts a task and waits until it is ready. A provider that is an object of the caller's cannot
 * cross to a Worker, so with one the task runs on this thread.
 */
export async function startTask<Init, Ready, In, Out>(
  module: { readonly url: string; readonly start: TaskStart<Init, Ready, In, Out> },
  init: Init,
  { provider, onMessage, signal }: TaskOptions<Out> = {},
): Promise<RunningTask<Ready, In>> {
  const ready = Promise.withResolvers<Ready>();
  const finished = Promise.withResolvers<void>();
  const settled = finished.promise.catch(() => {});
  const worker = provider && !isBuiltIn(provider)
    ? undefined
    : await spawn(module.url, { init, provider: provider?.name, shared: sharedState() });

  let over = false;
  let letExit: (() => void) | undefined;
  const end = async (error?: Error) => {
    if (over) return;
    over = true;
    letExit?.();
    if (worker) {
      await worker.terminate();
      handleClosed();
    }
    ready.reject(signal?.aborted ? signal.reason : error);
    if (error) finished.reject(error);
    else finished.resolve();
  };
  const receive = (message: ToOwner<Ready, Out>) => {
    if ("ready" in message) ready.resolve(message.ready);
    else if ("message" in message) onMessage?.(message.message);
    else end(message.finished ? unpack(message.finished) : undefined);
  };

  let post: (message: ToTask<In>) => void;
  if (worker) {
    handleOpened();
    worker.on("message", receive).on("error", end).on(
      "exit",
      () => end(new AudioError("device-failed", "the audio Worker ended before its time.")),
    );
    post = (message) => over || worker.postMessage(message);
  } else {
    post = host(module.start, init, provider, receive).receive;
  }

  const callOff = () => post({ stop: true });
  if (signal?.aborted) callOff();
  signal?.addEventListener("abort", callOff);
  const value = await ready.promise.finally(() => signal?.removeEventListener("abort", callOff));
  worker?.unref();
  const keepAlive = () => {
    if (over) return;
    if (worker) worker.ref();
    else letExit ??= repeat(clockOf(provider!), () => {}, WATCH_INTERVAL, false);
  };
  return {
    ready: value,
    finished: finished.promise,
    send: (message) => post({ message }),
    keepAlive,
    stop() {
      keepAlive();
      post({ stop: true });
      return settled;
    },
  };
}

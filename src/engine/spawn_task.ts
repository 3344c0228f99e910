/**
 * Puts a task on a Worker, where a busy application cannot hold it up. The Worker comes from
 * `node:worker_threads`, because a Web Worker cannot be told to let the process exit.
 */
import { handleClosed, handleOpened } from "../../ffi/handles.ts";
import { readEnv, SYSTEM } from "../../ffi/library.ts";
import { sharedState } from "../../ffi/shared_state.ts";
import { checkChoice } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import type { Host } from "../host/host.ts";
import { guardExit } from "../host/sdl/exit_guard.ts";
import { Outbox } from "../thread/mailbox.ts";
import { spawnWatcher } from "../thread/watchdog.ts";
import { roomOf } from "./echo/room.ts";
import type { TaskLink, TaskModule } from "./start_task.ts";
import type { ToOwner, ToTask } from "./task.ts";
import * as taskWorker from "./task_worker.ts";

/**
 * The milliseconds for which the caller's thread blocks until a Worker has handled a message. That
 * takes under one, unless it is opening a device. With no limit, a stuck Worker would freeze the
 * application.
 */
const ANSWER_TIMEOUT = 250;
/**
 * A Worker that has not read `stop` after this many milliseconds is stuck in a native call, and is
 * given up. Otherwise `close` would wait for ever on a sound server that has frozen.
 */
const STUCK_TIMEOUT = 2000;

function requireRead(url: string): void {
  if (!url.startsWith("file:")) return;
  const { state } = Deno.permissions.querySync({ name: "read", path: new URL(url) });
  if (state !== "denied" && (state === "granted" || Deno.build.standalone)) return;
  throw new AudioError(
    "permission-denied",
    "starting a Worker needs the --allow-read flag, for the folder that holds audiopipe.",
  );
}

/**
 * Deno hands a callback's result to SDL's thread through a channel on which the Worker may spin
 * until that thread has run. A real-time Worker on the same core does not let it, so the sound
 * would stop until the watchdog steps in, 40 ms later.
 */
function gainsFromRealTime(host: Host | undefined): boolean {
  return !(SYSTEM === "linux" && host?.openCallback);
}

function stuckInDevice(): AudioError {
  return new AudioError("device-failed", "the sound system does not answer. Restart its server.");
}

export async function spawnTask<Ready, In, Out>(
  { url, stuck: stuckError = stuckInDevice }: Pick<
    TaskModule<never, unknown, never, unknown>,
    "url" | "stuck"
  >,
  init: unknown,
  host: Host | undefined,
  mayBeRealtime: boolean,
  receive: (message: ToOwner<Ready, Out>) => void,
): Promise<TaskLink<In>> {
  [url, taskWorker.url].forEach(requireRead);
  const allowed = checkChoice("AUDIOPIPE_REALTIME", readEnv("AUDIOPIPE_REALTIME") ?? "1", [
    "0",
    "1",
  ]);
  await Promise.all([guardExit(), host?.guardExit?.()]);
  const { MessageChannel, Worker } = await import("node:worker_threads");
  const blocks = host?.waiter !== undefined;
  // Loads the library here, to throw if it is missing. A Worker that blocks needs it at its very
  // start, and would fail before it could send back why.
  if (blocks) host.describe();
  const outbox = new Outbox<ToTask<In>>(new MessageChannel(), blocks, () => worker.postMessage(0));
  const realtime = mayBeRealtime && allowed === "1" && gainsFromRealTime(host);
  const toWatcher = realtime && SYSTEM === "linux" ? new MessageChannel() : undefined;
  const workerData: taskWorker.WorkerData = {
    init,
    provider: host?.name,
    realtime,
    watcher: toWatcher?.port1,
    shared: sharedState(),
    room: roomOf().key(),
    mailbox: outbox.end,
  };
  // Only a data URL gets an https module into this kind of Worker.
  const source = `import * as threads from "node:worker_threads";
    import process from "node:process";
    import { serve } from ${JSON.stringify(taskWorker.url)};
    import { start } from ${JSON.stringify(url)};
    serve(start, threads, process);`;
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData,
    transferList: toWatcher ? [outbox.end.port, toWatcher.port1] : [outbox.end.port],
  });
  const watcher = toWatcher && spawnWatcher(toWatcher.port2);
  handleOpened();

  const fail = (finished: Error) => receive({ finished });
  worker.on("error", fail).on("message", (message: ToOwner<Ready, Out>) => {
    if ("finished" in message && message.finished) {
      fail(taskWorker.unpack(message.finished as never));
    } else receive(message);
  }).on(
    "exit",
    () => fail(new AudioError("device-failed", "the audio Worker ended before its time.")),
  );

  let stuck = false;
  let stuckTimer: ReturnType<typeof setTimeout> | undefined;
  const giveUpIfStuck = () => {
    stuck = !outbox.awaitHandled(0);
    if (stuck) fail(stuckError());
  };
  return {
    post(message) {
      outbox.post(message);
      if ("stop" in message) stuckTimer ??= setTimeout(giveUpIfStuck, STUCK_TIMEOUT);
    },
    wake: () => outbox.ring(),
    sync: () => void outbox.awaitHandled(ANSWER_TIMEOUT),
    keepAlive: (alive) => void (alive ? worker.ref() : worker.unref()),
    async close() {
      clearTimeout(stuckTimer);
      // To end a Worker that SDL's thread is waiting on would crash the process.
      if (stuck && host?.openCallback) worker.unref();
      else await worker.terminate();
      await (await watcher)?.terminate();
      outbox.close();
      handleClosed();
    },
  };
}

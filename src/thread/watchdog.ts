/**
 * Takes real time away from a thread that hogs its core, and gives it back once the thread is calm.
 *
 * A real-time thread that never sleeps shuts out every normal thread on its core, and at
 * RLIMIT_RTTIME the kernel ends the whole process. So a Worker watches it from one level above,
 * where it gets to run even on a single core. It is woken by the thread's own CPU clock, so it
 * hardly runs while the thread is calm.
 */
import type { MessagePort, Worker } from "node:worker_threads";
import { openAlarm, readUsage, ringAlarm, type Usage } from "../../ffi/cpu_clock.ts";
import { currentThreadId, getScheduling, setScheduling } from "../../ffi/scheduler.ts";
import { type Grant, type PriorityInfo, type RaisedPriority, renew } from "./priority.ts";

/** CPU time between checks. A spin ends after at most 140 ms, well before the kernel's 200 ms. */
const CHECK_MS = 40;
/** Without a check by the wall clock too, a thread that is idle or gone would never get one. */
const IDLE_CHECK_MS = 1000;
/** CPU time without a rest. Any less, and one garbage collection would cost the priority. */
const HOG_MS = 60;
/** A thread that uses more of its core than this starves the others, even if it naps. */
const HOG_SHARE = 0.9;
/** Without this wait, a module that hogs in bursts would use up rtkit's 25 requests in 20 s. */
const CALM_MS = 5000;
/** A Worker starts within a tenth of this, even on a busy machine. */
const ANSWER_TIMEOUT_MS = 5000;

export interface Watchdog {
  /** What the thread has at this moment. */
  readonly priority: PriorityInfo;
  /** Leaves the thread without real time, since nothing guards it any more. */
  stop(): Promise<void>;
}

/** Returns what says, for each new reading, what to do with the thread. */
export function newJudge(
  startMs: number,
  first: Usage,
): (nowMs: number, usage: Usage, realtime: boolean) => "lower" | "raise" | "leave" {
  let [lastMs, last, hoggedMs, raiseAtMs] = [startMs, first, 0, Infinity];
  return (nowMs, usage, realtime) => {
    const usedMs = usage.cpuMs - last.cpuMs;
    // A small share alone proves nothing: a spinning thread has one too when others crowd it out.
    const rested = usage.sleeps !== last.sleeps && usedMs < HOG_SHARE * (nowMs - lastMs);
    hoggedMs = rested ? 0 : hoggedMs + usedMs;
    [lastMs, last] = [nowMs, usage];

    if (hoggedMs >= HOG_MS) {
      raiseAtMs = nowMs + CALM_MS;
      return realtime ? "lower" : "leave";
    }
    if (realtime) raiseAtMs = Infinity;
    if (nowMs < raiseAtMs) return "leave";
    raiseAtMs = nowMs + CALM_MS;
    return "raise";
  };
}

interface Watched {
  readonly thread: number;
  readonly grant: Grant;
  readonly stopped: Int32Array;
}

/** All that the watchdog's Worker runs. It answers with its thread's id, and with 0 at its end. */
export function serve(port: MessagePort): void {
  port.once("message", (watched: Watched | null) => {
    if (watched) watch(watched, port);
    port.postMessage(0);
    port.close();
  });
}

function watch({ thread, grant, stopped }: Watched, port: MessagePort): void {
  const stack = new DisposableStack();
  try {
    if (!grant.unanswered) renew(currentThreadId(), { ...grant, level: grant.level + 1 });
    const alarm = stack.use(openAlarm(thread, CHECK_MS));
    const judge = newJudge(performance.now(), readUsage(thread)!);
    const check = (usage: Usage) => {
      const realtime = getScheduling(thread).level > 0;
      const verdict = judge(performance.now(), usage, realtime);
      // rtkit may refuse the watchdog its level, or take it back. From below it could not stop a
      // spin, so then it keeps the thread out of real time altogether.
      const outranks = getScheduling(0).level > grant.level;
      if (verdict === "lower" || realtime && !outranks) setScheduling(thread, {});
      // Nobody watches while rtkit is being asked, so that wait is no longer than one check.
      if (verdict === "raise" && outranks) renew(thread, grant, CHECK_MS);
    };
    check(readUsage(thread)!);
    port.postMessage(currentThreadId());
    for (;;) {
      alarm.wait(IDLE_CHECK_MS);
      const usage = readUsage(thread);
      if (!usage || Atomics.load(stopped, 0)) return;
      check(usage);
    }
  } catch {
    // The thread may be blocked in its loop, where it would never hear of this Worker's end.
    setScheduling(thread, {});
  } finally {
    stack.dispose();
  }
}

const LOWERED: PriorityInfo = {
  realtime: false,
  how: "normal",
  advice: "Real time was given up, because the thread kept its core busy or could not be watched.",
};

/**
 * Starts the Worker that will watch whatever calls `startWatchdog` at the other end of `port`. Call it where the
 * thread to be watched is started, since Deno delays a Worker's own Worker by half a second.
 */
export async function spawnWatcher(port: MessagePort): Promise<Worker> {
  const { Worker } = await import("node:worker_threads");
  // Only a data URL gets an https module into this kind of Worker.
  const source = `import { workerData } from "node:worker_threads";
    import { serve } from ${JSON.stringify(import.meta.url)};
    serve(workerData.port);`;
  const worker = new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData: { port },
    transferList: [port],
  });
  // One that fails to start is noticed by its silence.
  worker.on("error", () => {}).unref();
  return worker;
}

/** Call it on the raised thread. Never rejects: a thread that cannot be watched is lowered. */
export async function startWatchdog(
  priority: RaisedPriority,
  port: MessagePort | undefined,
): Promise<Watchdog> {
  const { realtime, how, advice, threadId: thread, grant } = priority;
  const granted = { realtime, how, advice };
  if (!grant || !port) {
    port?.postMessage(null);
    return { priority: granted, stop: () => Promise.resolve() };
  }

  const answer = () =>
    new Promise<number>((resolve) => {
      const timer = setTimeout(resolve, ANSWER_TIMEOUT_MS, 0);
      port.once("message", (id: number) => {
        clearTimeout(timer);
        resolve(id);
      });
    });
  const stopped = new Int32Array(new SharedArrayBuffer(4));
  port.postMessage({ thread, grant, stopped } satisfies Watched);
  const watcher = await answer();
  if (!watcher) priority.lower();
  return {
    get priority() {
      return !realtime || getScheduling(thread).level > 0 ? granted : LOWERED;
    },
    async stop() {
      Atomics.store(stopped, 0, 1);
      if (watcher) {
        const ended = answer();
        ringAlarm(watcher);
        await ended;
      }
      priority.lower();
    },
  };
}

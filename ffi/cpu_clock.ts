/** Follows the CPU time of another thread of this process, on Linux. */
import { syscall } from "./linux.ts";
import { toCString } from "./strings.ts";

const [SIG_BLOCK, SIGEV_THREAD_ID, O_CLOEXEC] = [0, 4, 0x80000];
/** This signal is ignored by default, so one that goes astray does no harm. */
const SIGURG = 23;

export interface Usage {
  readonly cpuMs: number;
  /** How many times the thread has gone to sleep. NaN where there is no /proc. */
  readonly sleeps: number;
}

/** The id that `pthread_getcpuclockid` gives. */
const clockOf = (thread: number) => ~thread << 3 | 6;
const timespec = (ms: number) => [BigInt(Math.floor(ms / 1e3)), BigInt(ms % 1e3 * 1e6)];

/** Undefined once the thread is gone. */
export function readUsage(thread: number): Usage | undefined {
  const [time, status] = [new BigInt64Array(2), new Uint8Array(8192)];
  if (syscall("clock_gettime", clockOf(thread), time) < 0) return undefined;
  // Deno's own functions read /proc only with --allow-all.
  const file = syscall("openat", 0, toCString(`/proc/self/task/${thread}/status`), O_CLOEXEC);
  const length = Math.max(0, syscall("read", file, status, status.length));
  syscall("close", file);
  const text = new TextDecoder().decode(status.subarray(0, length));
  return {
    cpuMs: Number(time[0]) * 1e3 + Number(time[1]) / 1e6,
    sleeps: Number(/\nvoluntary_ctxt_switches:\s*(\d+)/.exec(text)?.[1]),
  };
}

/** An alarm for the calling thread, which rings whenever `thread` has used another `cpuMs`. */
export function openAlarm(thread: number, cpuMs: number): Disposable & { wait(ms: number): void } {
  const signals = BigUint64Array.of(1n << BigInt(SIGURG - 1));
  syscall("rt_sigprocmask", SIG_BLOCK, signals, 0, signals.byteLength);
  const [event, timer] = [new Int32Array(16), new Int32Array(1)];
  event.set([0, 0, SIGURG, SIGEV_THREAD_ID, syscall("gettid")]);
  if (syscall("timer_create", clockOf(thread), event, timer) < 0) throw new Error("no CPU timer");
  syscall("timer_settime", timer[0], 0, BigInt64Array.of(...timespec(cpuMs), ...timespec(cpuMs)));
  return {
    wait: (ms) =>
      syscall("rt_sigtimedwait", signals, 0, BigInt64Array.from(timespec(ms)), signals.byteLength),
    [Symbol.dispose]: () => syscall("timer_delete", timer[0]),
  };
}

/** Ends the present or the next wait of the thread that opened an alarm. */
export function ringAlarm(owner: number): void {
  syscall("tgkill", Deno.pid, owner, SIGURG);
}

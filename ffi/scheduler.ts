/** Linux's scheduler, through the C library. A thread id of 0 means the calling thread. */
import { openLibrary } from "./library.ts";
import { fromCString, toCString } from "./strings.ts";

const SYMBOLS = {
  // glibc has no wrapper for `sched_setattr` before 2.41. `syscall`, `prctl` and `open` are
  // variadic, which on Linux changes nothing for integers and pointers.
  syscall: { parameters: ["i64", "i64", "buffer", "i64", "i64"], result: "i32" },
  prctl: { parameters: ["i32", "u64", "u64", "u64", "u64"], result: "i32" },
  getpriority: { parameters: ["i32", "u32"], result: "i32" },
  getrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  setrlimit: { parameters: ["i32", "buffer"], result: "i32" },
  clock_gettime: { parameters: ["i32", "buffer"], result: "i32" },
  open: { parameters: ["buffer", "i32"], result: "i32" },
  read: { parameters: ["i32", "buffer", "usize"], result: "i32" },
  close: { parameters: ["i32"], result: "i32" },
  secure_getenv: { parameters: ["buffer"], result: "pointer" },
} as const;

const SYSCALL = Deno.build.arch === "x86_64"
  ? { gettid: 186n, setattr: 314n, getattr: 315n }
  : { gettid: 178n, setattr: 274n, getattr: 275n };

export const [SCHED_OTHER, SCHED_FIFO, SCHED_RR] = [0, 1, 2];
export const [RLIMIT_NICE, RLIMIT_RTPRIO, RLIMIT_RTTIME] = [13, 14, 15];
const [PRIO_PROCESS, PR_SET_TIMERSLACK, SCHED_FLAG_RESET_ON_FORK, O_CLOEXEC] = [0, 29, 1, 0x80000];
/** The size of `struct sched_attr` in its first version, which every kernel takes. */
const ATTR_BYTES = 48;

let symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

function libc(): NonNullable<typeof symbols> {
  return symbols ??= openLibrary({
    name: "the C library",
    overrides: {},
    paths: { linux: ["libc.so.6"], darwin: [], windows: [] },
    install: { linux: "use a system with glibc", darwin: "", windows: "" },
  }, SYMBOLS).symbols;
}

export interface Scheduling {
  readonly policy: number;
  /** From 1 to 99 under a real-time policy, and 0 under any other. */
  readonly level: number;
  readonly nice: number;
  /** 0 stands for the default, and is all that kernels before 6.12 report. */
  readonly sliceNs: number;
}

export function currentThreadId(): number {
  return libc().syscall(SYSCALL.gettid, 0n, null, 0n, 0n);
}

export function getScheduling(thread: number): Scheduling {
  const attr = new Int32Array(ATTR_BYTES / 4);
  libc().syscall(SYSCALL.getattr, BigInt(thread), attr, BigInt(ATTR_BYTES), 0n);
  const nice = libc().getpriority(PRIO_PROCESS, thread);
  return { policy: attr[1], level: attr[5], nice, sliceNs: attr[6] };
}

/** What is left out is normal, except that the nice value stays. False means refused. */
export function setScheduling(thread: number, wanted: Partial<Scheduling>): boolean {
  const { policy = SCHED_OTHER, level = 0, sliceNs = 0 } = wanted;
  const nice = wanted.nice ?? libc().getpriority(PRIO_PROCESS, thread);
  const attr = new Int32Array(ATTR_BYTES / 4);
  // The flag keeps new threads and processes at normal priority. It also stays on the way down:
  // the kernel refuses the whole call if an unprivileged thread tries to clear it.
  attr.set([ATTR_BYTES, policy, SCHED_FLAG_RESET_ON_FORK, 0, nice, level, sliceNs]);
  return libc().syscall(SYSCALL.setattr, BigInt(thread), attr, 0n, 0n) === 0;
}

/** How late the kernel may wake the calling thread. 0 restores the default. */
export function setTimerSlack(ns: number): void {
  libc().prctl(PR_SET_TIMERSLACK, BigInt(ns), 0n, 0n, 0n);
}

export function getLimit(resource: number): { soft: bigint; hard: bigint } {
  const limit = new BigUint64Array(2);
  libc().getrlimit(resource, limit);
  return { soft: limit[0], hard: limit[1] };
}

export function setLimit(resource: number, soft: bigint, hard: bigint): void {
  libc().setrlimit(resource, BigUint64Array.of(soft, hard));
}

/** A variable as a native library would read it. */
export function nativeEnv(variable: string): string {
  return fromCString(libc().secure_getenv(toCString(variable)));
}

/**
 * Returns what reads a thread's CPU time, or NaN once the thread is gone, and how many times it has
 * gone to sleep, or NaN without /proc.
 */
export function usageReader(thread: number): () => { cpuMs: number; sleeps: number } {
  // This is the id that `pthread_getcpuclockid` gives.
  const clock = ~thread << 3 | 6;
  const path = toCString(`/proc/self/task/${thread}/status`);
  const [time, status, decoder] = [new BigInt64Array(2), new Uint8Array(8192), new TextDecoder()];
  return () => {
    const alive = libc().clock_gettime(clock, time) === 0;
    const file = libc().open(path, O_CLOEXEC);
    const length = Math.max(0, libc().read(file, status, BigInt(status.length)));
    libc().close(file);
    const text = decoder.decode(status.subarray(0, length));
    return {
      cpuMs: alive ? Number(time[0]) * 1e3 + Number(time[1]) / 1e6 : NaN,
      sleeps: Number(/\nvoluntary_ctxt_switches:\s*(\d+)/.exec(text)?.[1]),
    };
  };
}

/** Linux's scheduler and its limits. A thread id of 0 means the calling thread. */
import { syscall } from "./linux.ts";

export const [SCHED_OTHER, SCHED_FIFO, SCHED_RR] = [0, 1, 2];
export const [RLIMIT_NICE, RLIMIT_RTPRIO, RLIMIT_RTTIME] = [13, 14, 15];
const [PRIO_PROCESS, PR_SET_TIMERSLACK, SCHED_FLAG_RESET_ON_FORK] = [0, 29, 1];
/** The size of `struct sched_attr` in its first version, which every kernel takes. */
const ATTR_BYTES = 48;

export interface Scheduling {
  readonly policy: number;
  /** From 1 to 99 under a real-time policy, and 0 under any other. */
  readonly level: number;
  readonly nice: number;
  /** 0 stands for the default, and is all that kernels before 6.12 report. */
  readonly sliceNs: number;
}

export function currentThreadId(): number {
  return syscall("gettid");
}

/** `sched_getattr` leaves this out for a real-time thread. */
function niceOf(thread: number): number {
  return 20 - syscall("getpriority", PRIO_PROCESS, thread);
}

export function getScheduling(thread: number): Scheduling {
  const attr = new Int32Array(ATTR_BYTES / 4);
  syscall("sched_getattr", thread, attr, ATTR_BYTES);
  return { policy: attr[1], level: attr[5], nice: niceOf(thread), sliceNs: attr[6] };
}

/** What is left out is normal, except that the nice value stays. False means refused. */
export function setScheduling(thread: number, wanted: Partial<Scheduling>): boolean {
  const { policy = SCHED_OTHER, level = 0, nice = niceOf(thread), sliceNs = 0 } = wanted;
  const attr = new Int32Array(ATTR_BYTES / 4);
  // The flag keeps new threads and processes at normal priority. It also stays on the way down:
  // the kernel refuses the whole call if an unprivileged thread tries to clear it.
  attr.set([ATTR_BYTES, policy, SCHED_FLAG_RESET_ON_FORK, 0, nice, level, sliceNs]);
  return syscall("sched_setattr", thread, attr) === 0;
}

/** How late the kernel may wake the calling thread. 0 restores the default. */
export function setTimerSlack(ns: number): void {
  syscall("prctl", PR_SET_TIMERSLACK, ns);
}

export function getLimit(resource: number): { soft: bigint; hard: bigint } {
  const limit = new BigUint64Array(2);
  syscall("prlimit64", 0, resource, 0, limit);
  return { soft: limit[0], hard: limit[1] };
}

export function setLimit(resource: number, soft: bigint, hard: bigint): void {
  syscall("prlimit64", 0, resource, BigUint64Array.of(soft, hard));
}

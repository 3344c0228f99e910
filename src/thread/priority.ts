/** Gives the calling thread the best priority for sound that the system grants. */
import { SYSTEM } from "../../ffi/library.ts";
import { joinSchedulingClass } from "../../ffi/mmcss.ts";
import { QOS_CLASS_DEFAULT, QOS_CLASS_USER_INTERACTIVE, setQosClass } from "../../ffi/qos.ts";
import { connectRtkit } from "../../ffi/rtkit.ts";
import * as linux from "../../ffi/scheduler.ts";
import { messageOf } from "../core/errors.ts";

/** The priority that a thread has been given. */
export interface PriorityInfo {
  /** Whether it runs ahead of all normal threads. */
  readonly realtime: boolean;
  /** Such as "SCHED_FIFO 3, by RLIMIT_RTPRIO", "QoS user-interactive" or "normal". */
  readonly how: string;
  /** How to get more, where there is more to get. */
  readonly advice?: string;
}

/** How a thread came by real time, which is also how its watchdog does. */
export interface Grant {
  readonly by: "RLIMIT_RTPRIO" | "CAP_SYS_NICE" | "rtkit";
  readonly level: number;
  /** rtkit did not answer in time, and may yet make the thread real-time. */
  readonly unanswered?: boolean;
}

export interface RaisedPriority extends PriorityInfo {
  /** The kernel's id on Linux, and 0 where the system was not asked for it. */
  readonly threadId: number;
  readonly grant?: Grant;
  /** Goes back to normal. Call it on the same thread, once the watchdog has stopped. */
  lower(): void;
}

/** Below PulseAudio's 5 and PipeWire's 88: a client that held up its server would gain nothing. */
const LEVEL = 3;
/** Under a shorter RLIMIT_RTTIME, the kernel could end the process before the watchdog acts. */
const LEAST_RTTIME_US = 200_000;
/** Time for the bus to start rtkit. A service that hangs delays the first sound by this much. */
const RTKIT_TIMEOUT_MS = 500;
/** A waking thread overtakes one with a longer slice, and the default is 0.7 ms or more. */
const SLICE_NS = 300_000;
/** The nice value that sound servers take when they get no real time. */
const BEST_NICE = -11;
/** The default lets every timed wait end 50 µs late. */
const TIMER_SLACK_NS = 1000;

const NORMAL: RaisedPriority = { realtime: false, how: "normal", threadId: 0, lower() {} };
const ADVICE = "Install rtkit and log in at the machine itself, or add the line " +
  '"USER - rtprio 4" to /etc/security/limits.conf and log in again. ' +
  "A systemd service needs LimitRTPRIO=4, and a container --ulimit rtprio=4.";

function raiseSoftLimit(resource: number): bigint {
  const { hard } = linux.getLimit(resource);
  linux.setLimit(resource, hard, hard);
  return hard;
}

/** Like `askRtkit`, it leaves the highest level that it may have to the watchdog. */
function askKernel(thread: number, wanted: number): Grant | undefined {
  const limit = raiseSoftLimit(linux.RLIMIT_RTPRIO);
  const take = (level: number) => linux.setScheduling(thread, { policy: linux.SCHED_FIFO, level });
  for (let level = wanted; level >= 1; level--) {
    if (!take(level + 1)) continue;
    take(level);
    return { by: limit > level ? "RLIMIT_RTPRIO" : "CAP_SYS_NICE", level };
  }
}

function askRtkit(thread: number): Grant | undefined {
  let rtkit: ReturnType<typeof connectRtkit>;
  try {
    rtkit = connectRtkit(RTKIT_TIMEOUT_MS);
    const level = Math.min(LEVEL, (rtkit?.property("MaxRealtimePriority") ?? 0) - 1);
    const demanded = BigInt(rtkit?.property("RTTimeUSecMax") ?? 0);
    if (!rtkit || level < 1 || demanded < LEAST_RTTIME_US) return undefined;
    // A hard limit cannot be raised again, and child processes inherit it.
    const { soft, hard } = linux.getLimit(linux.RLIMIT_RTTIME);
    if (hard > demanded) {
      linux.setLimit(linux.RLIMIT_RTTIME, soft < demanded ? soft : demanded, demanded);
    }
    const answer = rtkit.makeRealtime(thread, level);
    if (answer !== "refused") return { by: "rtkit", level, unanswered: answer === "unanswered" };
  } catch {
    // There is no libdbus.
  } finally {
    rtkit?.[Symbol.dispose]();
  }
}

/** Asks for `level` in the way that worked before, for any thread of this process. */
export function renew(thread: number, { by, level }: Grant, timeoutMs = RTKIT_TIMEOUT_MS): void {
  if (by !== "rtkit") return void linux.setScheduling(thread, { policy: linux.SCHED_FIFO, level });
  const rtkit = connectRtkit(timeoutMs);
  try {
    rtkit?.makeRealtime(thread, level);
  } finally {
    rtkit?.[Symbol.dispose]();
  }
}

/** Does what is left to a thread without real time, and says what took effect. */
function favour(niceBefore: number): string {
  linux.setTimerSlack(TIMER_SLACK_NS);
  raiseSoftLimit(linux.RLIMIT_NICE);
  for (let nice = Math.min(BEST_NICE, niceBefore); nice <= niceBefore; nice++) {
    if (linux.setScheduling(0, { nice, sliceNs: SLICE_NS })) break;
  }
  const { nice, sliceNs } = linux.getScheduling(0);
  const base = nice < niceBefore ? `nice ${nice}` : "normal";
  return sliceNs === SLICE_NS ? `${base}, with a ${SLICE_NS / 1e6} ms time slice` : base;
}

function raiseOnLinux(): RaisedPriority {
  const threadId = linux.currentThreadId();
  const before = linux.getScheduling(threadId);
  const lower = () => {
    linux.setScheduling(threadId, { nice: before.nice });
    linux.setTimerSlack(0);
  };
  const timeEnough = linux.getLimit(linux.RLIMIT_RTTIME).soft >= LEAST_RTTIME_US;
  // In a program started under `chrt`, a lower level would put this thread behind all the others.
  const wanted = Math.max(LEVEL, before.level);
  const grant = timeEnough ? askKernel(threadId, wanted) ?? askRtkit(threadId) : undefined;
  const { policy, level } = linux.getScheduling(threadId);
  if (grant && !grant.unanswered && level > 0) {
    const how = `${policy === linux.SCHED_RR ? "SCHED_RR" : "SCHED_FIFO"} ${level}, by ${grant.by}`;
    return { realtime: true, how, threadId, grant, lower };
  }
  const advice = timeEnough ? ADVICE : `Raise RLIMIT_RTTIME (ulimit -R) to ${LEAST_RTTIME_US}.`;
  return { realtime: false, how: favour(before.nice), advice, threadId, grant, lower };
}

function raiseOnMacos(): RaisedPriority {
  if (!setQosClass(QOS_CLASS_USER_INTERACTIVE)) return NORMAL;
  return { ...NORMAL, how: "QoS user-interactive", lower: () => setQosClass(QOS_CLASS_DEFAULT) };
}

/** It needs no watchdog: Windows itself keeps a share of each core from the threads of this class. */
function raiseOnWindows(): RaisedPriority {
  const lower = joinSchedulingClass("Pro Audio");
  if (lower) return { ...NORMAL, realtime: true, how: "MMCSS Pro Audio", lower };
  return { ...NORMAL, advice: "Start the Multimedia Class Scheduler service (MMCSS)." };
}

const RAISERS: Record<typeof SYSTEM, () => RaisedPriority> = {
  linux: raiseOnLinux,
  darwin: raiseOnMacos,
  windows: raiseOnWindows,
};

/** Never throws and never prompts. Start the watchdog before the thread runs a user's code. */
export function raisePriority(): RaisedPriority {
  if (Deno.permissions.querySync({ name: "ffi" }).state !== "granted") {
    return { ...NORMAL, advice: "Run with --allow-ffi." };
  }
  // FreeBSD and the like count as Linux elsewhere, but their system calls have other numbers.
  if (Deno.build.os !== SYSTEM) return NORMAL;
  try {
    return RAISERS[SYSTEM]();
  } catch (error) {
    return { ...NORMAL, advice: messageOf(error) };
  }
}

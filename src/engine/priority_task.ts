import type { PriorityInfo } from "../thread/priority.ts";
import { startTask } from "./start_task.ts";
import type { TaskStart } from "./task.ts";
import { requireDeno } from "../core/runtime.ts";

export const url: string = import.meta.url;

const DECLINED: PriorityInfo = {
  realtime: false,
  how: "normal",
  advice: "AUDIOPIPE_REALTIME=0 has turned real time off.",
};

export const start: TaskStart<null, PriorityInfo> = async (_init, { prioritize }) => ({
  ready: await prioritize() ?? DECLINED,
  stop: () => Promise.resolve(),
});

/**
 * Tells which priority the engine's thread gets here, by starting one, and how to get more. Throws
 * `permission-denied` where no Worker can start.
 *
 * @example
 * ```ts
 * import { priorityInfo } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const { realtime, how, advice } = await priorityInfo();
 * assert.equal(typeof realtime, "boolean");
 * console.log(how, advice ?? "");
 * ```
 */
export async function priorityInfo(): Promise<PriorityInfo> {
  requireDeno("the engine's thread");
  const task = await startTask({ url, start }, null, { realtime: true });
  await task.stop();
  return task.ready;
}

/** The caller's half of callback mode: a port whose queue is the ring that a Worker reads. */
import { audioFormat, bytesPerFrame } from "../pcm/format.ts";
import { startTask } from "../engine/task.ts";
import type { AudioProvider, OutputPort } from "../host/provider.ts";
import * as ringTask from "./ring_task.ts";
import { SharedRing } from "./shared_ring.ts";

export async function openRingPort(
  provider: AudioProvider,
  init: ringTask.RingInit,
): Promise<OutputPort | null> {
  const task = await startTask(ringTask, init, { provider });
  if (!task.ready) {
    await task.stop();
    return null;
  }
  const { memory, format, periodFrames, delayFrames } = task.ready;
  const ring = new SharedRing(memory, bytesPerFrame(format));
  const lose = () => void (ring.status = ringTask.STATUSES.indexOf("lost"));
  task.finished.then(lose, lose);
  return {
    format: audioFormat(format),
    periodFrames,
    delayFrames,
    get status() {
      return ringTask.STATUSES[ring.status];
    },
    get queuedFrames() {
      return ring.queuedFrames;
    },
    get starved() {
      return ring.starved;
    },
    write: (bytes) => ring.write(bytes),
    replace: (refill) => ring.replace(refill),
    end: () => void (ring.ended = true),
    close: () => task.stop(),
  };
}

/** The Worker's half of callback mode: the device pulls each period from a shared ring. */
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { openCallbackPort } from "./callbacks.ts";
import { clockOf, repeat, WATCH_INTERVAL } from "../host/clock.ts";
import { GapFiller } from "../dsp/gap_filler.ts";
import type { TaskStart } from "../engine/task.ts";
import type { PortRequest } from "../host/provider.ts";
import { SharedRing } from "./shared_ring.ts";
import { letFade } from "../host/tail.ts";

export const url: string = import.meta.url;

export const STATUSES = ["open", "lost", "reset"] as const;

export interface RingInit {
  readonly request: PortRequest;
  /** The most that will be queued, in milliseconds, unless two periods are more. */
  readonly latency: number;
}

interface RingReady {
  readonly memory: SharedArrayBuffer;
  readonly format: AudioFormat;
  readonly periodFrames: number;
  readonly delayFrames: number;
}

export const start: TaskStart<RingInit, RingReady | null> = async (init, { provider }) => {
  let memory!: SharedArrayBuffer;
  let ring!: SharedRing;
  const port = await openCallbackPort(provider, "output", init.request, (format, periodFrames) => {
    const frames = Math.max(2 * periodFrames, Math.ceil(init.latency * format.sampleRate / 1000));
    memory = SharedRing.allocate(frames + 1, periodFrames, bytesPerFrame(format));
    ring = new SharedRing(memory, bytesPerFrame(format));
    const filler = new GapFiller(format, periodFrames);
    return (bytes) => filler.complete(bytes, ring.read(bytes), ring.ended);
  });
  if (!port) return { ready: null, stop: () => Promise.resolve() };

  const tell = () => void (ring.status = STATUSES.indexOf(port.status));
  const stopWatching = repeat(clockOf(provider), tell, WATCH_INTERVAL, true);
  const { format, periodFrames, delayFrames } = port;
  return {
    ready: { memory, format, periodFrames, delayFrames },
    async stop() {
      stopWatching();
      await letFade(provider, () => port.status === "open" && ring.queuedFrames > 0);
      await port.close();
    },
  };
};

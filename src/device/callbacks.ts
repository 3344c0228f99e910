/** Gives every provider a callback form: its own, or a timer that serves its queue. */
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import { clockOf, repeat } from "../host/clock.ts";
import type { AudioProvider, PeriodCallback, Port, PortRequest } from "../host/provider.ts";

/** What the queue holds beyond two periods, in milliseconds, since timers come late. */
const TIMER_MARGIN = 5;

export async function openCallbackPort(
  provider: AudioProvider,
  kind: "output" | "input",
  request: PortRequest,
  prepare: (format: AudioFormat, periodFrames: number) => PeriodCallback,
): Promise<Port | null> {
  if (provider.openCallback) return await provider.openCallback(kind, request, prepare);
  const port =
    await (kind === "output" ? provider.openOutput(request) : provider.openInput?.(request));
  if (!port) return null;

  const { format, periodFrames } = port;
  const clock = clockOf(provider);
  const period = periodFrames * 1000 / format.sampleRate;
  const depth = 2 * periodFrames + Math.ceil(TIMER_MARGIN * format.sampleRate / 1000);
  const bytes = new Uint8Array(periodFrames * bytesPerFrame(format));
  let callback: PeriodCallback;
  try {
    callback = prepare(format, periodFrames);
  } catch (error) {
    await port.close();
    throw error;
  }
  const stop = repeat(
    clock,
    () => {
      if (port.status !== "open") return;
      if ("write" in port) {
        for (let queued = port.queuedFrames; queued < depth; queued += periodFrames) {
          callback(bytes);
          port.write(bytes);
        }
      } else {
        for (let queued = port.queuedFrames; queued >= periodFrames; queued -= periodFrames) {
          port.read(bytes);
          callback(bytes);
        }
      }
    },
    period / 2,
    true,
  );

  return {
    format,
    periodFrames,
    delayFrames: port.delayFrames + (kind === "output" ? depth : 0),
    get status() {
      return port.status;
    },
    async close() {
      stop();
      if (kind === "output" && port.status === "open") {
        const left = port.queuedFrames * 1000 / format.sampleRate;
        await new Promise<void>((resolve) => clock.schedule(resolve, left, false));
      }
      await port.close();
    },
  };
}

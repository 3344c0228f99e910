/** Closing a device drops what its driver holds, so silence has to push the last sample out first. */
import { clockOf, realClock } from "./clock.ts";
import type { AudioProvider, OutputPort, Port } from "./provider.ts";
import { silence } from "../pcm/silence.ts";

/** What a sound server may hold beyond the periods that it reports, in milliseconds. */
const SERVER_MARGIN = 20;
/** An idle sound server may take two seconds to move. One that takes longer is given up. */
const TIMEOUT = 3000;
/** Two of the longest periods. A device that takes nothing for so long has no sound to fade. */
const FADE_TIMEOUT = 400;

async function poll(busy: () => boolean, timeout: number): Promise<void> {
  const end = performance.now() + timeout;
  while (busy() && performance.now() < end) await new Promise((resolve) => setTimeout(resolve, 3));
}

export function tailFrames({ delayFrames, periodFrames, format }: Port): number {
  return delayFrames + 2 * periodFrames + Math.ceil(SERVER_MARGIN * format.sampleRate / 1000);
}

/** Goes by what the device has taken and not by time, since a device can stall. */
export function waitWhile(port: Port, busy: () => boolean): Promise<void> {
  return poll(() => port.status === "open" && busy(), TIMEOUT);
}

/** Lets a callback take the fade that ends a sound. A hand-driven clock is not waited for. */
export async function letFade(provider: AudioProvider, fading: () => boolean): Promise<void> {
  if (clockOf(provider) === realClock) await poll(fading, FADE_TIMEOUT);
}

export async function playTail(port: OutputPort): Promise<void> {
  if (port.status === "open") port.write(silence(port.format, tailFrames(port)));
  await waitWhile(port, () => port.queuedFrames > 0);
}

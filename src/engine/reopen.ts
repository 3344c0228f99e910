/** What happens when a device goes away. */
import { AudioError } from "../core/errors.ts";
import { type Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import type { Port, PortRequest } from "../host/provider.ts";

/** How to get at a device, now and again. */
export interface Opener<P extends Port> {
  readonly kind: "output" | "input";
  readonly request: PortRequest;
  readonly reopen: boolean;
  open(request: PortRequest): Promise<P | null>;
}

/**
 * Closes a port that is no longer open and finds the one that follows it. Gives `null` once
 * `stopped` is true, and throws `device-lost` unless the caller asked to reopen. The search does
 * not keep the process alive: whatever waits for the device has to.
 */
export async function nextPort<P extends Port>(
  old: P,
  opener: Opener<P>,
  sleeper: Sleeper,
  stopped: () => boolean,
): Promise<P | null> {
  const wasReset = old.status === "reset";
  // That it is gone is the news, not that it then failed to close.
  await old.close().catch(() => {});
  const attempt = (request: PortRequest) => opener.open(request).catch(() => null);
  let port = wasReset ? await attempt(opener.request) : null;
  while (!port && opener.reopen && !stopped()) {
    port = await attempt({ ...opener.request, device: null });
    if (!port) await sleeper.sleep(WATCH_INTERVAL, true);
  }
  if (stopped()) {
    await port?.close();
    return null;
  }
  if (port) return port;
  throw new AudioError(
    "device-lost",
    `the ${opener.kind} was unplugged, or its sound server went away. ` +
      "Open it again, or pass reopen: true to go on with the default device.",
  );
}

import { AudioError } from "../core/errors.ts";
import { Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import type { HostPort } from "../host/host.ts";
import type { Port, PortRequest } from "../host/provider.ts";
import type { Engine } from "./engine.ts";

/** How to get at a device, now and again. */
export interface Opener<P extends Port> {
  readonly kind: "output" | "input";
  readonly request: PortRequest;
  readonly reopen: boolean;
  open(request: PortRequest): Promise<P | null>;
  /** Told that the port is about to be closed, and then of the one that follows it. */
  changed(port: P | null): void;
}

/** Holds a device open: it finds the port that follows one that went away, or fails the engine. */
export class PortKeeper<P extends Port> {
  readonly #engine: Engine;
  readonly #opener: Opener<P>;
  readonly #sleeper: Sleeper;
  #port: P | null;
  #searching: Promise<void> | undefined;
  #closing = false;

  constructor(engine: Engine, port: P, opener: Opener<P>) {
    this.#engine = engine;
    this.#opener = opener;
    this.#sleeper = new Sleeper(engine.clock);
    this.#port = port;
  }

  /** Whether the port can be used. If it has gone, this starts the search for the next. */
  check(): boolean {
    const port = this.#port;
    if (!port || port.status === "open") return port !== null;
    this.#port = null;
    this.#opener.changed(null);
    this.#searching = this.#engine.hold(this.#replace(port).catch(this.#engine.fail));
    return false;
  }

  async close(): Promise<void> {
    this.#closing = true;
    this.#sleeper.wake();
    await this.#searching;
    const port = this.#port;
    this.#port = null;
    if (port) this.#opener.changed(null);
    await port?.close();
  }

  /** The search does not keep the process alive: whatever waits for the device has to. */
  async #replace(old: P): Promise<void> {
    const { kind, request, reopen, open, changed } = this.#opener;
    const wasReset = old.status === "reset";
    // An error from closing a lost port would hide the real one, which is that the device is gone.
    await old.close().catch(() => {});
    const attempt = (request: PortRequest) => open(request).catch(() => null);
    let port = wasReset ? await attempt(request) : null;
    while (!port && reopen && !this.#closing) {
      port = await attempt({ ...request, device: null });
      // Without a pause, the search would keep a core busy for as long as there is no device.
      if (!port && !this.#closing) await this.#sleeper.sleep(WATCH_INTERVAL, true);
    }
    if (port) return changed(this.#port = port);
    if (this.#closing && (reopen || wasReset)) return;
    const { problem }: HostPort = old;
    throw new AudioError(
      "device-lost",
      `the ${kind} was unplugged, or its sound server went away${
        problem ? ` (${problem})` : ""
      }. ` +
        "Open it again, or pass reopen: true to go on with the default device.",
    );
  }
}

/** A shared stream on one of Windows' devices: what all three kinds of port are built on. */
import { ComError } from "../../../ffi/com.ts";
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { REFERENCE_TIME_PER_MS, WASAPI } from "../../../ffi/wasapi.ts";
import { closeHandle, createEvent } from "../../../ffi/win32.ts";
import { AudioError } from "../../core/errors.ts";
import { type AudioFormat, bytesPerFrame } from "../../pcm/format.ts";
import { WATCH_INTERVAL } from "../clock.ts";
import type { HostPort } from "../host.ts";
import type { DeviceInfo, Port, PortRequest } from "../provider.ts";
import { type AudioClient, Endpoints, mixFormat } from "./endpoints.ts";
import { holdExit, isExiting } from "./exit_guard.ts";
import { wakeOn } from "./waiter.ts";

/**
 * In milliseconds. The length of the buffer adds no delay: it is how long the thread may stay away
 * before an output runs dry or an input loses sound.
 */
const BUFFER = 2000;
/** In milliseconds. To ask for the default device is a call to another process, so it is rare. */
const DEFAULT_CHECK_INTERVAL = 1000;

/** The device that a port is to open. */
export interface Opening {
  readonly kind: DeviceInfo["kind"];
  readonly id: string;
  /** Whether it was chosen as the default, so that the port should move on when that changes. */
  readonly isDefault: boolean;
  readonly endpoints: Endpoints;
  /** All that the port takes goes here, and is freed when it closes or fails to open. */
  readonly resources: DisposableStack;
}

/** Gives `null` if there is no such device. */
export function openPort<P extends Port>(
  kind: DeviceInfo["kind"],
  { device }: PortRequest,
  Port: new (opening: Opening) => P,
): P | null {
  const resources = new DisposableStack();
  let port: P | null = null;
  handleOpened();
  resources.defer(handleClosed);
  resources.defer(holdExit(() => resources.dispose()));
  try {
    const endpoints = resources.use(new Endpoints());
    const isDefault = device === null;
    const id = isDefault
      ? endpoints.defaultId(kind)
      : endpoints.list(kind).find(({ name }) => name === device)?.id;
    return port = id === undefined ? null : new Port({ kind, id, isDefault, endpoints, resources });
  } catch (cause) {
    // A device that was never open cannot be lost.
    if (!(cause instanceof ComError && cause.code === "device-lost")) throw cause;
    throw new AudioError("device-not-found", cause.message, { cause });
  } finally {
    if (!port) resources.dispose();
  }
}

export abstract class WindowsPort implements HostPort {
  format: AudioFormat;
  periodFrames: number;
  delayFrames: number;
  problem: string | undefined;
  protected readonly client: AudioClient;
  readonly #opening: Opening;
  readonly #padding = new Uint32Array(1);
  #status: Port["status"] = "open";
  #checkedAt = performance.now();
  #defaultCheckedAt = this.#checkedAt;

  /** The stream is not yet started. Once it is, each of its periods wakes this thread. */
  constructor(opening: Opening) {
    const { id, endpoints, resources } = this.#opening = opening;
    const event = resources.adopt(createEvent(), closeHandle);
    const client = this.client = resources.use(endpoints.activate(id));
    const { format, wave } = mixFormat(client);
    this.format = format;
    client.Initialize(
      WASAPI.AUDCLNT_SHAREMODE_SHARED,
      WASAPI.AUDCLNT_STREAMFLAGS_EVENTCALLBACK,
      BigInt(BUFFER * REFERENCE_TIME_PER_MS),
      0n,
      wave,
      null,
    );
    client.SetEventHandle(BigInt(event));
    resources.defer(wakeOn({ event: BigInt(event) }));

    const time = new BigInt64Array(1);
    const frames = () =>
      Math.round(Number(time[0]) / REFERENCE_TIME_PER_MS * format.sampleRate / 1000);
    client.GetDevicePeriod(time, null);
    this.periodFrames = Math.max(1, frames());
    client.GetStreamLatency(time);
    // Many drivers tell no latency, but Windows' mixer always holds a period.
    this.delayFrames = Math.max(this.periodFrames, frames());
  }

  /** Windows would tell of a change on a thread of its own, which could not reach one that blocks. */
  get status(): Port["status"] {
    const { resources } = this.#opening;
    if (isExiting()) resources.dispose();
    // An exit has freed the stream, and was then called off.
    else if (resources.disposed && this.#status === "open") this.#status = "reset";
    const now = performance.now();
    if (this.usable && now - this.#checkedAt >= WATCH_INTERVAL) {
      this.#checkedAt = now;
      try {
        this.check(now);
      } catch (error) {
        this.noteLoss(error);
      }
    }
    return this.#status;
  }

  close(): Promise<void> {
    this.#status = "lost";
    this.#opening.resources.dispose();
    return Promise.resolve();
  }

  protected get frameBytes(): number {
    return bytesPerFrame(this.format);
  }

  /** Whether the stream may be called, as far as is known without asking it. */
  protected get usable(): boolean {
    return this.#status === "open" && !this.#opening.resources.disposed;
  }

  /** Frames in the stream's buffer. */
  protected padding(): number {
    this.client.GetCurrentPadding(this.#padding);
    return this.#padding[0];
  }

  /** Runs a few times a second, also while no sound flows. */
  protected check(now: number): void {
    this.padding();
    const { kind, id, isDefault, endpoints } = this.#opening;
    if (!isDefault || now - this.#defaultCheckedAt < DEFAULT_CHECK_INTERVAL) return;
    this.#defaultCheckedAt = now;
    if ((endpoints.defaultId(kind) ?? id) !== id) this.#status = "reset";
  }

  /**
   * Rethrows any other failure. Windows gives the same result for a device that is gone and for one
   * whose format was changed, so only opening it again can tell which it is.
   */
  protected noteLoss(error: unknown): void {
    if (!(error instanceof ComError && error.code === "device-lost")) throw error;
    this.problem = error.failure;
    this.#status = "reset";
  }
}

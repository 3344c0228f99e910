import { silence } from "../../pcm/silence.ts";
import type { PaddedPort } from "../host.ts";
import type { PortRequest } from "../provider.ts";
import { PulseOutputPort } from "./output_port.ts";

/** The longest quantum that PipeWire runs with. */
const LONGEST_QUANTUM = 8192;
/** In milliseconds. A server that takes nothing of a whole period for so long wants a longer one. */
const STALL = 500;

/**
 * PipeWire takes whole quanta and leaves any less in the queue for good. The quantum may be longer
 * than the period that it has granted, as it is in a virtual machine, and it does not tell.
 */
export class PipeWireOutputPort extends PulseOutputPort implements PaddedPort {
  /** Silence at the end of the queue, which is not the caller's to count. */
  #padFrames = 0;
  #starvedSince = Infinity;

  /** Plays a moment of silence, to see how much is taken at a time. */
  override async start(request: PortRequest): Promise<this> {
    await super.start(request);
    this.write(silence(this.format, LONGEST_QUANTUM));
    await this.connection.loop.until(() => this.firstRequestFrames > 0 || this.status !== "open");
    this.periodFrames = Math.max(this.periodFrames, this.firstRequestFrames);
    await this.discard();
    return this;
  }

  override get queuedFrames(): number {
    const queued = super.queuedFrames;
    const now = performance.now();
    const isStalled = this.isDry && queued >= this.periodFrames;
    this.#starvedSince = isStalled ? Math.min(this.#starvedSince, now) : Infinity;
    // The user has forced a longer quantum since. Opening the device again will measure it.
    if (now - this.#starvedSince > STALL && this.status === "open") this.status = "reset";
    return Math.max(0, queued - this.#padFrames);
  }

  override write(bytes: Uint8Array): void {
    super.write(bytes);
    this.#padFrames = 0;
  }

  pad(): void {
    if (this.#padFrames > 0) return;
    this.write(silence(this.format, this.periodFrames));
    this.#padFrames = this.periodFrames;
  }

  end(): void {
    if (this.queuedFrames > 0) this.pad();
  }

  override replace(refill: (droppedFrames: number) => void): void {
    // The padding goes with what is dropped, and is not part of the count.
    const padFrames = this.#padFrames;
    if (this.queuedFrames <= 2 * this.periodFrames) return refill(0);
    this.#padFrames = 0;
    super.replace((droppedFrames) => refill(droppedFrames - padFrames));
  }
}

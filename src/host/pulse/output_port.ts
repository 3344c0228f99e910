import { SEEK_RELATIVE } from "../../../ffi/pulse.ts";
import { silence } from "../../pcm/silence.ts";
import type { OutputPort, PortRequest } from "../provider.ts";
import { PulsePort } from "./port.ts";

/** The server may have taken this many periods more than it has told, or will before it hears us. */
const PERIODS_IN_FLIGHT = 2;

/** The server asks for as much as it has taken, so what it has not asked for is what it holds. */
export class PulseOutputPort extends PulsePort implements OutputPort {
  capacityFrames = 0;
  starved = true;
  /** Whether the server has taken nothing since it last ran dry, whatever was written since. */
  protected isDry = true;
  /** How much the server took in its first turn. */
  protected firstRequestFrames = 0;
  /** What the server asks for while its queue is empty. */
  #emptyBytes = 0;
  #writtenBytes = 0;
  /** Where the server last ran dry. It may not have asked for the last few frames before that. */
  #dryAtBytes = 0;
  /** How far back the next write starts. */
  #rewindBytes = 0;

  override async start(request: PortRequest): Promise<this> {
    await super.start(request);
    const { pulse, stream } = this;
    this.#emptyBytes = pulse.pa_stream_writable_size(stream);
    this.capacityFrames = Math.floor(this.#emptyBytes / this.frameBytes) - 4 * this.periodFrames;
    const ranDry = () => {
      this.#dryAtBytes = Number(pulse.pa_stream_get_underflow_index(stream));
      this.starved = this.isDry = true;
    };
    pulse.pa_stream_set_underflow_callback(stream, this.callback(ranDry), null);
    const took = () => {
      this.isDry = false;
      this.firstRequestFrames ||= (this.#writtenBytes - this.#unaskedBytes) / this.frameBytes;
    };
    pulse.pa_stream_set_write_callback(stream, this.callback(took), null);
    return this;
  }

  get queuedFrames(): number {
    const bytes = Math.min(
      this.#unaskedBytes - this.#rewindBytes,
      this.#writtenBytes - this.#dryAtBytes,
    );
    return Math.max(0, Math.floor(bytes / this.frameBytes));
  }

  /** A failure shows in `status`. */
  write(bytes: Uint8Array): void {
    const offset = BigInt(-this.#rewindBytes);
    const data = bytes as Uint8Array<ArrayBuffer>;
    this.pulse.pa_stream_write(this.stream, data, BigInt(data.length), null, offset, SEEK_RELATIVE);
    this.#writtenBytes += data.length;
    this.#rewindBytes = 0;
    this.starved = false;
  }

  /** The server cannot be locked, so the cut is made a little ahead of it. */
  replace(refill: (droppedFrames: number) => void): void {
    const dropped = Math.max(0, this.queuedFrames - PERIODS_IN_FLIGHT * this.periodFrames);
    this.#rewindBytes = dropped * this.frameBytes;
    this.#writtenBytes -= this.#rewindBytes;
    refill(dropped);
    // Only a write can move the end of the queue.
    if (this.#rewindBytes > 0) this.write(silence(this.format, 1));
  }

  override async close(): Promise<void> {
    if (this.#writtenBytes > 0 && this.status === "open") {
      await this.connection.finish(this.pulse.pa_stream_drain(this.stream, null, null), 0);
    }
    await super.close();
  }

  /** Empties the queue, and waits until the server has. */
  protected async discard(): Promise<void> {
    await this.connection.finish(this.pulse.pa_stream_flush(this.stream, null, null));
    this.#dryAtBytes = this.#writtenBytes;
    this.starved = true;
  }

  get #unaskedBytes(): number {
    return this.#emptyBytes - this.pulse.pa_stream_writable_size(this.stream);
  }
}

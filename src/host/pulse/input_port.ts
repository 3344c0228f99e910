import { libc } from "../../../ffi/libc.ts";
import { Block } from "../../core/block.ts";
import { quietByte } from "../../pcm/silence.ts";
import { SegmentQueue } from "../../pipe/segment_queue.ts";
import type { InputPort, PortRequest } from "../provider.ts";
import { PulsePort } from "./port.ts";

export class PulseInputPort extends PulsePort implements InputPort {
  /** libpulse gives whole fragments of its own choosing, and a reader wants any count. */
  readonly #captured = new SegmentQueue();
  readonly #fragment = new Block();
  readonly #address = new BigUint64Array(1);
  readonly #size = new BigUint64Array(1);
  #hasNews = true;

  override async start(request: PortRequest): Promise<this> {
    await super.start(request);
    this.pulse.pa_stream_set_read_callback(
      this.stream,
      this.callback(() => this.#hasNews = true),
      null,
    );
    return this;
  }

  get queuedFrames(): number {
    const { pulse, stream } = this;
    const address = this.#address;
    const size = this.#size;
    while (this.#hasNews && pulse.pa_stream_peek(stream, address, size) === 0 && size[0] > 0n) {
      const bytes = this.#fragment.firstBytes(Number(size[0]));
      // A fragment with no address is a hole in the recording.
      if (address[0] === 0n) bytes.fill(quietByte(this.format));
      else libc().memcpy(bytes, address[0], size[0]);
      this.#captured.write(bytes);
      pulse.pa_stream_drop(stream);
    }
    this.#hasNews = false;
    return Math.floor(this.#captured.length / this.frameBytes);
  }

  read(bytes: Uint8Array): void {
    this.#captured.read(bytes);
  }
}

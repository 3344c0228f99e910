import { type ComObject, countFrom, objectFrom } from "../../../ffi/com.ts";
import { IAudioRenderClient } from "../../../ffi/wasapi.ts";
import { kernel32 } from "../../../ffi/win32.ts";
import { tailFrames } from "../tail.ts";
import { WindowsOutputPort } from "./output_port.ts";
import type { Opening } from "./port.ts";

/** A queue of up to this many periods is left to play, since stopping the stream may leave a gap. */
const SHORT_QUEUE_PERIODS = 4;

/** Writes straight into the buffer that Windows' mixer reads. */
export class WasapiOutputPort extends WindowsOutputPort {
  readonly capacityFrames: number;
  readonly #render: ComObject<typeof IAudioRenderClient>;
  readonly #address = new BigUint64Array(1);
  #running = false;

  constructor(opening: Opening) {
    super(opening);
    const { client } = this;
    this.#render = opening.resources.use(
      objectFrom(IAudioRenderClient, (out, iid) => client.GetService(iid, out)),
    );
    // The silence that closing writes must always fit, and so must the end of a fade.
    const bufferFrames = countFrom(client.GetBufferSize);
    this.capacityFrames = bufferFrames - Math.min(2 * tailFrames(this), bufferFrames >> 1);
  }

  protected countQueued(): number {
    return this.padding();
  }

  protected append(bytes: Uint8Array<ArrayBuffer>, frames: number): void {
    this.#render.GetBuffer(frames, this.#address);
    kernel32().copyTo(this.#address[0], bytes, BigInt(bytes.length));
    this.#render.ReleaseBuffer(frames, 0);
    if (!this.#running) this.client.Start();
    this.#running = true;
  }

  /** WASAPI gives back all or nothing, and only while the stream is stopped. */
  protected takeBack(): number {
    if (this.knownFrames <= SHORT_QUEUE_PERIODS * this.periodFrames) return 0;
    this.client.Stop();
    this.#running = false;
    this.knownFrames = this.padding();
    this.client.Reset();
    return this.knownFrames;
  }
}

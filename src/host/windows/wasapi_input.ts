import { type ComObject, objectFrom } from "../../../ffi/com.ts";
import { IAudioCaptureClient, WASAPI } from "../../../ffi/wasapi.ts";
import { kernel32 } from "../../../ffi/win32.ts";
import { Block } from "../../core/block.ts";
import { quietByte } from "../../pcm/silence.ts";
import { SegmentQueue } from "../../pipe/segment_queue.ts";
import type { InputPort } from "../provider.ts";
import { type Opening, WindowsPort } from "./port.ts";

export class WasapiInputPort extends WindowsPort implements InputPort {
  readonly #capture: ComObject<typeof IAudioCaptureClient>;
  /** WASAPI gives whole packets, and a reader wants any count. */
  readonly #captured = new SegmentQueue();
  readonly #packet = new Block();
  readonly #address = new BigUint64Array(1);
  readonly #frames = new Uint32Array(1);
  readonly #flags = new Uint32Array(1);

  constructor(opening: Opening) {
    super(opening);
    this.#capture = opening.resources.use(
      objectFrom(IAudioCaptureClient, (out, iid) => this.client.GetService(iid, out)),
    );
    this.client.Start();
  }

  get queuedFrames(): number {
    try {
      while (this.usable && this.#takePacket());
    } catch (error) {
      this.noteLoss(error);
    }
    return this.#captured.length / this.frameBytes;
  }

  read(bytes: Uint8Array): void {
    this.#captured.read(bytes);
  }

  /** False if none waits. */
  #takePacket(): boolean {
    this.#capture.GetNextPacketSize(this.#frames);
    if (this.#frames[0] === 0) return false;
    this.#capture.GetBuffer(this.#address, this.#frames, this.#flags, null, null);
    const frames = this.#frames[0];
    const bytes = this.#packet.firstBytes(frames * this.frameBytes);
    // The memory of a packet that is marked as silent may hold anything.
    if (this.#flags[0] & WASAPI.AUDCLNT_BUFFERFLAGS_SILENT) bytes.fill(quietByte(this.format));
    else kernel32().copyFrom(bytes, this.#address[0], BigInt(bytes.length));
    this.#capture.ReleaseBuffer(frames);
    this.#captured.write(bytes);
    return frames > 0;
  }
}

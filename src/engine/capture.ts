import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame } from "../pcm/format.ts";
import type { InputPort } from "../host/provider.ts";

/** The most of the device's frames in one chunk. */
const SLICE_FRAMES = 4096;

/** The synchronous core of an input: bounds a port's queue, and converts what is read from it. */
export class Capture {
  readonly port: InputPort;
  readonly #converter: PcmConverter;
  readonly #raw: Uint8Array;
  readonly #converted: Uint8Array;
  readonly #boundFrames: number;

  constructor(port: InputPort, format: AudioFormat, maxDelay: number) {
    this.port = port;
    this.#converter = new PcmConverter(port.format, format);
    this.#raw = new Uint8Array(SLICE_FRAMES * bytesPerFrame(port.format));
    this.#converted = new Uint8Array(this.#converter.maxOutputBytes(this.#raw.length));
    const frames = Math.floor(maxDelay * port.format.sampleRate / 1000);
    this.#boundFrames = Math.max(frames, 2 * port.periodFrames);
  }

  /** Drops the oldest frames past the bound, and returns their count. */
  trim(): number {
    return this.#drop(this.port.queuedFrames - this.#boundFrames);
  }

  /** Forgets all that has been captured so far. */
  discard(): void {
    this.#drop(this.port.queuedFrames);
    this.#converter.reset();
  }

  /** A chunk of its own, which is empty when nothing waits. */
  take(): Uint8Array<ArrayBuffer> {
    const length = this.#converter.convert(this.#read(this.port.queuedFrames), this.#converted);
    return this.#converted.slice(0, length);
  }

  /** All that waits, with the converter's tail. */
  takeRest(): Uint8Array<ArrayBuffer>[] {
    const length = Math.ceil(this.port.queuedFrames / SLICE_FRAMES);
    const chunks = Array.from({ length }, () => this.take());
    chunks.push(this.#converted.slice(0, this.#converter.flush(this.#converted)));
    return chunks.filter((chunk) => chunk.length > 0);
  }

  #read(frames: number): Uint8Array {
    const bytes = this.#raw.subarray(0, frames * bytesPerFrame(this.port.format));
    if (frames > 0) this.port.read(bytes);
    return bytes;
  }

  #drop(frames: number): number {
    for (let left = frames; left > 0; left -= SLICE_FRAMES) this.#read(left);
    return Math.max(0, frames);
  }
}

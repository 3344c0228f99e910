import { ByteRing } from "./byte_ring.ts";

/** The cells in front of the audio. */
const QUEUED = 0, STARVED = 1, REPLACING = 2, ENDED = 3, STATUS = 4;
const HEADER_BYTES = 32;
/** The longest that the reader waits for the first frames of a replacement, in milliseconds. */
const REPLACE_WAIT = 1;

/**
 * A lock-free queue of frames between one writing and one reading thread.
 *
 * Each side keeps its own position, and they share only the count of queued frames. The reader
 * claims frames from the front by lowering it, and the writer can take all of them back by zeroing
 * it, so no frame is both played and taken back. The writer leaves one period free, which is what
 * the reader may have claimed and not yet copied.
 */
export class SharedRing {
  readonly #cells: Int32Array;
  readonly #bytes: Uint8Array;
  readonly #ring: ByteRing;
  readonly #frameBytes: number;
  #position = 0;

  static allocate(frames: number, periodFrames: number, frameBytes: number): SharedArrayBuffer {
    return new SharedArrayBuffer(HEADER_BYTES + (frames + periodFrames) * frameBytes);
  }

  constructor(memory: SharedArrayBuffer, frameBytes: number) {
    this.#cells = new Int32Array(memory, 0, HEADER_BYTES / 4);
    this.#bytes = new Uint8Array(memory, HEADER_BYTES);
    this.#ring = new ByteRing(this.#bytes);
    this.#frameBytes = frameBytes;
  }

  get queuedFrames(): number {
    return Atomics.load(this.#cells, QUEUED);
  }

  /** Whether the reader has come up short since the last write. */
  get starved(): boolean {
    return Atomics.load(this.#cells, STARVED) === 1;
  }

  /** Whether the writer has said that nothing follows. */
  get ended(): boolean {
    return Atomics.load(this.#cells, ENDED) === 1;
  }

  set ended(ended: boolean) {
    Atomics.store(this.#cells, ENDED, ended ? 1 : 0);
  }

  /** A number for the reader to tell the writer. */
  get status(): number {
    return Atomics.load(this.#cells, STATUS);
  }

  set status(status: number) {
    Atomics.store(this.#cells, STATUS, status);
  }

  write(bytes: Uint8Array): void {
    this.#ring.write(this.#position, bytes);
    this.#position += bytes.length;
    Atomics.add(this.#cells, QUEUED, bytes.length / this.#frameBytes);
    Atomics.store(this.#cells, STARVED, 0);
    this.#endReplacing();
  }

  replace(refill: (droppedFrames: number) => void): void {
    Atomics.store(this.#cells, REPLACING, 1);
    const dropped = Atomics.exchange(this.#cells, QUEUED, 0);
    this.#position -= dropped * this.#frameBytes;
    try {
      refill(dropped);
    } finally {
      this.#endReplacing();
    }
  }

  /** Copies as many frames as fit and are there, and returns their count. Allocates nothing. */
  read(target: Uint8Array): number {
    const wanted = target.length / this.#frameBytes;
    let frames = this.#claim(wanted);
    if (frames < wanted) {
      Atomics.wait(this.#cells, REPLACING, 1, REPLACE_WAIT);
      frames += this.#claim(wanted - frames);
      if (frames < wanted) Atomics.store(this.#cells, STARVED, 1);
    }
    const bytes = this.#bytes;
    let position = this.#position;
    for (let at = 0, end = frames * this.#frameBytes; at < end; at++) {
      target[at] = bytes[position++];
      if (position === bytes.length) position = 0;
    }
    this.#position = position;
    return frames;
  }

  #claim(wanted: number): number {
    for (;;) {
      const queued = this.queuedFrames;
      const frames = Math.min(queued, wanted);
      if (Atomics.compareExchange(this.#cells, QUEUED, queued, queued - frames) === queued) {
        return frames;
      }
    }
  }

  #endReplacing(): void {
    if (Atomics.exchange(this.#cells, REPLACING, 0) === 1) Atomics.notify(this.#cells, REPLACING);
  }
}

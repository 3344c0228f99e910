import { AudioError } from "../core/errors.ts";

/** A network cannot be held back, so what is not read piles up. This is six minutes of stereo. */
const MAX_UNREAD_BYTES = 2 ** 27;

/** A stream that is written from outside. A failure comes after what was written before it. */
export class Outlet<Chunk> {
  readonly readable: ReadableStream<Chunk>;
  open = true;

  #controller!: ReadableStreamDefaultController<Chunk>;
  #failure: { reason: unknown } | undefined;

  constructor(size: (chunk: Chunk) => number, onCancel?: () => Promise<void>) {
    this.readable = new ReadableStream({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#failIfRead(),
      cancel: () => {
        this.open = false;
        return onCancel?.();
      },
    }, { highWaterMark: 0, size });
  }

  get unread(): number {
    return -(this.#controller.desiredSize ?? 0);
  }

  write(chunk: Chunk): void {
    if (this.open) this.#controller.enqueue(chunk);
  }

  end(failure?: { reason: unknown }): void {
    if (!this.open) return;
    this.open = false;
    this.#failure = failure;
    if (failure) this.#failIfRead();
    else this.#controller.close();
  }

  #failIfRead(): void {
    if (this.#failure && this.unread === 0) this.#controller.error(this.#failure.reason);
  }
}

/** The PCM streams of one receiver, and the limit that they share. */
export class Recordings {
  readonly #outlets = new Set<Outlet<Uint8Array<ArrayBuffer>>>();

  add(onCancel?: () => Promise<void>): Outlet<Uint8Array<ArrayBuffer>> {
    const outlet = new Outlet<Uint8Array<ArrayBuffer>>((pcm) => pcm.length, onCancel);
    this.#outlets.add(outlet);
    return outlet;
  }

  /** The error to end with, if too much is unread. */
  overflow(): AudioError | undefined {
    let unread = 0;
    for (const outlet of this.#outlets) {
      unread += outlet.unread;
      if (!outlet.open && outlet.unread === 0) this.#outlets.delete(outlet);
    }
    if (unread <= MAX_UNREAD_BYTES) return undefined;
    const message = `${MAX_UNREAD_BYTES / 2 ** 20} MiB of received audio has not been read. ` +
      "Read each stream as it comes, or cancel those that you do not want.";
    return new AudioError("limit-exceeded", message);
  }

  end(failure?: { reason: unknown }): void {
    for (const outlet of this.#outlets) outlet.end(failure);
  }
}

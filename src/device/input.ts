import { AudioError } from "../core/errors.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { Capture } from "../engine/capture.ts";
import { repeat, Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import type { Clock, InputPort } from "../host/provider.ts";
import { nextPort, type Opener } from "../engine/reopen.ts";

/** An open microphone. Disposing it is `close`. Frames count in `format`, not the device's. */
export interface AudioInput extends AsyncDisposable {
  /** The format of `readable`. */
  readonly format: AudioFormat;
  /** The format that the device has. */
  readonly deviceFormat: AudioFormat;
  /** The period that the device granted, in its own frames. */
  readonly periodFrames: number;
  /** Whole frames, as soon as they are captured. Cancelling closes. Fails with `device-lost`. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** Frames that were lost because the reader fell more than `maxDelay` behind. */
  readonly droppedFrames: number;
  /** Milliseconds since the next frame to be read was in the air. */
  readonly delay: number;
  /** Whether it is paused. */
  readonly paused: boolean;
  /** Discards what is captured, and what is unread, until `resume`. The device stays open. */
  pause(): void;
  /** Goes on with what is captured from now. */
  resume(): void;
  /** Frees the device. `readable` ends after what was captured until now. */
  close(): Promise<void>;
}

export interface InputSettings {
  readonly format: AudioFormat;
  readonly maxDelay: number;
  readonly clock: Clock;
  readonly opener: Opener<InputPort>;
  readonly signal?: AbortSignal;
}

export class Input implements AudioInput {
  readonly format: AudioFormat;
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  readonly #settings: InputSettings;
  readonly #sleeper: Sleeper;
  readonly #stopWatching: () => void;
  readonly #abort = () => this.#fail(this.#settings.signal!.reason);
  #controller!: ReadableStreamDefaultController<Uint8Array<ArrayBuffer>>;
  #capture: Capture;
  #dropped = 0;
  #paused = false;
  /** Set while the port of `#capture` is closed and no other has been found. */
  #recovering: Promise<void> | undefined;
  #released: Promise<void> | undefined;

  constructor(port: InputPort, settings: InputSettings) {
    this.format = settings.format;
    this.#settings = settings;
    this.#sleeper = new Sleeper(settings.clock);
    this.#capture = new Capture(port, settings.format, settings.maxDelay);
    this.readable = new ReadableStream<Uint8Array<ArrayBuffer>>({
      start: (controller) => void (this.#controller = controller),
      pull: () => this.#pull().catch((error) => this.#fail(error)),
      cancel: () => this.#release(),
    }, { highWaterMark: 0 });
    // The device's own queue has no limit, so it is trimmed even when nobody reads.
    this.#stopWatching = repeat(settings.clock, () => this.#tend(), WATCH_INTERVAL, true);
    settings.signal?.addEventListener("abort", this.#abort);
  }

  get deviceFormat(): AudioFormat {
    return this.#capture.port.format;
  }

  get periodFrames(): number {
    return this.#capture.port.periodFrames;
  }

  get droppedFrames(): number {
    this.#tend();
    return Math.round(this.#dropped);
  }

  get delay(): number {
    if (!this.#tend()) return 0;
    const { queuedFrames, delayFrames, format } = this.#capture.port;
    return (queuedFrames + delayFrames) * 1000 / format.sampleRate;
  }

  get paused(): boolean {
    return this.#paused;
  }

  pause(): void {
    this.#checkOpen();
    this.#paused = true;
  }

  resume(): void {
    this.#checkOpen();
    this.#tend();
    this.#paused = false;
    this.#sleeper.wake();
  }

  close(): Promise<void> {
    try {
      if (this.#tend()) this.#capture.takeRest().forEach((rest) => this.#controller.enqueue(rest));
      if (!this.#released) this.#controller.close();
    } catch (error) {
      this.#fail(error);
    }
    return this.#release();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  #checkOpen(): void {
    if (!this.#released) return;
    throw new AudioError("closed", "the input is closed. Open another with openInput.");
  }

  /** Keeps the queue within its bound and looks after a lost device. True if it can be read. */
  #tend(): boolean {
    if (this.#released || this.#recovering) return false;
    const capture = this.#capture;
    if (capture.port.status !== "open") {
      this.#recovering = this.#recover();
      return false;
    }
    try {
      if (this.#paused) capture.discard();
      this.#dropped += capture.trim() * this.format.sampleRate / this.deviceFormat.sampleRate;
      return !this.#paused;
    } catch (error) {
      this.#fail(error);
      return false;
    }
  }

  async #pull(): Promise<void> {
    const poll = Math.max(1, this.periodFrames * 1000 / this.deviceFormat.sampleRate / 4);
    while (!this.#released) {
      const readable = this.#tend();
      if (readable && this.#capture.port.queuedFrames > 0) {
        const chunk = this.#capture.take();
        if (chunk.length > 0) return this.#controller.enqueue(chunk);
      }
      await this.#sleeper.sleep(readable ? poll : WATCH_INTERVAL);
    }
  }

  async #recover(): Promise<void> {
    const { opener, format, maxDelay } = this.#settings;
    try {
      const port = await nextPort(
        this.#capture.port,
        opener,
        this.#sleeper,
        () => !!this.#released,
      );
      if (!port) return;
      this.#capture = new Capture(port, format, maxDelay);
      this.#recovering = undefined;
      this.#sleeper.wake();
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    this.#controller.error(error);
    this.#release().catch(() => {});
  }

  #release(): Promise<void> {
    this.#stopWatching();
    this.#settings.signal?.removeEventListener("abort", this.#abort);
    this.#sleeper.wake();
    return this.#released ??= Promise.resolve(this.#recovering).then(async () => {
      if (!this.#recovering) await this.#capture.port.close();
    });
  }
}

import { systemError } from "../core/errors.ts";
import { NO_BYTES } from "./bytes.ts";
import type { ByteTarget } from "./byte_target.ts";
import { type Destination, type DestinationOptions, openDestination } from "./destination.ts";

const MAX_WAITING_BYTES = 512 * 1024;

/** Writes one buffer to a file while the next fills, so that coding never waits for the disk. */
export class FileTarget implements ByteTarget {
  readonly rewritable: boolean;
  readonly #destination: Destination;
  readonly #fail: (cause: unknown) => never;
  #waiting = NO_BYTES;
  #waitingBytes = 0;
  #spare = NO_BYTES;
  /** The write under way. Once one has failed it stays, rejected. */
  #writing?: Promise<void>;

  private constructor(destination: Destination, fail: (cause: unknown) => never) {
    this.rewritable = destination.seekable;
    this.#destination = destination;
    this.#fail = fail;
  }

  /** `onFailure` is told as soon as a write fails. */
  static async open(
    path: string,
    options: DestinationOptions,
    onFailure: (error: unknown) => void,
  ): Promise<FileTarget> {
    const fail = (cause: unknown): never => {
      const error = cause === options.signal?.reason
        ? cause
        : systemError(cause, `write "${path}"`);
      onFailure(error);
      throw error;
    };
    return new FileTarget(await openDestination(path, options).catch(fail), fail);
  }

  write(bytes: Uint8Array): void {
    const end = this.#waitingBytes + bytes.length;
    if (end > this.#waiting.length) {
      const larger = new Uint8Array(Math.max(end, 2 * this.#waiting.length));
      larger.set(this.#waiting.subarray(0, this.#waitingBytes));
      this.#waiting = larger;
    }
    this.#waiting.set(bytes, this.#waitingBytes);
    this.#waitingBytes = end;
    if (!this.#writing) this.#startWrite();
  }

  ready(): Promise<void> | undefined {
    return this.#waitingBytes > MAX_WAITING_BYTES ? this.#writing : undefined;
  }

  async commit(header?: Uint8Array): Promise<void> {
    while (this.#writing) await this.#writing;
    try {
      if (header && this.rewritable) {
        this.#destination.file.seekSync(0, Deno.SeekMode.Start);
        await this.#writeAll(header);
      }
      await this.#destination.keep();
    } catch (cause) {
      this.#fail(cause);
    }
  }

  discard(): Promise<void> {
    this.#waitingBytes = 0;
    return this.#destination.abandon();
  }

  #startWrite(): void {
    const bytes = this.#waiting.subarray(0, this.#waitingBytes);
    [this.#waiting, this.#spare] = [this.#spare, this.#waiting];
    this.#waitingBytes = 0;
    this.#writing = this.#writeAll(bytes).then(() => {
      this.#writing = undefined;
      if (this.#waitingBytes > 0) this.#startWrite();
    }, this.#fail);
    this.#writing.catch(() => {});
  }

  async #writeAll(bytes: Uint8Array): Promise<void> {
    const { file } = this.#destination;
    for (let at = 0; at < bytes.length;) at += await file.write(bytes.subarray(at));
  }
}

import { AudioError } from "../core/errors.ts";
import { hasText, NO_BYTES } from "./bytes.ts";
import type { ByteOrigin } from "./byte_origin.ts";

const FIRST_READ_BYTES = 16 * 1024;
const MAX_READ_BYTES = 256 * 1024;
const LOCAL_PROBE_BYTES = 8 * 1024;
const REMOTE_PROBE_BYTES = 64 * 1024;

/**
 * A cursor over a source with a window of bytes ahead of it. Parsers work on the window
 * synchronously and wait only when it runs short. Views of it last until the next `fill`.
 */
export class ByteCursor {
  readonly source: ByteOrigin;
  #buffer = NO_BYTES;
  #start = 0;
  #end = 0;
  /** Where the buffer's first byte lies in the source. */
  #offset = 0;
  /** Doubles while reading runs on, so that a jump reads little and a long run reads seldom. */
  #readBytes: number;
  readonly #firstReadBytes: number;

  constructor(source: ByteOrigin, firstReadBytes = FIRST_READ_BYTES) {
    this.source = source;
    this.#readBytes = this.#firstReadBytes = firstReadBytes;
    // Room to keep the start of the file, which a scout would otherwise have to ask for again.
    if (source.remote) this.#buffer = new Uint8Array(2 * MAX_READ_BYTES);
  }

  get position(): number {
    return this.#offset + this.#start;
  }

  get available(): number {
    return this.#end - this.#start;
  }

  get bytes(): Uint8Array {
    return this.#buffer.subarray(this.#start, this.#end);
  }

  /** Waits until `count` bytes are available. False if the source ends first. */
  async fill(count: number): Promise<boolean> {
    while (this.available < count) {
      this.#makeRoom();
      const target = this.#buffer.subarray(this.#end, this.#end + this.#readBytes);
      const got = await this.source.read(this.#offset + this.#end, target);
      if (got === 0) return false;
      this.#end += got;
      if (got === this.#readBytes) this.#readBytes = Math.min(2 * got, MAX_READ_BYTES);
    }
    return true;
  }

  /** Moves over bytes that are available, and gives a view of them. */
  take(count: number): Uint8Array {
    const start = this.#start;
    this.#start = Math.min(start + count, this.#end);
    return this.#buffer.subarray(start, this.#start);
  }

  /** `count` bytes, or fewer at the end of the source. */
  async read(count: number): Promise<Uint8Array> {
    await this.fill(count);
    return this.take(count);
  }

  /** Moves on without holding what it passes. False if the source ends first. */
  async skip(count: number): Promise<boolean> {
    const { size, remote } = this.source;
    const target = this.position + count;
    if (size !== null && (!remote || count > MAX_READ_BYTES)) {
      this.jump(Math.min(target, Math.max(size, this.position + this.available)));
    } else {
      while (this.position < target && await this.fill(1)) this.take(target - this.position);
    }
    return this.position === target;
  }

  /** Moves to the next `text` that starts before `limit`. False if there is none. */
  async find(text: string, limit = Infinity): Promise<boolean> {
    const first = text.charCodeAt(0);
    while (this.position < limit && await this.fill(text.length)) {
      const bytes = this.bytes;
      const last = bytes.length - text.length;
      let at = bytes.indexOf(first);
      while (at >= 0 && at <= last && !hasText(bytes, at, text)) at = bytes.indexOf(first, at + 1);
      const found = at >= 0 && at <= last;
      this.take(Math.min(found ? at : last + 1, limit - this.position));
      if (found) return this.position < limit;
    }
    return false;
  }

  /** Only for a source with a size. */
  jump(position: number): void {
    const index = position - this.#offset;
    if (index >= 0 && index <= this.#end) {
      this.#start = index;
      return;
    }
    this.#offset = position;
    this.#start = this.#end = 0;
    this.#readBytes = this.#firstReadBytes;
  }

  /**
   * A second cursor, for looking elsewhere in a source with a size while this one keeps its place.
   * It throws `limit-exceeded` once it has read `maxBytes`.
   */
  scout(position: number, maxBytes = Infinity): ByteCursor {
    const { source } = this;
    const scout = new ByteCursor({
      size: source.size,
      read: async (position, target) => {
        const index = position - this.#offset;
        if (index >= 0 && index < this.#end) {
          const held = this.#buffer.subarray(index, Math.min(this.#end, index + target.length));
          target.set(held);
          return held.length;
        }
        if (maxBytes <= 0) throw new AudioError("limit-exceeded", "the search read too much.");
        const got = await (source.probe ?? source.read).call(source, position, target);
        maxBytes -= got;
        return got;
      },
      close() {},
    }, source.remote ? REMOTE_PROBE_BYTES : LOCAL_PROBE_BYTES);
    scout.jump(position);
    return scout;
  }

  /** Memory follows the bytes that have come, never a size that a header claims. */
  #makeRoom(): void {
    if (this.#buffer.length - this.#end >= this.#readBytes) return;
    const kept = this.bytes;
    const needed = 2 * kept.length + this.#readBytes;
    if (needed > this.#buffer.length) this.#buffer = new Uint8Array(needed + this.#readBytes);
    this.#buffer.set(kept);
    this.#offset += this.#start;
    this.#start = 0;
    this.#end = kept.length;
  }
}

/** Runs a search that is worth having but not needed. A limit or a failed request gives `null`. */
export async function optionally<T>(search: Promise<T>): Promise<T | null> {
  try {
    return await search;
  } catch (error) {
    if (error instanceof AudioError) return null;
    throw error;
  }
}

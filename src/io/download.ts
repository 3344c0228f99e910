/** A stretch of a file on a server, read across as many requests as it takes (RFC 9110, 14). */
import { onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import type { ByteOrigin } from "./byte_origin.ts";
import { checkStatus, discard, nameOf } from "./http_errors.ts";
import { type Answer, bodyOf, brokenAt, request } from "./http_request.ts";
import { SILENCE, withRetries } from "./patience.ts";

/** The bytes of the file that an answer holds. What it does not state is `Infinity`. */
export interface Span {
  readonly start: number;
  readonly end: number;
  /** Of the whole file. */
  readonly size: number;
  /** Whether the server has answered with a range, and not with the whole file. */
  readonly partial: boolean;
}

/** A file as its first answer described it. */
export interface RemoteFile {
  /** As the caller gave it, since the target of a redirect is often signed for a short time. */
  readonly url: URL;
  readonly size: number;
  readonly headers: Headers;
  readonly signal: AbortSignal;
}

export function isEncoded({ headers }: Response): boolean {
  return !/^(identity)?$/i.test(headers.get("content-encoding") ?? "");
}

export function spanOf(response: Response): Span {
  const { status, headers } = response;
  const range = /^bytes[ =]+(\d+)-(\d+)(?:\/(\d+|\*))?$/i.exec(headers.get("content-range") ?? "");
  if (status === 206 && range) {
    const size = Number(range[3]) || Infinity;
    return { start: Number(range[1]), end: Number(range[2]) + 1, size, partial: true };
  }
  const length = headers.get("content-length") ?? "";
  const isSize = status !== 206 && /^\d+$/.test(length) && !isEncoded(response);
  const size = isSize ? Number(length) : Infinity;
  return { start: 0, end: size, size, partial: false };
}

/**
 * Compares validators here in place of sending `If-Range`, which may not hold a weak one, and which
 * a browser would first have to ask leave for.
 */
function isSameVersion(first: Headers, next: Headers): boolean {
  const etags = [first, next].map((headers) => headers.get("etag")?.replace(/^W\//, ""));
  if (etags[0] && etags[1]) return etags[0] === etags[1];
  const [before, now] = [first, next].map((headers) => headers.get("last-modified"));
  // A script that serves files often gives the time of its answer, which tells nothing.
  const isJustTheTime = (headers: Headers) => headers.get("last-modified") === headers.get("date");
  return !before || !now || before === now || (isJustTheTime(first) && isJustTheTime(next));
}

/** An answer that is being read. */
interface Part {
  readonly body: ByteOrigin;
  readonly span: Span;
  /** Where the next byte of the body lies in the file. */
  position: number;
  /** Whether it has given a byte that was wanted. */
  useful: boolean;
}

export class Download {
  /** Of the next byte that is read. */
  position: number;
  readonly start: number;
  end: number;
  readonly #file: RemoteFile;
  readonly #life = new AbortController();
  #part?: Promise<Part | null>;

  /** Asks at once, unless `first` is the answer. */
  constructor(file: RemoteFile, start: number, end: number, first?: Answer) {
    this.#file = file;
    this.start = this.position = start;
    this.end = Math.min(end, file.size);
    onAbort(this.#life.signal, onAbort(file.signal, (reason) => this.close(reason)));
    this.#part = first ? Promise.resolve(this.#accept(first)) : this.#ask();
    this.#part.catch(() => {});
    onAbort(this.#life.signal, () => this.#dropPart());
  }

  /** Gives the bytes there are without waiting for more, and 0 at the end. */
  read(target: Uint8Array): Promise<number> {
    return withRetries(() =>
      this.#read(target).catch((error) => {
        this.#dropPart();
        throw error;
      }), this.#life.signal);
  }

  close(reason?: unknown): void {
    this.#life.abort(reason);
  }

  async #read(target: Uint8Array): Promise<number> {
    while (this.position < this.end) {
      const part = await (this.#part ??= this.#ask());
      if (!part) break;
      const count = await this.#readPart(part, target);
      if (count > 0) return count;
      const isWhole = !part.span.partial && this.end === Infinity && part.position >= this.position;
      if (isWhole) break;
      // A server may send less than it was asked for, but each answer must bring something.
      if (!part.useful) throw brokenAt(this.#file.url, this.position, "the answer ended early.");
      this.#dropPart();
    }
    this.end = this.position;
    return 0;
  }

  async #readPart(part: Part, target: Uint8Array): Promise<number> {
    for (;;) {
      // A server that ignores the range, or rounds it down, starts with bytes that we have.
      const early = this.position - part.position;
      const wanted = early > 0 ? early : Math.min(this.end, part.span.end) - this.position;
      if (wanted <= 0) return 0;
      const count = await part.body.read(part.position, target.subarray(0, wanted));
      part.position += count;
      if (count === 0) return 0;
      if (early > 0) continue;
      part.useful = true;
      this.position += count;
      return count;
    }
  }

  /** `null` if a file of unknown size turns out to end here. */
  async #ask(): Promise<Part | null> {
    const { url, size } = this.#file;
    const range = `bytes=${this.position}-${this.end < Infinity ? this.end - 1 : ""}`;
    const answer = await request(url, { range }, SILENCE, this.#life.signal);
    const { response } = answer;
    if (response.status === 416) {
      discard(response);
      if (size === Infinity) return null;
      throw this.#refusal("the file has changed");
    }
    checkStatus(response, url);
    const span = spanOf(response);
    const resized = size < Infinity && span.size < Infinity && span.size !== size;
    const changed = resized || !isSameVersion(this.#file.headers, response.headers);
    const misplaced = span.start > this.position || (response.status === 206 && !span.partial);
    if (!changed && !misplaced) return this.#accept(answer);
    discard(response);
    throw this.#refusal(changed ? "the file has changed" : "the server sent another range");
  }

  #accept(answer: Answer): Part {
    const span = spanOf(answer.response);
    this.end = Math.min(this.end, span.size);
    return { body: bodyOf(answer, SILENCE), span, position: span.start, useful: false };
  }

  #dropPart(): void {
    this.#part?.then((part) => part?.body.close(), () => {});
    this.#part = undefined;
  }

  #refusal(why: string): AudioError {
    const place = `${nameOf(this.#file.url)} from byte ${this.position}`;
    return new AudioError("network", `cannot read ${place}: ${why}. Open it again.`);
  }
}

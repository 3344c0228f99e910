/** A URL or a `Response` as bytes: a file that seeks, a file that does not, or a broadcast. */
import { invalidOption } from "../core/checks.ts";
import { IS_DENO } from "../core/runtime.ts";
import { type ByteOrigin, memoryOrigin } from "./byte_origin.ts";
import { NO_BYTES } from "./bytes.ts";
import { Download, isEncoded, type RemoteFile, spanOf } from "./download.ts";
import { checkStatus, discard, nameOf } from "./http_errors.ts";
import { type Answer, bodyOf, brokenAt, request } from "./http_request.ts";
import { isStation, type TagListener, withoutTitles } from "./icy.ts";
import { FIRST_RETRIES, LAST_SILENCE, SILENCE, withRetries } from "./patience.ts";

/** The first request after a jump is this short, since the next jump may follow at once. */
const FIRST_RANGE_BYTES = 128 * 1024;
/** How servers refuse a range, where they should have ignored it. 416 also fits an empty file. */
const RANGE_REFUSALS = [400, 406, 416, 501];

/** Who reads from a server, and hears what else it has to say. */
export interface HttpListener {
  /** Ends every request. */
  readonly signal: AbortSignal;
  readonly onTag: TagListener;
  warn(code: "network", message: string): void;
}

/** A browser must ask a server's leave for such a header, and most servers would not give it. */
function titleHeaders(): Record<string, string> {
  return IS_DENO || "process" in globalThis ? { "icy-metadata": "1" } : {};
}

/** The body of a response, read once. */
export function responseOrigin(response: Response, onTag: TagListener): ByteOrigin {
  const { url, headers } = response;
  checkStatus(response, url);
  if (response.bodyUsed) throw invalidOption("source", "a Response that is unread", response);
  const body = withoutTitles(bodyOf({ response, url }), headers, onTag);
  return { ...body, url: url || undefined };
}

/** `null` for an empty file. */
async function firstAnswer(url: URL, signal: AbortSignal): Promise<Answer | null> {
  const ask = (range = {}) => request(url, { ...titleHeaders(), ...range }, LAST_SILENCE, signal);
  let answer = await ask({ range: "bytes=0-" });
  const { status, ok } = answer.response;
  // If the file is stored compressed, `fetch` undoes that only when no range is asked for.
  if (RANGE_REFUSALS.includes(status) || (ok && isEncoded(answer.response))) {
    discard(answer.response);
    answer = await ask();
  }
  if (answer.response.status === 416) {
    discard(answer.response);
    return null;
  }
  checkStatus(answer.response, url);
  if (spanOf(answer.response).start === 0) return answer;
  discard(answer.response);
  throw brokenAt(url, 0, "the server sent another range.");
}

/** A URL, which can seek where its server answers range requests. */
export async function httpOrigin(url: URL, listener: HttpListener): Promise<ByteOrigin> {
  const { signal } = listener;
  const answer = await withRetries(() => firstAnswer(url, signal), signal, FIRST_RETRIES);
  if (!answer) return memoryOrigin(NO_BYTES);
  const { headers } = answer.response;
  if (isStation(headers)) return stationOrigin(url, answer, listener);
  const { size, partial } = spanOf(answer.response);
  // A range that covers the whole file may be answered with a plain 200.
  const hasRanges = partial || /\bbytes\b/i.test(headers.get("accept-ranges") ?? "");
  // What has neither ranges nor a length may be made for each request, and differ each time.
  if (isEncoded(answer.response) || (!hasRanges && size === Infinity)) {
    return { ...bodyOf(answer, LAST_SILENCE), url: answer.url };
  }
  const file = { url, size, headers, signal };
  if (hasRanges && size < Infinity) return new RangeOrigin(file, answer);
  const download = new Download(file, 0, size, answer);
  return {
    size: null,
    url: answer.url,
    read: (_position, target) => download.read(target),
    close: (reason) => download.close(reason),
  };
}

/** A broadcast, which is joined again when its connection breaks or falls silent. */
function stationOrigin(url: URL, first: Answer, listener: HttpListener): ByteOrigin {
  const { signal, onTag, warn } = listener;
  const audioOf = (answer: Answer) =>
    withoutTitles(bodyOf(answer, SILENCE), answer.response.headers, onTag);
  let body: ByteOrigin | undefined = audioOf(first);
  const close = (reason?: unknown) => {
    body?.close(reason);
    body = undefined;
  };
  const read = async (position: number, target: Uint8Array) => {
    try {
      if (!body) {
        const answer = await request(url, titleHeaders(), SILENCE, signal);
        checkStatus(answer.response, url);
        body = audioOf(answer);
        signal.throwIfAborted();
      }
      return await body.read(position, target);
    } catch (error) {
      close(error);
      throw error;
    }
  };
  return {
    size: null,
    url: first.url,
    async read(position, target) {
      const before = body;
      const count = await withRetries(() => read(position, target), signal);
      if (body && body !== before) {
        warn("network", `${nameOf(url)} dropped out, and what it sent meanwhile is lost.`);
      }
      return count;
    },
    close,
  };
}

class RangeOrigin implements ByteOrigin {
  readonly remote = true;
  readonly size: number;
  readonly url: string;
  readonly #file: RemoteFile;
  #current: Download;
  /** The rest of the file, asked for while the short range after a jump is still being read. */
  #following?: Download;

  constructor(file: RemoteFile, first: Answer) {
    this.size = file.size;
    this.url = first.url;
    this.#file = file;
    this.#current = new Download(file, 0, file.size, first);
  }

  async read(position: number, target: Uint8Array): Promise<number> {
    if (position >= this.size) return 0;
    if (position !== this.#current.position) {
      this.close();
      this.#current = new Download(this.#file, position, position + FIRST_RANGE_BYTES);
    }
    const { start, end } = this.#current;
    if (end < this.size && position > (start + end) / 2) {
      this.#following ??= new Download(this.#file, end, this.size);
      if (position === end) {
        this.#current.close();
        [this.#current, this.#following] = [this.#following, undefined];
      }
    }
    return await this.#current.read(target);
  }

  async probe(position: number, target: Uint8Array): Promise<number> {
    if (position >= this.size) return 0;
    const download = new Download(this.#file, position, position + target.length);
    try {
      while (await download.read(target.subarray(download.position - position)) > 0);
      return download.position - position;
    } finally {
      download.close();
    }
  }

  close(reason?: unknown): void {
    this.#current.close(reason);
    this.#following?.close(reason);
    this.#following = undefined;
  }
}

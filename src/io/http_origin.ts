import { AudioError, messageOf, systemError } from "../core/errors.ts";
import { invalidOption } from "../core/checks.ts";
import { type ByteOrigin, streamOrigin } from "./byte_origin.ts";

/** The first request after a jump is this short, since the next jump may follow at once. */
const FIRST_RANGE_BYTES = 128 * 1024;

/** Leaves out credentials and the query, which often holds a token. */
function nameOf(url: string | URL): string {
  if (url === "") return "the response";
  const { protocol, host, pathname } = new URL(url);
  return host ? `${protocol}//${host}${pathname}` : `a ${protocol} URL`;
}

function networkError(cause: unknown, action: string): Error {
  // `fetch` keeps the reason for a failure, such as a refused connection, one level down.
  const inner = cause instanceof TypeError && cause.cause instanceof Error ? cause.cause : cause;
  const error = systemError(inner, action, "network");
  // Its message may quote the whole URL.
  if (error instanceof AudioError) {
    error.message = error.message.replace(
      /https?:\/\/[^\s)"]+[?@][^\s)"]*/g,
      (url) => URL.canParse(url) ? nameOf(url) : "the URL",
    );
  }
  return error;
}

function checkStatus(response: Response): void {
  if (response.ok) return;
  response.body?.cancel().catch(() => {});
  const { status, statusText, url } = response;
  throw new AudioError(
    status === 404 || status === 410 ? "not-found" : "network",
    `cannot read ${nameOf(url)}: the server answered ${`${status} ${statusText}`.trim()}.`,
  );
}

/** The body of a response, read once. */
export function responseOrigin(response: Response): ByteOrigin {
  checkStatus(response);
  if (response.bodyUsed) throw invalidOption("source", "a Response that is unread", response);
  const body = streamOrigin(response.body ?? new Blob().stream());
  return {
    size: null,
    read: (position, target) =>
      body.read(position, target).catch((cause) => {
        if (cause instanceof AudioError) throw cause;
        const message = `the connection to ${nameOf(response.url)} broke at byte ${position}`;
        throw new AudioError("network", `${message}: ${messageOf(cause)}`, { cause });
      }),
    close: body.close,
  };
}

async function request(
  url: string | URL,
  range: string | null,
  signal: AbortSignal,
): Promise<Response> {
  try {
    return await fetch(url, { headers: range ? { range: `bytes=${range}` } : {}, signal });
  } catch (cause) {
    throw signal.aborted ? signal.reason : networkError(cause, `read ${nameOf(url)}`);
  }
}

function contentRange(response: Response): { start: number; size: number } | null {
  const match = /^bytes (\d+)-\d+\/(\d+)$/.exec(response.headers.get("content-range") ?? "");
  return response.status === 206 && match ? { start: +match[1], size: +match[2] } : null;
}

/** A URL, which can seek where its server answers range requests. `signal` ends every request. */
export async function httpOrigin(url: string | URL, signal: AbortSignal): Promise<ByteOrigin> {
  const response = await request(url, "0-", signal);
  if (response.status === 416) {
    // No range fits an empty file.
    await response.body?.cancel();
    return responseOrigin(new Response());
  }
  if (response.ok && /gzip|br/i.test(response.headers.get("content-encoding") ?? "")) {
    // The file is stored compressed, and `fetch` undoes that only when no range is asked for.
    await response.body?.cancel();
    return responseOrigin(await request(url, null, signal));
  }
  const size = contentRange(response)?.size;
  return size ? new RangeOrigin(response, size, signal) : responseOrigin(response);
}

/** A response being read, or still on its way. */
interface Transfer {
  readonly start: number;
  readonly end: number;
  readonly body: Promise<ByteOrigin>;
}

class RangeOrigin implements ByteOrigin {
  readonly remote = true;
  readonly size: number;
  readonly #url: string;
  readonly #etag: string | null;
  readonly #signal: AbortSignal;
  #position = 0;
  #current: Transfer;
  #following?: Transfer;

  constructor(first: Response, size: number, signal: AbortSignal) {
    this.size = size;
    this.#url = first.url;
    this.#etag = first.headers.get("etag");
    this.#signal = signal;
    this.#current = { start: 0, end: size, body: Promise.resolve(responseOrigin(first)) };
  }

  async read(position: number, target: Uint8Array): Promise<number> {
    if (position >= this.size) return 0;
    if (position !== this.#position) {
      this.close();
      this.#current = this.#transfer(position, position + FIRST_RANGE_BYTES);
      this.#position = position;
    }
    const { start, end, body } = this.#current;
    if (end < this.size && position > (start + end) / 2) {
      this.#following ??= this.#transfer(end, this.size);
    }
    const count = await (await body).read(position, target).catch((error) => {
      // Servers drop a connection that a paused player leaves idle. Ask again if it gave anything.
      if (position === start) throw error;
      return 0;
    });
    this.#position += count;
    if (count > 0) return count;
    if (position === start) throw this.#noRange(position);
    const following = this.#following?.start === position ? this.#following : undefined;
    if (following) this.#following = undefined;
    this.close();
    this.#current = following ?? this.#transfer(position, this.size);
    return this.read(position, target);
  }

  async probe(position: number, target: Uint8Array): Promise<number> {
    if (position >= this.size) return 0;
    const body = await this.#transfer(position, position + target.length).body;
    try {
      let filled = 0;
      for (let count = 1; count > 0 && filled < target.length; filled += count) {
        count = await body.read(position + filled, target.subarray(filled));
      }
      return filled;
    } finally {
      body.close();
    }
  }

  close(): void {
    for (const transfer of [this.#current, this.#following]) {
      transfer?.body.then((body) => body.close(), () => {});
    }
    this.#following = undefined;
  }

  #transfer(start: number, end: number): Transfer {
    const range = `${start}-${Math.min(end, this.size) - 1}`;
    const body = request(this.#url, range, this.#signal).then((response) => {
      const source = responseOrigin(response);
      const got = contentRange(response);
      const etag = response.headers.get("etag");
      const changed = got?.size !== this.size || (etag && this.#etag && etag !== this.#etag);
      if (got?.start === start && !changed) return source;
      source.close();
      throw this.#noRange(start);
    });
    body.catch(() => {});
    return { start, end, body };
  }

  #noRange(position: number): AudioError {
    return new AudioError(
      "network",
      `cannot read ${nameOf(this.#url)} from byte ${position}: the file has changed, or its ` +
        "server has stopped answering range requests. Open it again.",
    );
  }
}

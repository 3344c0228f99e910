/** The failures of HTTP, told without the secrets that a URL may hold. */
import { AudioError, systemError } from "../core/errors.ts";

/** Statuses with which a server says that the same request may work later. */
const PASSING_STATUSES = [408, 429, 500, 502, 503, 504];

/** A failure that another try may get past. */
export class Interruption extends AudioError {
  /** The milliseconds that the server asked us to wait. */
  readonly retryAfter: number;

  constructor(message: string, options: ErrorOptions & { retryAfter?: number } = {}) {
    super("network", message, options);
    this.retryAfter = options.retryAfter ?? 0;
  }
}

/** Leaves out credentials and the query, which often holds a token. */
export function nameOf(url: string | URL): string {
  if (url === "") return "the response";
  const { protocol, host, pathname } = new URL(url);
  return host ? `${protocol}//${host}${pathname}` : `a ${protocol} URL`;
}

/** For a request that got no answer. */
export function requestError(cause: unknown, url: URL): Error {
  // `fetch` keeps the reason for a failure, such as a refused connection, one level down.
  const inner = cause instanceof TypeError && cause.cause instanceof Error ? cause.cause : cause;
  const error = systemError(inner, `read ${nameOf(url)}`, "network");
  if (!(error instanceof AudioError)) return error;
  // Its message may quote the whole URL.
  error.message = error.message.replace(
    /https?:\/\/[^\s)"]+[?@][^\s)"]*/g,
    (quoted) => URL.canParse(quoted) ? nameOf(quoted) : "the URL",
  );
  return error.code === "network" ? new Interruption(error.message, { cause: inner }) : error;
}

/** `Retry-After` holds seconds or a date. */
function retryAfter(headers: Headers): number {
  const text = headers.get("retry-after") ?? "0";
  if (/^\d+$/.test(text)) return 1000 * Number(text);
  const now = Date.parse(headers.get("date") ?? "") || Date.now();
  return Math.max(0, Date.parse(text) - now) || 0;
}

export function discard(response: Response): void {
  response.body?.cancel().catch(() => {});
}

export function checkStatus(response: Response, url: string | URL): void {
  if (response.ok) return;
  discard(response);
  const { status, statusText, headers } = response;
  const answer = `${status} ${statusText}`.trim();
  const message = `cannot read ${nameOf(url)}: the server answered ${answer}.`;
  if (PASSING_STATUSES.includes(status)) {
    throw new Interruption(message, { retryAfter: retryAfter(headers) });
  }
  throw new AudioError(status === 404 || status === 410 ? "not-found" : "network", message);
}

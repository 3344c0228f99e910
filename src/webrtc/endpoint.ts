/** The HTTP side of WHIP (RFC 9725) and of WHEP, which mirrors it. */
import { ignore } from "../core/abort.ts";
import { invalidOption } from "../core/checks.ts";
import { AudioError, systemError } from "../core/errors.ts";
import { linkedIceServers } from "./ice_servers.ts";
import type { NativeIceServer } from "./native.ts";
import { readBody } from "./read_body.ts";
import { tooLarge } from "./read_sdp.ts";

/** In milliseconds. A WHEP server may hold the offer while it starts its source. */
const ANSWER_PATIENCE = 20_000;
/** In milliseconds, for requests that we can do without. Ctrl+C has to wait for the DELETE. */
const SHORT_PATIENCE = 2000;
const MAX_REASON_LENGTH = 200;
const REDIRECTS = [301, 302, 307, 308];
const MAX_REDIRECTS = 5;

/** A session that the server has made for our offer. */
export interface Resource {
  readonly answer: string;
  readonly iceServers: readonly NativeIceServer[];
  /** Ends it. Never rejects, since a server that misses this ends it by its own timeout. */
  remove(): Promise<void>;
}

export class Endpoint {
  readonly url: URL;
  readonly #token: string | undefined;

  /** Throws `invalid-option`. */
  constructor(url: string | URL, token: string | undefined) {
    const parsed = URL.parse(url);
    if (parsed?.username || parsed?.password) {
      throw new AudioError("invalid-option", "the URL must hold no password. Pass a token.");
    }
    if (!parsed || !/^https?:$/.test(parsed.protocol)) {
      throw invalidOption("url", "an http:// or https:// URL", String(url));
    }
    if (token !== undefined && (typeof token !== "string" || !/^[!-~]+$/.test(token))) {
      throw new AudioError("invalid-option", "the token must be one word of printable ASCII.");
    }
    this.url = parsed;
    this.#token = token;
  }

  /** The ICE servers that it names ahead of an offer, which not every server does. */
  async iceServers(signal?: AbortSignal): Promise<NativeIceServer[]> {
    try {
      const response = await this.#fetch("OPTIONS", this.url, SHORT_PATIENCE, signal);
      await response.body?.cancel();
      return response.ok ? linkedIceServers(response.headers.get("link")) : [];
    } catch (error) {
      signal?.throwIfAborted();
      if (error instanceof Deno.errors.NotCapable) throw this.#failure(error);
      return [];
    }
  }

  /** Throws `network`, `not-found`, `permission-denied` or `limit-exceeded`. */
  async post(offer: string, signal?: AbortSignal): Promise<Resource> {
    let remove = () => Promise.resolve();
    try {
      const response = await this.#fetch("POST", this.url, ANSWER_PATIENCE, signal, offer);
      if (!response.ok) throw await this.#refusal(response);
      const location = response.headers.get("location");
      const resource = location === null ? null : URL.parse(location, response.url);
      if (resource) remove = () => this.#delete(resource);
      const answer = await readBody(response);
      if (answer === null) throw tooLarge("answer");
      return { answer, iceServers: linkedIceServers(response.headers.get("link")), remove };
    } catch (error) {
      await remove();
      signal?.throwIfAborted();
      throw this.#failure(error);
    }
  }

  /** A query may hold a secret, so messages leave it out. */
  get #name(): string {
    return this.url.origin + this.url.pathname;
  }

  #withoutSecrets(text: string): string {
    const secrets = [this.url.search, this.#token ?? ""].filter(Boolean);
    return secrets.reduce((rest, secret) => rest.replaceAll(secret, "…"), text);
  }

  async #delete(resource: URL): Promise<void> {
    if (!/^https?:$/.test(resource.protocol)) return;
    await this.#fetch("DELETE", resource, SHORT_PATIENCE)
      .then((response) => response.body?.cancel()).catch(ignore);
  }

  /**
   * Follows redirects by hand. `fetch` would go from https to http, where the keys can be swapped,
   * and would turn a POST into a GET at a 301 or 302.
   */
  async #fetch(method: string, url: URL, patience: number, stop?: AbortSignal, body?: string) {
    const headers = new Headers(body === undefined ? {} : { "content-type": "application/sdp" });
    if (this.#token !== undefined) headers.set("authorization", `Bearer ${this.#token}`);
    const signal = AbortSignal.any([AbortSignal.timeout(patience), ...stop ? [stop] : []]);
    for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
      // Once dropped it stays so, or another origin could choose what the token is used for.
      if (url.origin !== this.url.origin) headers.delete("authorization");
      const response = await fetch(url, { method, headers, body, signal, redirect: "manual" });
      const location = response.headers.get("location");
      if (!REDIRECTS.includes(response.status) || location === null) return response;
      await response.body?.cancel();
      const next = URL.parse(location, url);
      if (!next || !["https:", url.protocol].includes(next.protocol)) {
        const message =
          `${this.#name} redirects to a URL that is not https, which is not followed.`;
        throw new AudioError("network", message);
      }
      url = next;
    }
    throw new AudioError("network", `${this.#name} redirects more than ${MAX_REDIRECTS} times.`);
  }

  async #refusal(response: Response): Promise<AudioError> {
    const { status } = response;
    const text = await readBody(response).catch(ignore) ?? "";
    const reason = this.#withoutSecrets(text).replace(/[\s\p{Cc}]+/gu, " ").trim();
    const isPage = reason.startsWith("<");
    const said = reason && !isPage ? `: ${reason.slice(0, MAX_REASON_LENGTH)}` : "";
    const message = `${this.#name} refused the offer with status ${status}${said}`
      .replace(/\.?$/, ".");
    if (status === 401 || status === 403) {
      const { origin } = new URL(response.url);
      const advice = this.#token === undefined
        ? "It wants a token."
        : origin === this.url.origin
        ? "Check the token."
        : `The token did not follow the redirect to ${origin}. If you trust that, use its URL.`;
      return new AudioError("permission-denied", `${message} ${advice}`);
    }
    if (status !== 404) return new AudioError("network", message);
    const advice = "Check the URL. To listen, something must be publishing there.";
    return new AudioError("not-found", `${message} ${advice}`);
  }

  #failure(error: unknown): Error {
    if (error instanceof DOMException && error.name === "TimeoutError") {
      return new AudioError("network", `${this.#name} did not answer in ${ANSWER_PATIENCE} ms.`);
    }
    // `fetch` tells no more than "fetch failed", and keeps the reason in the cause.
    const cause = error instanceof TypeError ? error.cause ?? error : error;
    if (cause instanceof Error && !(cause instanceof DOMException)) {
      // It quotes the whole URL, and is printed with our error.
      cause.message = this.#withoutSecrets(cause.message);
      cause.stack &&= this.#withoutSecrets(cause.stack);
    }
    return systemError(cause, `reach ${this.#name}`, "network");
  }
}

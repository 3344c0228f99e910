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

  async #delete(resource: URL): Promise<void> {
    if (!/^https?:$/.test(resource.protocol)) return;
    await this.#fetch("DELETE", resource, SHORT_PATIENCE)
      .then((response) => response.body?.cancel()).catch(ignore);
  }

  #fetch(method: string, url: URL, patience: number, signal?: AbortSignal, body?: string) {
    const headers = new Headers(body === undefined ? {} : { "content-type": "application/sdp" });
    // As `fetch` does after a redirect, we keep the token from an origin that it is not meant for.
    if (this.#token !== undefined && url.origin === this.url.origin) {
      headers.set("authorization", `Bearer ${this.#token}`);
    }
    const signals = [AbortSignal.timeout(patience), ...signal ? [signal] : []];
    return fetch(url, { method, headers, body, signal: AbortSignal.any(signals) });
  }

  async #refusal(response: Response): Promise<AudioError> {
    const { status } = response;
    let reason = (await readBody(response).catch(ignore) ?? "").replace(/\s+/g, " ").trim();
    if (this.#token) reason = reason.replaceAll(this.#token, "…");
    const isPage = reason.startsWith("<");
    const said = reason && !isPage ? `: ${reason.slice(0, MAX_REASON_LENGTH)}` : "";
    const message = `${this.#name} refused the offer with status ${status}${said}`
      .replace(/\.?$/, ".");
    if (status === 401 || status === 403) {
      const advice = this.#token === undefined ? "It wants a token." : "Check the token.";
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
    return systemError(cause, `reach ${this.#name}`, "network");
  }
}

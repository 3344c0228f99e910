import { abortable, ignore } from "../core/abort.ts";
import { invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { accept, lackOfRoom, type PcmSession } from "./answer_offer.ts";
import { type DeviceAnswerOptions, type PcmAnswerOptions, planAnswer } from "./answer_options.ts";
import { readBody } from "./read_body.ts";
import { type Description, readSdp, tooLarge } from "./read_sdp.ts";
import type { WebRtcSession } from "./session.ts";

/** What `answerRequest` gives. */
export interface AnsweredRequest<Session> {
  /** For your handler to return. */
  readonly response: Response;
  /** `null` unless the request was an offer that was accepted. */
  readonly session: Session | null;
}

/** The parameter of a session's URL that names it. */
const SESSION = "webrtc-session";
const SDP = "application/sdp";
const STATUSES: Readonly<Record<string, number>> = { "limit-exceeded": 413, unsupported: 422 };

const sessions = new Map<string, WebRtcSession>();

function reply(status: number, reason?: string, headers: Record<string, string> = {}) {
  const init = { status, headers: { "x-content-type-options": "nosniff", ...headers } };
  return { response: new Response(reason && `${reason}\n`, init), session: null };
}

async function readOffer(request: Request): Promise<Description> {
  const text = await readBody(request).catch((cause) => {
    throw new AudioError("truncated", "the offer did not arrive whole.", { cause });
  });
  if (text === null) throw tooLarge("offer");
  return readSdp(text, "offer");
}

async function hangUp(id: string | null): Promise<AnsweredRequest<never>> {
  const session = sessions.get(id ?? "");
  await session?.close();
  return session ? reply(200) : reply(404, "there is no such session.");
}

/**
 * Answers an SDP offer that is posted to a `Deno.serve` handler, as a WHIP or WHEP server would.
 * The response's `Location` is the same URL with one more parameter, and a DELETE to that hangs
 * up. It admits anyone, so check who is calling first.
 *
 * A bad offer gets 400, 413 or 422 with the reason, and one beyond `maxSessions` gets 503. Only a
 * fault on your side throws: `invalid-option`, `network`, `permission-denied` or `library-missing`.
 *
 * @example
 * ```ts
 * import { answerRequest } from "@audiopipe/audiopipe/webrtc";
 * import assert from "node:assert/strict";
 *
 * await using server = Deno.serve({ hostname: "127.0.0.1", port: 0 }, async (request) => {
 *   const { response, session } = await answerRequest(request);
 *   session?.output.play(session.input.readable).catch(() => {}); // the caller hears themselves
 *   return response;
 * });
 * const refusal = await fetch(`http://127.0.0.1:${server.addr.port}`, { method: "POST" });
 * assert.match(await refusal.text(), /no valid SDP/);
 * ```
 */
export function answerRequest(
  request: Request,
  options?: PcmAnswerOptions,
): Promise<AnsweredRequest<PcmSession>>;
/** Joins the caller with the microphone and the speaker. It also throws `device-not-found`. */
export function answerRequest(
  request: Request,
  options: DeviceAnswerOptions,
): Promise<AnsweredRequest<WebRtcSession>>;
export async function answerRequest(
  request: Request,
  options: PcmAnswerOptions | DeviceAnswerOptions = {},
): Promise<AnsweredRequest<WebRtcSession>> {
  if (!(request instanceof Request) || request.bodyUsed) {
    throw invalidOption("request", "a Request whose body has not been read", request);
  }
  const url = new URL(request.url);
  const plan = await planAnswer("answerRequest", options);
  const allow = { allow: "POST, DELETE, OPTIONS", "accept-post": SDP };
  if (request.method === "DELETE") return await hangUp(url.searchParams.get(SESSION));
  if (request.method === "OPTIONS") return reply(200, undefined, allow);
  if (request.method !== "POST") return reply(405, "post an SDP offer here.", allow);

  const reading = readOffer(request).catch((error: AudioError) => error);
  const offer = await abortable(reading, plan.signal);
  if (offer instanceof Error) return reply(STATUSES[offer.code] ?? 400, offer.message);
  const full = lackOfRoom(plan);
  if (full) return reply(503, full.message, { "retry-after": "5" });
  const { answer, session } = await accept(offer, plan);
  const id = crypto.randomUUID();
  sessions.set(id, session);
  session.finished.catch(ignore).then(() => sessions.delete(id));
  url.searchParams.set(SESSION, id);
  // Two slashes at the start would name another host.
  const headers = { "content-type": SDP, location: url.pathname.replace(/^\/+/, "/") + url.search };
  return { response: new Response(answer, { status: 201, headers }), session };
}

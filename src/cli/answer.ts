/** `answer`. */
import { AudioError } from "../core/errors.ts";
// The entry point would have every command download the native library.
import { answerRequest } from "../webrtc/answer_request.ts";
import { pageResponse } from "./answer_page.ts";
import { type Arguments, UsageError } from "./arguments.ts";
import { networkError } from "./connections.ts";
import { Deadline } from "./deadline.ts";
import { readSecret } from "./key.ts";
import { describe } from "./receive_job.ts";
import { conversationSettings, opusSettings } from "./settings.ts";
import { printLines, tell, watchProgress } from "./terminal.ts";

type DeviceAnswerOptions = Parameters<typeof answerRequest>[1];
type WebRtcSession = NonNullable<Awaited<ReturnType<typeof answerRequest>>["session"]>;

/** Each that connects opens the devices on a Worker of its own. */
const MAX_SESSIONS = 16;

interface Place {
  readonly hostname: string;
  readonly port: number;
  readonly cert?: string;
  readonly key?: string;
}

async function placeSettings(args: Arguments): Promise<Place> {
  const hostname = args.text("host")?.replace(/^\[|\]$/g, "") ?? "127.0.0.1";
  const port = args.number("port") ?? 0;
  if (!Number.isInteger(port) || port > 65535) {
    throw new UsageError(`--port must be a whole number up to 65535, not ${port}.`);
  }
  if (args.has("tls-cert") !== args.has("tls-key")) {
    throw new UsageError("--tls-cert and --tls-key go together.");
  }
  if (!args.has("tls-cert")) return { hostname, port };
  const [cert, key] = [await readSecret(args, "tls-cert"), await readSecret(args, "tls-key")];
  return { hostname, port, cert, key };
}

async function callSettings(args: Arguments, place: Place): Promise<DeviceAnswerOptions> {
  return {
    ...opusSettings(args),
    ...await conversationSettings(args),
    devices: true,
    host: place.hostname,
    port: place.port,
    maxSessions: MAX_SESSIONS,
  };
}

function originOf({ hostname, cert }: Place, port: number): URL {
  const host = { "0.0.0.0": "127.0.0.1", "::": "::1" }[hostname] ?? hostname;
  return new URL(`${cert ? "https" : "http"}://${host.includes(":") ? `[${host}]` : host}:${port}`);
}

function serve(place: Place, handler: Deno.ServeHandler, signal: AbortSignal): URL {
  try {
    return originOf(place, Deno.serve({ ...place, signal, onListen() {} }, handler).addr.port);
  } catch (error) {
    throw networkError(originOf(place, place.port), "listen on", error);
  }
}

/** It looks at every character, so that its time does not tell how much of a guess is right. */
function hasPath(request: Request, secret: string): boolean {
  const given = URL.parse(request.url)?.pathname ?? "";
  let difference = given.length ^ secret.length;
  for (let i = 0; i < secret.length; i++) difference |= given.charCodeAt(i) ^ secret.charCodeAt(i);
  return difference === 0;
}

function announce(url: string, place: Place, json: boolean): void {
  printLines([json ? JSON.stringify({ url }) : url]);
  if (json) return;
  tell("open that URL in a browser. Whoever has it can hear this microphone. Ctrl+C ends it.");
  if (place.cert || /^(127\.|::1$|localhost$)/.test(place.hostname)) return;
  tell("warning: a browser on another machine needs https. Pass --tls-cert and --tls-key.");
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const place = await placeSettings(args);
  const options = await callSettings(args, place);
  const duration = args.milliseconds("duration") ?? Infinity;
  // A wrong option, device or permission shows now, and not when the first caller has come.
  await answerRequest(new Request("http://localhost", { method: "OPTIONS" }), options);

  const closing = new AbortController();
  const sessions = new Set<WebRtcSession>();
  const follow = (session: WebRtcSession) => {
    sessions.add(session);
    session.connected.then(() => tell("a caller has connected."), () => {});
    session.finished
      .then(() => "a call has ended.", (error) => `a call has failed: ${error.message}`)
      .then((news) => sessions.delete(session) && !closing.signal.aborted && tell(news));
  };
  const path = `/${crypto.getRandomValues(new Uint8Array(16)).toHex()}`;
  const handle = async (request: Request) => {
    if (!hasPath(request, path)) return new Response("Not found.\n", { status: 404 });
    if (request.method === "GET" || request.method === "HEAD") return pageResponse();
    try {
      const { response, session } = await answerRequest(request, {
        ...options,
        signal: closing.signal,
      });
      if (session) follow(session);
      return response;
    } catch (error) {
      if (error instanceof AudioError) tell(`cannot answer: ${error.message}`);
      else if (!closing.signal.aborted) throw error;
      return new Response("the other side cannot take a call now.\n", { status: 500 });
    }
  };
  announce(new URL(path, serve(place, handle, closing.signal)).href, place, args.has("json"));

  using deadline = new Deadline(duration, signal);
  using _progress = watchProgress(() => {
    const newest = [...sessions].at(-1);
    return newest ? describe(newest.stats) : "waiting for a caller";
  });
  await deadline.reached;
  closing.abort();
  await Promise.all([...sessions].map((session) => session.close()));
}

/** Opus packets over `tcp://` and `ws://`, as streams with one packet in each chunk. */
import { AudioError } from "../core/errors.ts";
import { LengthPrefixDecoderStream, LengthPrefixEncoderStream } from "../message/length_prefix.ts";
import { webSocketStreams } from "../pipe/web_socket.ts";
import { type Arguments, UsageError } from "./arguments.ts";

/** Far above any Opus packet, and below what text from a peer of another protocol reads as. */
const MAX_PACKET_BYTES = 65536;
/** In milliseconds: a receiver that was started at the same moment needs a while to listen. */
const CONNECT_PATIENCE = 2000;

export interface Listener extends AsyncDisposable {
  /** What the first peer sends. */
  readonly accepted: Promise<ReadableStream<Uint8Array>>;
}

export function parseUrl(text: string, schemes: readonly string[]): URL {
  const url = URL.parse(text);
  const scheme = url?.protocol.slice(0, -1) ?? "";
  const hasPort = url?.port ? url.port !== "0" : /^(ws|http)/.test(scheme);
  if (url?.hostname && schemes.includes(scheme) && hasPort) return url;
  const forms = schemes.map((scheme) => `${scheme}://HOST:PORT`).join(", ");
  throw new UsageError(`the URL must be one of ${forms}, not "${text}".`);
}

/** Whether `url` is that of a media server. If not, it refuses what only those take. */
export function usesServer(url: URL, args: Arguments): boolean {
  if (/^https?:$/.test(url.protocol)) return true;
  args.refuse(["token-file"], "only applies to http:// and https://");
  return false;
}

function address(url: URL): { hostname: string; port: number } {
  return { hostname: url.hostname.replace(/^\[|\]$/g, ""), port: Number(url.port || 80) };
}

/** A WebSocket tells no more than this of a port that nobody listens on. */
function isRefusal(error: unknown): boolean {
  return error instanceof Deno.errors.ConnectionRefused || /tcp connect error/.test(`${error}`);
}

export function networkError(url: URL, action: string, cause: unknown): unknown {
  if (cause instanceof AudioError || !(cause instanceof Error)) return cause;
  const advice = cause instanceof Deno.errors.AddrInUse
    ? " The port is in use: stop what holds it, or pick another."
    : cause instanceof Deno.errors.AddrNotAvailable && action === "listen on"
    ? " Use 0.0.0.0 to listen on every address of this machine."
    : isRefusal(cause)
    ? " Start the receiver first."
    : "";
  return new AudioError("network", `cannot ${action} ${url}: ${cause.message}.${advice}`, {
    cause,
  });
}

async function connectTcp(url: URL, signal: AbortSignal): Promise<WritableStream<Uint8Array>> {
  const connection = await Deno.connect({ ...address(url), signal });
  connection.setNoDelay(true);
  return connection.writable;
}

function connectWebSocket(url: URL, signal: AbortSignal): Promise<WritableStream<Uint8Array>> {
  const socket = new WebSocket(url);
  const { readable, writable } = webSocketStreams(socket);
  readable.cancel();
  return new Promise((resolve, reject) => {
    socket.addEventListener("open", () => resolve(writable));
    socket.addEventListener("error", (event) => reject(new Error((event as ErrorEvent).message)));
    signal.addEventListener("abort", () => reject(signal.reason));
  });
}

/** Connects, and gives what sends packets to their end. */
export async function connect(
  url: URL,
  signal: AbortSignal,
): Promise<(packets: ReadableStream<Uint8Array>) => Promise<void>> {
  const tcp = url.protocol === "tcp:";
  const end = performance.now() + CONNECT_PATIENCE;
  for (;;) {
    try {
      const writable = await (tcp ? connectTcp : connectWebSocket)(url, signal);
      return (packets) =>
        (tcp ? packets.pipeThrough(new LengthPrefixEncoderStream()) : packets)
          .pipeTo(writable).catch((error) => Promise.reject(networkError(url, "send to", error)));
    } catch (error) {
      if (!isRefusal(error) || performance.now() > end) {
        throw networkError(url, "connect to", error);
      }
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  }
}

function listenTcp(url: URL, framed: boolean): Listener {
  const listener = Deno.listen(address(url));
  const accepted = listener.accept().then((connection) => {
    listener.close();
    if (!framed) return connection.readable;
    const framing = new LengthPrefixDecoderStream({ maxBytes: MAX_PACKET_BYTES });
    return connection.readable.pipeThrough(framing);
  });
  return { accepted, [Symbol.asyncDispose]: () => Promise.resolve(listener[Symbol.dispose]()) };
}

function listenWebSocket(url: URL): Listener {
  const accepted = Promise.withResolvers<ReadableStream<Uint8Array>>();
  let peer: WebSocket | undefined;
  const server = Deno.serve({ ...address(url), onListen() {} }, (request) => {
    if (peer) return new Response("This receiver has a sender already.\n", { status: 409 });
    try {
      // No pings: a sender that is busy or paused is not to be dropped.
      const { socket, response } = Deno.upgradeWebSocket(request, { idleTimeout: 0 });
      accepted.resolve(webSocketStreams(peer = socket).readable);
      return response;
    } catch {
      return new Response("This is a WebSocket that takes sound.\n", { status: 426 });
    }
  });
  return {
    accepted: accepted.promise,
    [Symbol.asyncDispose]() {
      peer?.close();
      server.unref();
      return Promise.resolve();
    },
  };
}

/** Unless it is `framed`, TCP carries bare bytes. A WebSocket has messages either way. */
export function listen(url: URL, framed: boolean): Listener {
  try {
    const listener = url.protocol === "tcp:" ? listenTcp(url, framed) : listenWebSocket(url);
    listener.accepted.catch(() => {});
    return listener;
  } catch (error) {
    throw networkError(url, "listen on", error);
  }
}

/** A GET over a plain socket, for SHOUTcast 1, whose `ICY 200 OK` is no answer to `fetch`. */
import { abortable, onAbort } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import { ByteCursor } from "./byte_cursor.ts";
import { streamOrigin } from "./byte_origin.ts";
import { idAt } from "./bytes.ts";
import { discard, nameOf } from "./http_errors.ts";
import type { Answer } from "./http_request.ts";

const MAX_HEAD_BYTES = 32 * 1024;
/** As many as `fetch` follows. */
const MAX_REDIRECTS = 20;
const REDIRECTS = [301, 302, 303, 307, 308];
/** A `Response` with one of these cannot have a body. */
const EMPTY_STATUSES = [204, 205, 304];

function requestText(url: URL, headers: Record<string, string>): string {
  const fields: Record<string, string> = { host: url.host, "user-agent": "audiopipe", ...headers };
  if (url.username || url.password) {
    const bytes = `${url.username}:${url.password}`
      .replace(/%([\da-f]{2})/gi, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
    fields.authorization = `Basic ${btoa(bytes)}`;
  }
  const lines = Object.entries(fields).map(([name, value]) => `${name}: ${value}\r\n`);
  // Version 1.0 keeps a server from sending the body in chunks.
  return `GET ${url.pathname}${url.search} HTTP/1.0\r\n${lines.join("")}\r\n`;
}

async function readHead(reader: ByteCursor, url: URL): Promise<ResponseInit & { status: number }> {
  const notHttp = () =>
    new AudioError("network", `cannot read ${nameOf(url)}: its answer is neither HTTP nor ICY.`);
  let end: RegExpExecArray | null;
  while (!(end = /\r?\n\r?\n/.exec(idAt(reader.bytes, 0, MAX_HEAD_BYTES)))) {
    const more = reader.available < MAX_HEAD_BYTES && await reader.fill(reader.available + 1);
    if (!more) throw notHttp();
  }
  const [first, ...lines] = end.input.slice(0, end.index).split(/\r?\n/);
  reader.take(end.index + end[0].length);
  const status = /^(ICY|HTTP\/1\.\d) +([2-5]\d\d) *([ -~]*)/i.exec(first);
  if (!status) throw notHttp();
  const headers = new Headers();
  for (const line of lines) {
    const field = /^([\w-]+) *:([^\0\r]*)$/.exec(line);
    if (field) headers.append(field[1], field[2]);
  }
  // The status line alone tells that this is a station, and a `Response` cannot keep that.
  if (/^ICY/i.test(first) && !headers.has("icy-name")) headers.set("icy-name", "");
  return { status: Number(status[2]), statusText: status[3], headers };
}

async function exchange(
  url: URL,
  headers: Record<string, string>,
  signal: AbortSignal,
): Promise<Response> {
  const secure = url.protocol === "https:";
  const address = {
    hostname: url.hostname.replace(/^\[|\]$/g, ""),
    port: Number(url.port || (secure ? 443 : 80)),
  };
  const connecting: Promise<Deno.Conn> = secure ? Deno.connectTls(address) : Deno.connect(address);
  const connection = await abortable(connecting, signal, (late) => late.close());
  const socket = streamOrigin(connection.readable);
  const stopListening = onAbort(signal, socket.close);
  try {
    const bytes = new TextEncoder().encode(requestText(url, headers));
    for (let at = 0; at < bytes.length;) at += await connection.write(bytes.subarray(at));
    const reader = new ByteCursor(socket);
    const head = await readHead(reader, url);
    if (EMPTY_STATUSES.includes(head.status)) {
      socket.close();
      return new Response(null, head);
    }
    const body = new ReadableStream<Uint8Array>({
      async pull(controller) {
        if (await reader.fill(1)) controller.enqueue(reader.take(reader.available).slice());
        else controller.close();
      },
      cancel: socket.close,
    }, { highWaterMark: 0 });
    return new Response(body, head);
  } catch (error) {
    socket.close();
    throw error;
  } finally {
    stopListening();
  }
}

/** Follows redirects, since `fetch` does not tell which of them led to the station. */
export async function icyRequest(
  first: URL,
  headers: Record<string, string>,
  signal: AbortSignal,
): Promise<Answer> {
  let url: URL | null = first;
  for (let count = 0; count <= MAX_REDIRECTS && url && /^https?:$/.test(url.protocol); count++) {
    const response = await exchange(url, headers, signal);
    const location = response.headers.get("location");
    if (!REDIRECTS.includes(response.status) || !location) return { response, url: url.href };
    discard(response);
    url = URL.parse(location, url);
  }
  throw new AudioError("network", `cannot read ${nameOf(first)}: its redirects lead nowhere.`);
}

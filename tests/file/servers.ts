/** Servers on loopback that answer byte by byte as they are told, and timers that need no wait. */
import { concat } from "../support/streams.ts";
import { text } from "./fixtures.ts";

/**
 * `answer` is given a request's path, headers, range and count. It gives a `head`, a `body`, and
 * `hold` to leave the connection open and silent. With no head, it says nothing at all.
 */
export function serveRaw(answer) {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const connections = [];
  const requests = [];
  const serve = async (connection) => {
    const bytes = new Uint8Array(4096);
    const [line, ...fields] = new TextDecoder()
      .decode(bytes.subarray(0, await connection.read(bytes))).trim().split("\r\n");
    const headers = new Headers(fields.map((field) => field.split(/: (.*)/, 2)));
    const [, start = 0, last] = /(\d+)-(\d*)/.exec(headers.get("range")) ?? [];
    const range = { start: +start, end: last ? +last + 1 : Infinity };
    const request = { path: line.split(" ")[1], headers, ...range, count: requests.length };
    requests.push(request);
    const { head, body = text(""), hold } = answer(request);
    const sent = head ? concat([text(`${head}\r\nconnection: close\r\n\r\n`), body]) : body;
    for (let at = 0; at < sent.length;) at += await connection.write(sent.subarray(at));
    if (hold) await connection.read(bytes);
  };
  const close = (connection) => connection[Symbol.dispose]();
  const served = [];
  const done = (async () => {
    for await (const connection of listener) {
      connections.push(connection);
      served.push(serve(connection).catch(() => {}).finally(() => close(connection)));
    }
  })();
  return {
    url: `http://127.0.0.1:${listener.addr.port}`,
    requests,
    /** Resolves once every connection has been closed, a held one by the client. */
    idle: () => Promise.all(served),
    async [Symbol.asyncDispose]() {
      listener.close();
      await done;
      connections.forEach(close);
      await Promise.all(served);
    },
  };
}

/** A 206 for a request's range. */
export function partial(bytes, { start, end }, { total = bytes.length, more = "" } = {}) {
  if (start >= bytes.length) return { head: "HTTP/1.1 416 Range Not Satisfiable" };
  const body = bytes.subarray(start, end);
  const range = `content-range: bytes ${start}-${start + body.length - 1}/${total}`;
  return { head: `HTTP/1.1 206 OK\r\n${range}\r\ncontent-length: ${body.length}${more}`, body };
}

/** The stated limits on silence. */
const SILENCES = [10_000, 30_000];

/** Until it is disposed, a delay passes at once and is noted. A silence passes only on `expire`. */
export function virtualTimers() {
  const real = { setTimeout, clearTimeout };
  const waiting = new Map();
  const delays = [];
  globalThis.setTimeout = (callback, delay) => {
    if (!SILENCES.includes(delay)) return delays.push(delay), real.setTimeout(callback, 0);
    const timer = {};
    waiting.set(timer, { callback, delay });
    return timer;
  };
  globalThis.clearTimeout = (timer) => waiting.delete(timer) || real.clearTimeout(timer);
  return {
    delays,
    /** Waits until `ready` holds and a server is waited for, then ends that wait. Gives its limit. */
    async expire(ready = () => true) {
      do await new Promise((resolve) => real.setTimeout(resolve, 1)); while (
        waiting.size === 0 || !ready()
      );
      const [[timer, { callback, delay }]] = waiting;
      waiting.delete(timer);
      callback();
      return delay;
    },
    [Symbol.dispose]: () => void Object.assign(globalThis, real),
  };
}

/** Serves `files` by path, with ranges. A function is asked each time. */
export function serveFiles(files) {
  return serveRaw((request) => {
    const file = files[request.path.slice(1)];
    const content = typeof file === "function" ? file(request) : file;
    if (content === undefined) return { head: "HTTP/1.1 404 Not Found" };
    if (content.head) return content;
    return partial(typeof content === "string" ? text(content) : content, request);
  });
}

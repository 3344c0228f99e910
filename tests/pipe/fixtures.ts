import { Buffer } from "node:buffer";
import { once } from "node:events";
import { setImmediate } from "node:timers/promises";
import { succeed } from "../support/process.ts";

export const bytes = (...values) => Uint8Array.from(values);
export const utf8 = (text) => new TextEncoder().encode(text);

/** Bytes in which a lost, doubled or moved run shows. */
export const pattern = (length, from = 0) =>
  new Uint8Array(length).map((_, i) => Math.imul(from + i + 1, 2654435761) >>> 24);

/** Compares large arrays without printing them. */
export function assertSameBytes(actual, expected) {
  if (Buffer.compare(actual, expected) === 0) return;
  const at = expected.findIndex((byte, i) => byte !== actual[i]);
  throw new Error(`${actual.length} bytes for ${expected.length}; first difference at ${at}`);
}

/** Lets every promise job run. */
export const settle = () => setImmediate();

export async function isPending(promise) {
  let pending = true;
  const done = () => pending = false;
  promise.then(done, done);
  await settle();
  return pending;
}

/** Reads to the end. Gives the bytes, and the error if there was one. */
export async function drain(reader) {
  const parts = [];
  let error;
  try {
    for (let completed = false; !completed;) {
      const result = await reader.read();
      parts.push(result.buffer.toBytes());
      reader.advanceTo(result.buffer.length);
      completed = result.completed;
    }
  } catch (caught) {
    error = caught;
  }
  return { data: new Uint8Array(Buffer.concat(parts)), error };
}

/** A source with Deno's `read` and `readSync` that notes how it is used. */
export function recordingSource(data, maxRead = Infinity) {
  return {
    at: 0,
    sizes: [],
    closed: 0,
    readSync(buffer) {
      this.sizes.push(buffer.length);
      if (this.at === data.length) return null;
      const part = data.subarray(this.at, this.at + Math.min(buffer.length, maxRead));
      buffer.set(part);
      this.at += part.length;
      return part.length;
    },
    read(buffer) {
      return Promise.resolve(this.readSync(buffer));
    },
    close() {
      this.closed++;
    },
  };
}

export async function tcpPair() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return [await Deno.connect(listener.addr), await listener.accept()];
}

/** A server of the npm package `ws`, and Deno's client, still connecting to it. */
export async function foreignServer() {
  const { WebSocketServer } = await import("npm:ws@8.23.4");
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  await once(server, "listening");
  return {
    socket: new WebSocket(`ws://127.0.0.1:${server.address().port}`),
    peer: once(server, "connection").then(([peer]) => peer.on("error", () => {})),
    async [Symbol.asyncDispose]() {
      for (const client of server.clients) client.terminate();
      await new Promise((resolve) => server.close(resolve));
    },
  };
}

/** Deno's server for one WebSocket. `accepted` gives what `wrap` made of it. */
export function denoServer(wrap) {
  const { promise: accepted, resolve } = Promise.withResolvers();
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
    const { socket, response } = Deno.upgradeWebSocket(request);
    resolve(wrap(socket));
    return response;
  });
  const url = `ws://127.0.0.1:${server.addr.port}`;
  return { url, accepted, [Symbol.asyncDispose]: () => server.shutdown() };
}

/** Runs a module in a new process in which `used()` is its memory after a GC. */
export async function measureMemory(source) {
  const code = `
    const src = ${JSON.stringify(new URL("../../src/", import.meta.url).href)};
    async function used() {
      for (let i = 0; i < 3; i++) { await new Promise((r) => setTimeout(r, 10)); gc(); }
      const { heapUsed, external } = Deno.memoryUsage();
      return heapUsed + external;
    }
    ${source}`;
  const args = ["run", "--allow-read", "--no-lock", "--v8-flags=--expose-gc", "-"];
  return JSON.parse((await succeed(Deno.execPath(), args, { input: utf8(code) })).text);
}

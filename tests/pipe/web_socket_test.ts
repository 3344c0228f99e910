import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { duplexPipe, pipeReader, pipeWriter, webSocketStreams } from "../../src/pipe/mod.ts";
import { concat } from "../support/streams.ts";
import {
  assertSameBytes,
  bytes,
  denoServer,
  drain,
  foreignServer,
  pattern,
  utf8,
} from "./fixtures.ts";

const oops = new Error("oops");

/** Writes until one write stays pending, and gives that write. */
async function writeUntilHeld(write) {
  for (let sent = 0; sent < 64 << 20; sent += 65536) {
    const pending = write(new Uint8Array(65536));
    if (await Promise.race([pending, setTimeout(250, "held")]) === "held") return { pending };
  }
  assert.fail("the writer was never held back");
}

Deno.test("each chunk is one message, and closing loses none to a slow peer", async () => {
  await using server = await foreignServer();
  const packets = Array.from({ length: 6000 }, (_, i) => pattern(i % 1500, i));
  const sent = ReadableStream.from(packets).pipeTo(webSocketStreams(server.socket).writable);
  const peer = await server.peer;
  const received = [];
  peer.on("message", (data) => received.push(data)).pause();
  const closed = once(peer, "close");
  await setTimeout(100);
  peer.resume();
  await sent;
  assert.deepEqual(received.map((data) => data.length), packets.map((data) => data.length));
  assertSameBytes(concat(received), concat(packets));
  assert.equal((await closed)[0], 1000);
});

Deno.test("each message is one chunk: empty, fragmented or text", async () => {
  await using server = await foreignServer();
  const { readable } = webSocketStreams(server.socket);
  const peer = await server.peer;
  peer.send(bytes());
  peer.send(bytes(1), { fin: false });
  peer.send(bytes(2));
  peer.send("é");
  peer.close();
  assert.deepEqual(await Array.fromAsync(readable), [bytes(), bytes(1, 2), utf8("é")]);
});

Deno.test("Deno's server sends everything before it closes", async () => {
  await using server = denoServer((socket) => pipeWriter(socket));
  const received = drain(pipeReader(new WebSocket(server.url)));
  const writer = await server.accepted;
  writer.write(pattern(5_000_000));
  writer.complete();
  await writer.readerCompleted;
  assertSameBytes((await received).data, pattern(5_000_000));
});

Deno.test("a stalled peer holds the writer back, and an abort frees it", async () => {
  await using server = await foreignServer();
  const writer = webSocketStreams(server.socket).writable.getWriter();
  (await server.peer).pause();
  const { pending } = await writeUntilHeld((chunk) => writer.write(chunk));
  assert.ok(server.socket.bufferedAmount <= (256 + 64) * 1024);
  await writer.abort(oops).catch((error) => assert.equal(error, oops));
  await assert.rejects(pending, oops);
});

Deno.test("a stalled peer that vanishes fails the pending flush and the read", async () => {
  await using server = await foreignServer();
  const { reader, writer } = duplexPipe(server.socket);
  const peer = await server.peer;
  peer.pause();
  const { pending } = await writeUntilHeld((chunk) => (writer.write(chunk), writer.flush()));
  peer.terminate();
  await assert.rejects(pending, { code: "network" });
  await assert.rejects(reader.read(), { code: "network" });
});

for (const size of [1000, 0]) {
  Deno.test(`a flood of ${size}-byte messages hits the bound, and the peer is told`, async () => {
    await using server = await foreignServer();
    const { readable } = webSocketStreams(server.socket, { maxBufferedBytes: 20_000 });
    const peer = await server.peer;
    for (let i = 0; i < 500; i++) peer.send(pattern(size));
    const [code, reason] = await once(peer, "close");
    assert.equal(code, 4000);
    assert.match(String(reason), /maxBufferedBytes/);
    let count = 0;
    await assert.rejects(Array.fromAsync(readable, () => count++), { code: "limit-exceeded" });
    assert.equal(count, Math.floor((20_000 - size) / (size + 256)) + 1);
  });
}

Deno.test("a peer's failure comes after its messages, with its code and reason", async () => {
  await using server = await foreignServer();
  const { reader, writer } = duplexPipe(server.socket);
  const peer = await server.peer;
  peer.send(bytes(1));
  peer.close(1011, "disk full");
  await assert.rejects(writer.readerCompleted, { code: "network" });
  const { data, error } = await drain(reader);
  assert.deepEqual(data, bytes(1));
  assert.match(error.message, /1011.*disk full/);
});

Deno.test("a write after the peer's clean close fails, but a close does not", async () => {
  for (const writes of [true, false]) {
    await using server = await foreignServer();
    const { readable, writable } = webSocketStreams(server.socket);
    (await server.peer).close();
    await Array.fromAsync(readable);
    if (writes) await assert.rejects(writable.getWriter().write(bytes(1)), { code: "network" });
    else await writable.close();
  }
});

Deno.test("a refused handshake fails both streams, also once the socket has closed", async () => {
  const refuse = () => new Response(null, { status: 403 });
  await using server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, refuse);
  const socket = new WebSocket(`ws://127.0.0.1:${server.addr.port}`);
  for (let i = 0; i < 2; i++) {
    const { readable, writable } = webSocketStreams(socket);
    await assert.rejects(writable.getWriter().write(bytes(1)), { code: "network" });
    await assert.rejects(readable.getReader().read(), { code: "network" });
  }
});

Deno.test("a signal fails both streams and closes the socket, unless it is left open", async () => {
  for (const leaveOpen of [false, true]) {
    await using server = await foreignServer();
    await once(server.socket, "open");
    const controller = new AbortController();
    const streams = webSocketStreams(server.socket, { signal: controller.signal, leaveOpen });
    const waits = [streams.readable.getReader().read(), streams.writable.getWriter().closed];
    controller.abort(oops);
    await Promise.all(waits.map((wait) => assert.rejects(wait, oops)));
    assert.equal(server.socket.readyState === WebSocket.OPEN, leaveOpen);
  }
});

Deno.test("a server that only listens can close while its client is still sending", async () => {
  await using server = denoServer((socket) => webSocketStreams(socket));
  const client = webSocketStreams(new WebSocket(server.url));
  const endless = new ReadableStream({ pull: (controller) => controller.enqueue(pattern(100)) });
  const sending = assert.rejects(endless.pipeTo(client.writable), { code: "network" });
  const { readable, writable } = await server.accepted;
  const reader = readable.getReader();
  await reader.read();
  await reader.cancel();
  await writable.close();
  await sending;
});

Deno.test("a peer that closes as soon as it has the last message fails nothing", async () => {
  await using server = await foreignServer();
  server.peer.then((peer) => peer.on("message", () => peer.close()));
  await ReadableStream.from([pattern(3_000_000)]).pipeTo(webSocketStreams(server.socket).writable);
  assert.equal(server.socket.readyState, WebSocket.CLOSED);
});

import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:net";
import { duplexPair, duplexPipe, toStreams } from "../../src/pipe/mod.ts";
import { assertSameBytes, bytes, denoServer, drain, pattern, settle, tcpPair } from "./fixtures.ts";

const oops = new Error("oops");
const isClosed = (connection) =>
  connection.write(bytes(0)).then(() => false, (error) => error.name === "BadResource");

async function askAndAnswer(client, server) {
  client.writer.write(pattern(300_000));
  client.writer.complete();
  assertSameBytes((await drain(server.reader)).data, pattern(300_000));
  server.writer.write(bytes(4, 2));
  server.writer.complete();
  assert.deepEqual(await drain(client.reader), { data: bytes(4, 2), error: undefined });
}

Deno.test("a pair in memory answers after a half-close, also by way of streams", async () => {
  await askAndAnswer(...duplexPair());
  await askAndAnswer(...duplexPair().map((side) => duplexPipe(toStreams(side))));
});

Deno.test("TCP answers after a half-close, and closes once both directions have ended", async () => {
  const connections = await tcpPair();
  const sides = connections.map((connection) => duplexPipe(connection));
  await askAndAnswer(...sides);
  await Promise.all(sides.map((side) => side.writer.readerCompleted));
  for (const connection of connections) assert.ok(await isClosed(connection));
});

Deno.test("a WebSocket with halfClose answers after the request has ended", async () => {
  await using server = denoServer((socket) => duplexPipe(socket, { halfClose: true }));
  const socket = new WebSocket(server.url);
  const closed = once(socket, "close");
  const sides = [duplexPipe(socket, { halfClose: true }), await server.accepted];
  await askAndAnswer(...sides);
  await Promise.all(sides.map((side) => side.writer.readerCompleted));
  assert.equal((await closed)[0].code, 1000);
});

Deno.test("what we sent arrives although we never read what the peer sent", async () => {
  const [near, far] = await tcpPair();
  await far.write(pattern(50_000));
  const { reader, writer } = duplexPipe(near);
  reader.complete();
  writer.write(pattern(8_000_000));
  writer.complete();
  assertSameBytes(
    (await drain(duplexPipe(far, { leaveOpen: true }).reader)).data,
    pattern(8_000_000),
  );
  far.close();
  await writer.readerCompleted;
  assert.ok(await isClosed(near));
});

Deno.test("leaveOpen leaves a connection usable in both directions", async () => {
  const [near, far] = await tcpPair();
  const { reader, writer } = duplexPipe(near, { leaveOpen: true });
  reader.complete();
  writer.complete();
  await writer.readerCompleted;
  await askAndAnswer(duplexPipe(near), duplexPipe(far));
});

Deno.test("a peer's reset is a network error on both ends, and frees the socket", async () => {
  const server = createServer((peer) => peer.once("data", () => peer.resetAndDestroy()));
  await once(server.listen(0, "127.0.0.1"), "listening");
  const connection = await Deno.connect({ port: server.address().port });
  const { reader, writer } = duplexPipe(connection);
  writer.write(bytes(1));
  await writer.flush();
  await assert.rejects(reader.read(), { code: "network" });
  writer.write(bytes(2));
  await assert.rejects(writer.flush(), { code: "network" });
  assert.ok(await isClosed(connection));
  await once(server.close(), "close");
});

Deno.test("an abort ends a pending read and a stalled write, and frees the socket", async () => {
  const [near, far] = await tcpPair();
  const controller = new AbortController();
  const { reader, writer } = duplexPipe(near, { signal: controller.signal });
  writer.write(new Uint8Array(32 << 20));
  const waits = [reader.read(), writer.flush()];
  await settle();
  controller.abort(oops);
  await Promise.all(waits.map((wait) => assert.rejects(wait, oops)));
  assert.ok(await isClosed(near));
  far.close();
});

Deno.test("what is no connection is refused", () => {
  for (const wrong of [null, {}, { readable: new ReadableStream() }]) {
    assert.throws(() => duplexPipe(wrong), { code: "invalid-option" });
  }
});

/** Messages to and from programs that share no code with us. */
import assert from "node:assert/strict";
import { once } from "node:events";
import { WebSocket as ForeignWebSocket } from "npm:ws@8.23.4";
import { jsonFormatter, MessageHandler } from "../../src/message/mod.ts";
import { duplexPipe } from "../../src/pipe/mod.ts";
import { denoServer, utf8 } from "../pipe/fixtures.ts";
import { succeed } from "../support/process.ts";
import { concat } from "../support/streams.ts";
import { framed, prefix } from "./fixtures.ts";

const json = { formatter: jsonFormatter() };
const messages = [{ type: "volume", gain: 0.5 }, "é🎵", [], "x".repeat(3000), null];
const wireOf = (values) => framed(...values.map((value) => utf8(JSON.stringify(value))));

Deno.test("a Python peer exchanges JSON with us, one byte per write each way", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const peer = succeed("python3", [`${import.meta.dirname}/peer.py`, `${listener.addr.port}`]);
  const connection = await Promise.race([listener.accept(), peer]);
  const write = connection.write.bind(connection);
  connection.write = (bytes) => write(bytes.subarray(0, 1));
  const pipe = duplexPipe(connection);
  await using sender = new MessageHandler(pipe.writer, json);
  await using receiver = new MessageHandler(pipe.reader, json);
  const answers = Array.fromAsync(receiver);
  await Promise.all(messages.map((message) => sender.write(message)));
  await sender.close();
  assert.deepEqual(await answers, messages.map((echo) => ({ echo })));
  await peer;
});

Deno.test("the npm client ws exchanges JSON with us, one byte per message", async () => {
  await using server = denoServer(async (socket) => {
    await using handler = new MessageHandler(socket, json);
    for (const _ of messages) await handler.write({ echo: await handler.read() });
  });
  const client = new ForeignWebSocket(server.url);
  const received = [];
  client.on("message", (data) => received.push(data));
  await once(client, "open");
  for (const byte of wireOf(messages)) client.send(Uint8Array.of(byte));
  assert.equal((await once(client, "close"))[0], 1000);
  assert.deepEqual(concat(received), wireOf(messages.map((echo) => ({ echo }))));
  await server.accepted;
});

Deno.test("a WebSocket peer that announces too much is told, and closed", async () => {
  await using server = denoServer(async (socket) => {
    await using handler = new MessageHandler(socket);
    await assert.rejects(handler.read(), { code: "limit-exceeded" });
  });
  const client = new ForeignWebSocket(server.url);
  await once(client, "open");
  client.send(prefix(0xffffffff));
  const [code, reason] = await once(client, "close");
  assert.equal(code, 4000);
  assert.match(String(reason), /over the limit/);
  await server.accepted;
});

import assert from "node:assert/strict";
import { jsonFormatter, MessageHandler } from "../../src/message/mod.ts";
import { duplexPair, Pipe } from "../../src/pipe/mod.ts";
import { bytes, drain, isPending, pattern, settle, tcpPair, utf8 } from "../pipe/fixtures.ts";
import { cut } from "../support/streams.ts";
import { collect, framed } from "./fixtures.ts";

const oops = new Error("oops");
const json = { formatter: jsonFormatter() };
const reading = (wire, options?) => new MessageHandler(ReadableStream.from([wire]), options);

/** The earlier a message, the longer it takes. */
async function slowly(message) {
  for (let i = message[0]; i < 5; i++) await settle();
  return message;
}

Deno.test("a handler says which directions it has, and refuses the other", async () => {
  const { reader, writer } = new Pipe();
  for (
    const transport of [reader, { reader }, new ReadableStream(), {
      readable: new ReadableStream(),
    }]
  ) {
    const handler = new MessageHandler(transport);
    assert.deepEqual([handler.canRead, handler.canWrite], [true, false]);
    await assert.rejects(handler.write(bytes()), { code: "unsupported", message: /read-only/ });
  }
  for (
    const transport of [writer, { writer }, new WritableStream(), {
      writable: new WritableStream(),
    }]
  ) {
    const handler = new MessageHandler(transport);
    assert.deepEqual([handler.canRead, handler.canWrite], [false, true]);
    await assert.rejects(handler.read(), { code: "unsupported", message: /write-only/ });
  }
});

Deno.test("an empty message and one above the pause threshold arrive, then null", async () => {
  const stream = new TransformStream();
  const streams = [stream.writable, stream.readable];
  for (const sides of [duplexPair({ pauseThreshold: 16 }), await tcpPair(), streams]) {
    const [near, far] = sides.map((side) => new MessageHandler(side));
    const messages = [bytes(), pattern(200_000), bytes()];
    const sent = Promise.all([...messages.map((message) => near.write(message)), near.close()]);
    for (const message of [...messages, null, null]) assert.deepEqual(await far.read(), message);
    await sent;
    await far.close();
  }
});

Deno.test("an end inside a message is a truncation, on every later read too", async () => {
  const handler = reading(framed(bytes(1), bytes(2, 3)).subarray(0, -1));
  assert.deepEqual(await handler.read(), bytes(1));
  for (let i = 0; i < 2; i++) await assert.rejects(handler.read(), { code: "truncated" });
});

Deno.test("concurrent writes and reads keep their order under a slow formatter", async () => {
  const sometimes = (message) => message[0] % 2 ? message : slowly(message);
  const formatter = { encode: sometimes, decode: sometimes };
  const handler = new MessageHandler(new Pipe({ pauseThreshold: 8 }), { formatter });
  const messages = [0, 1, 2, 3, 4, 5].map((n) => new Uint8Array(50).fill(n));
  const writes = messages.map((message) => {
    const reused = message.slice();
    const write = handler.write(reused);
    if (message[0] % 2) reused.fill(99);
    return write;
  });
  assert.deepEqual(await Promise.all(messages.map(() => handler.read())), messages);
  await Promise.all(writes);
});

Deno.test("a read aborted inside a message, or while queued, loses nothing", async () => {
  const { reader, writer } = new Pipe();
  const handler = new MessageHandler(reader);
  const wire = framed(bytes(1, 2, 3), bytes(4));
  writer.write(wire.subarray(0, 5));
  await writer.flush();
  const [first, queued] = [new AbortController(), new AbortController()];
  const reads = [handler.read(first), handler.read(queued), handler.read()];
  queued.abort(oops);
  await assert.rejects(reads[1], oops);
  first.abort(oops);
  await assert.rejects(reads[0], oops);
  writer.write(wire.subarray(5));
  writer.complete();
  assert.deepEqual([await reads[2], await handler.read()], [bytes(1, 2, 3), bytes(4)]);
});

Deno.test("a write that is refused or aborted leaves nothing on the wire", async () => {
  const { reader, writer } = new Pipe();
  const encode = (message) => message[0] === 2 ? Promise.reject(oops) : slowly(message);
  const handler = new MessageHandler(writer, { formatter: { encode, decode: slowly } });
  const controller = new AbortController();
  const writes = [0, 1, 2, 3].map((n) => handler.write(bytes(n), n === 1 ? controller : {}));
  controller.abort(oops);
  const outcomes = await Promise.all(writes.map((write) => write.catch((error) => error)));
  assert.deepEqual(outcomes, [undefined, oops, oops, undefined]);
  await handler.close();
  assert.deepEqual((await drain(reader)).data, framed(bytes(0), bytes(3)));
});

Deno.test("closing waits for a held write and a begun read, then completes both ends", async () => {
  const [near, far] = duplexPair({ pauseThreshold: 4 });
  const handler = new MessageHandler(near);
  const wire = framed(bytes(1, 2));
  far.writer.write(wire.subarray(0, 3));
  await far.writer.flush();
  const [read, write] = [handler.read(), handler.write(pattern(10))];
  const closed = handler[Symbol.asyncDispose]();
  await assert.rejects(handler.write(bytes()), { code: "closed" });
  await assert.rejects(handler.read(), { code: "closed" });
  far.writer.write(wire.subarray(3));
  far.writer.flush();
  assert.deepEqual(await read, bytes(1, 2));
  assert.ok(
    await isPending(Promise.race([closed, far.reader.writerCompleted, far.writer.readerCompleted])),
  );
  assert.deepEqual((await drain(far.reader)).data, framed(pattern(10)));
  await Promise.all([write, closed, far.writer.readerCompleted]);
});

Deno.test("closing does not wait for a message that has not begun", async () => {
  const handler = new MessageHandler(duplexPair()[0]);
  const reads = [handler.read(), handler.read(), Array.fromAsync(handler)];
  await handler.close();
  assert.deepEqual(await Promise.all(reads), [null, null, []]);
});

Deno.test("an aborted close gives up on a stalled peer and fails what is under way", async () => {
  const [near, far] = duplexPair({ pauseThreshold: 4 });
  const handler = new MessageHandler(near);
  far.writer.write(bytes(0));
  await far.writer.flush();
  const controller = new AbortController();
  const waits = [handler.read(), handler.write(pattern(10)), handler.close(controller)];
  await settle();
  controller.abort(oops);
  await Promise.all(waits.map((wait) => assert.rejects(wait, oops)));
  await handler.close();
});

Deno.test("a failed send is reported once: by a write, or else by close", async () => {
  for (const writesAgain of [true, false]) {
    const handler = new MessageHandler(new WritableStream({ write: () => Promise.reject(oops) }));
    await handler.write(bytes(1));
    await settle();
    await assert.rejects(writesAgain ? handler.write(bytes(2)) : handler.close(), oops);
    await handler.close();
  }
  const { reader, writer } = new Pipe();
  reader.complete();
  await assert.rejects(new MessageHandler(writer).write(bytes(1)), { code: "closed" });
});

Deno.test("malformed JSON names the message, and the next one is read", async () => {
  const handler = reading(
    framed(utf8("1"), utf8("{oops\x1b"), bytes(0x22, 0xff, 0x22), utf8('"é"')),
    json,
  );
  assert.equal(await handler.read(), 1);
  await assert.rejects(handler.read(), { code: "corrupt", message: /message 2: "\{oops\\u001b"/ });
  await assert.rejects(handler.read(), { code: "corrupt", message: /message 3/ });
  assert.equal(await handler.read(), "é");
});

Deno.test("JSON's null is a message, and what JSON cannot hold is refused", async () => {
  const wire = framed(utf8("null"), utf8("0"));
  assert.deepEqual(await Array.fromAsync(reading(wire, json)), [null, 0]);
  const handler = reading(framed(utf8("null")), json);
  assert.deepEqual([await handler.read(), handler.ended], [null, false]);
  assert.deepEqual([await handler.read(), handler.ended], [null, true]);
  for (const wrong of [undefined, 1n]) {
    await assert.rejects(new MessageHandler(new Pipe(), json).write(wrong), {
      code: "invalid-option",
    });
  }
});

Deno.test("another framing plugs in, and is not made to search a byte twice", async () => {
  let scanned = 0;
  const lines = {
    find(buffer, searched) {
      const end = buffer.indexOf(10, searched);
      scanned += (end < 0 ? buffer.length : end + 1) - searched;
      return end < 0 ? buffer.length + 1 : { start: 0, end, next: end + 1 };
    },
    write: () => assert.fail(),
  };
  const wire = utf8('{"a":1}\n[2]\n');
  const handler = new MessageHandler(ReadableStream.from(cut(wire, [3])), {
    ...json,
    framing: lines,
  });
  assert.deepEqual(await Array.fromAsync(handler), [{ a: 1 }, [2]]);
  assert.equal(scanned, wire.length);

  const stuck = { ...lines, find: () => ({ start: 0, end: 0, next: 0 }) };
  assert.equal((await collect(reading(wire, { framing: stuck }))).error.code, "invalid-option");
});

Deno.test("a wrong transport or option throws at construction", () => {
  for (const transport of [undefined, {}, "tcp://x", { reader: {} }]) {
    assert.throws(() => new MessageHandler(transport), { code: "invalid-option" });
  }
  for (const options of [{ formatter: jsonFormatter }, { framing: {} }, { format: "json" }]) {
    assert.throws(() => new MessageHandler(new Pipe(), options), { code: "invalid-option" });
  }
});

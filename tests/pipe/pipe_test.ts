import assert from "node:assert/strict";
import { Pipe } from "../../src/pipe/mod.ts";
import { assertSameBytes, bytes, drain, isPending, pattern } from "./fixtures.ts";

const oops = new Error("oops");

Deno.test("the reader sees bytes only once they are flushed", async () => {
  const { reader, writer } = new Pipe();
  writer.write(bytes(1, 2));
  assert.equal(writer.unflushedBytes, 2);
  assert.equal(reader.tryRead(), null);
  assert.deepEqual(await writer.flush(), { completed: false, canceled: false });
  assert.equal(writer.unflushedBytes, 0);
  writer.write(bytes(3));
  assert.deepEqual(reader.tryRead().buffer.toBytes(), bytes(1, 2));
});

Deno.test("a read shows the very memory that the writer filled", async () => {
  const { reader, writer } = new Pipe();
  const lent = writer.getBuffer();
  writer.advance(5);
  await writer.flush();
  assert.equal(reader.tryRead().buffer.segments[0].buffer, lent.buffer);
});

Deno.test("mixing advance and write loses no byte, and typed arrays go in as bytes", async () => {
  const { reader, writer } = new Pipe();
  writer.getBuffer()[0] = 1;
  writer.advance(1);
  writer.write(bytes(2));
  writer.getBuffer(9000)[0] = 3;
  writer.advance(1);
  writer.write(Int16Array.of(0, 0x0404).subarray(1));
  writer.complete();
  assert.deepEqual((await drain(reader)).data, bytes(1, 2, 3, 4, 4));
});

Deno.test("a buffer that the writer holds outlives the reader's catching up", async () => {
  const { reader, writer } = new Pipe();
  writer.write(bytes(1));
  await writer.flush();
  const lent = writer.getBuffer();
  reader.advanceTo(reader.tryRead().buffer.length);
  lent[0] = 2;
  new Pipe().writer.getBuffer().fill(9);
  writer.advance(1);
  writer.complete();
  assert.deepEqual((await drain(reader)).data, bytes(2));
});

Deno.test("a read waits while everything has been examined", async () => {
  const { reader, writer } = new Pipe();
  writer.write(bytes(1, 2, 3));
  await writer.flush();
  await reader.read();
  reader.advanceTo(1);
  assert.equal((await reader.read()).buffer.length, 2);
  reader.advanceTo(0, 2);
  const read = reader.read();
  await writer.flush();
  assert.ok(await isPending(read));
  writer.write(bytes(4));
  await writer.flush();
  assert.deepEqual((await read).buffer.toBytes(), bytes(2, 3, 4));
});

for (const resumeThreshold of [0, 4]) {
  Deno.test(`a flush waits from the pause threshold down to ${resumeThreshold}`, async () => {
    const { reader, writer } = new Pipe({ pauseThreshold: 10, resumeThreshold });
    writer.write(pattern(9));
    assert.ok(!await isPending(writer.flush()));
    writer.write(pattern(1));
    const flush = writer.flush();
    for (let left = 10; left > resumeThreshold; left--) {
      assert.ok(await isPending(flush));
      reader.tryRead();
      reader.advanceTo(1);
    }
    assert.ok(!await isPending(flush));
  });
}

Deno.test("a reader that needs more than the pause threshold gets it", async () => {
  const byWaiting = (reader) => reader.readAtLeast(1000);
  const byExamining = async (reader) => {
    for (;;) {
      const result = await reader.read();
      if (result.buffer.length >= 1000) return result;
      reader.advanceTo(0, result.buffer.length);
    }
  };
  for (const read of [byWaiting, byExamining]) {
    const { reader, writer } = new Pipe({ pauseThreshold: 10 });
    (async () => {
      for (let at = 0; at < 1000; at += 20) {
        writer.write(pattern(20, at));
        await writer.flush();
      }
    })();
    assertSameBytes((await read(reader)).buffer.toBytes(), pattern(1000));
  }
});

Deno.test("a cancel ends the pending wait, or else the next, and only that one", async () => {
  const { reader, writer } = new Pipe({ pauseThreshold: 1 });
  const read = reader.read();
  reader.cancelPendingRead();
  assert.equal((await read).canceled, true);
  reader.cancelPendingRead();
  assert.equal(reader.tryRead().canceled, true);
  assert.equal(reader.tryRead(), null);

  writer.write(bytes(1));
  const flush = writer.flush();
  writer.cancelPendingFlush();
  assert.equal((await flush).canceled, true);
  writer.cancelPendingFlush();
  assert.equal((await writer.flush()).canceled, true);
  assert.ok(await isPending(writer.flush()));
});

Deno.test("an aborted wait rejects with the reason and leaves the pipe usable", async () => {
  const { reader, writer } = new Pipe({ pauseThreshold: 1 });
  for (const wait of [(o) => reader.read(o), (o) => (writer.write(bytes(1)), writer.flush(o))]) {
    const controller = new AbortController();
    const pending = wait({ signal: controller.signal });
    controller.abort(oops);
    await assert.rejects(pending, oops);
  }
  await assert.rejects(reader.read({ signal: AbortSignal.abort(oops) }), oops);
  assert.deepEqual((await reader.read()).buffer.toBytes(), bytes(1));
});

Deno.test("the writer's error comes after its last byte", async () => {
  const { reader, writer } = new Pipe();
  writer.write(bytes(1, 2));
  writer.complete(oops);
  await assert.rejects(reader.writerCompleted, oops);
  await assert.rejects(reader.readAtLeast(3), oops);
  assert.deepEqual(await drain(reader), { data: bytes(1, 2), error: oops });
});

Deno.test("the writer learns how the reader ended, and stores nothing more", async () => {
  const clean = new Pipe({ pauseThreshold: 1 });
  clean.writer.write(bytes(1));
  const flush = clean.writer.flush();
  clean.reader.complete();
  assert.equal((await flush).completed, true);
  await clean.writer.readerCompleted;
  clean.writer.write(pattern(100));
  assert.equal((await clean.writer.flush()).completed, true);
  assert.equal(clean.writer.unflushedBytes, 0);

  const failed = new Pipe();
  failed.reader.complete(oops);
  await assert.rejects(failed.writer.flush(), oops);
  await assert.rejects(failed.writer.readerCompleted, oops);
});

Deno.test("completing the reader ends its pending read and spares the bytes it holds", async () => {
  const waiting = new Pipe();
  const read = waiting.reader.read();
  waiting.reader.complete();
  assert.equal((await read).completed, true);

  const { reader, writer } = new Pipe();
  writer.write(bytes(1, 2));
  writer.complete();
  const [held] = reader.tryRead().buffer.segments;
  reader.complete();
  new Pipe().writer.getBuffer().fill(9);
  assert.deepEqual(held, bytes(1, 2));
});

Deno.test("calls out of order, or after complete, throw a typed error", async () => {
  const { reader, writer } = new Pipe();
  assert.throws(() => writer.advance(1), { code: "invalid-state" });
  assert.throws(() => writer.advance(writer.getBuffer().length + 1), { code: "invalid-option" });
  assert.throws(() => writer.write("text"), { code: "invalid-option" });
  assert.throws(() => writer.getBuffer(-1), { code: "invalid-option" });
  assert.throws(() => reader.advanceTo(1), { code: "invalid-state" });
  await assert.rejects(reader.readAtLeast(NaN), { code: "invalid-option" });
  const read = reader.read();
  await assert.rejects(reader.read(), { code: "invalid-state" });
  writer.write(bytes(1, 2));
  writer.complete();
  const { buffer } = await read;
  assert.throws(() => reader.tryRead(), { code: "invalid-state" });
  assert.throws(() => reader.advanceTo(3), { code: "invalid-option" });
  assert.throws(() => reader.advanceTo(2, 1), { code: "invalid-option" });
  assert.throws(() => buffer.at(2), { code: "invalid-option" });
  assert.throws(() => buffer.copyTo(new Uint8Array(1), 0, 2), { code: "invalid-option" });
  reader.advanceTo(1);
  assert.throws(() => buffer.at(0), { code: "invalid-state" });
  reader.complete();
  assert.throws(() => writer.write(bytes(1)), { code: "closed" });
  await assert.rejects(writer.flush(), { code: "closed" });
  await assert.rejects(reader.read(), { code: "closed" });
});

Deno.test("a wrong option is named", () => {
  const wrong = { pauseThreshold: 0, resumeThreshold: 1e6, minSegmentBytes: 1.5, pause: 1 };
  for (const [name, value] of Object.entries(wrong)) {
    assert.throws(() => new Pipe({ [name]: value }), {
      code: "invalid-option",
      message: RegExp(name),
    });
  }
});

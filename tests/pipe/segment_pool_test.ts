import assert from "node:assert/strict";
import { Pipe } from "../../src/pipe/mod.ts";
import { pooledBytes } from "../../src/pipe/segment_pool.ts";
import { bytes, drain, measureMemory } from "./fixtures.ts";

function fillSegment(writer) {
  const { length } = writer.getBuffer();
  writer.advance(length);
  return length / 1024;
}

function consumeAll({ reader, writer }) {
  writer.flush();
  reader.advanceTo(reader.tryRead().buffer.length);
}

Deno.test("segments double from 4 KiB to 1 MiB, and start small once all is consumed", () => {
  const pipe = new Pipe();
  const sizes = Array.from({ length: 10 }, () => fillSegment(pipe.writer));
  assert.deepEqual(sizes, [4, 8, 16, 32, 64, 128, 256, 512, 1024, 1024]);
  consumeAll(pipe);
  assert.equal(fillSegment(pipe.writer), 4);
});

Deno.test("a size hint is a minimum, and no sliver is handed out", () => {
  for (const hint of [1, 4097, 3_000_000]) {
    assert.ok(new Pipe().writer.getBuffer(hint).length >= Math.max(hint, 4096));
  }
  const { writer } = new Pipe();
  writer.write(new Uint8Array(4090));
  assert.ok(writer.getBuffer(1).length >= 1024);
});

Deno.test("consumed segments are used again, and the pool keeps at most 8 MiB", () => {
  const pipe = new Pipe();
  const first = pipe.writer.getBuffer().buffer;
  pipe.writer.advance(1);
  consumeAll(pipe);
  assert.equal(pipe.writer.getBuffer().buffer, first);
  pipe.writer.write(new Uint8Array(30 << 20));
  consumeAll(pipe);
  assert.ok(pooledBytes() > 4 << 20 && pooledBytes() <= 8 << 20);
});

Deno.test("a segment whose buffer was transferred away is never handed out again", async () => {
  const pipe = new Pipe();
  const { buffer } = pipe.writer.getBuffer();
  pipe.writer.advance(1);
  consumeAll(pipe);
  buffer.transfer();
  pipe.writer.write(bytes(7));
  pipe.writer.complete();
  assert.deepEqual((await drain(pipe.reader)).data, bytes(7));
});

Deno.test("an idle pipe and the pool give their memory back", async () => {
  const [full, idle] = await measureMemory(`
    const { reader, writer } = new (await import(src + "pipe/mod.ts")).Pipe();
    const before = await used();
    for (let i = 0; i < 20; i++) writer.advance(writer.getBuffer(1 << 20).length);
    writer.flush();
    const full = await used() - before;
    reader.advanceTo(reader.tryRead().buffer.length);
    console.log(JSON.stringify([full, await used() - before, writer.unflushedBytes]));`);
  assert.ok(full > 19 << 20, `${full}`);
  assert.ok(idle < 1 << 20, `${idle}`);
});

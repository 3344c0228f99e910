import assert from "node:assert/strict";
import {
  Pipe,
  pipeReader,
  pipeWriter,
  slice,
  toReadable,
  toStreams,
  toWritable,
} from "../../src/pipe/mod.ts";
import { check, cut, cuts, fc, readAll } from "../support/streams.ts";
import { bytes, drain, isPending, pattern, settle, utf8 } from "./fixtures.ts";

const oops = new Error("oops");

Deno.test("chunks are the user's: transferring one harms no other", async () => {
  const { readable, writable } = toStreams(new Pipe({ pauseThreshold: 1 }));
  const written = ReadableStream.from(cut(pattern(300), [100])).pipeTo(writable);
  const kept = await Array.fromAsync(readable, (chunk) => new Uint8Array(chunk.buffer.transfer()));
  await written;
  assert.deepEqual(kept, cut(pattern(300), [100]));
});

Deno.test("streams that do not own the pipe leave both ends usable", async () => {
  const { reader, writer } = new Pipe();
  const { readable, writable } = toStreams({ reader, writer }, { leaveOpen: true });
  const streamReader = readable.getReader();
  const pending = streamReader.read();
  await settle();
  writer.write(bytes(1));
  writer.flush();
  await streamReader.cancel();
  assert.equal((await pending).done, true);
  await ReadableStream.from([bytes(2)]).pipeTo(writable);
  writer.write(bytes(3));
  writer.complete();
  assert.deepEqual((await drain(reader)).data, bytes(1, 2, 3));
});

Deno.test("a cancel travels up through a pipe, even while the source is silent", async () => {
  const canceled = Promise.withResolvers();
  const source = new ReadableStream({ cancel: canceled.resolve });
  await source.pipeThrough(toStreams(new Pipe())).cancel(oops);
  assert.equal(await canceled.promise, oops);
});

Deno.test("an abort does not wait for a write that a full pipe holds up", async () => {
  const { reader, writer } = new Pipe({ pauseThreshold: 1 });
  const streamWriter = toWritable(writer).getWriter();
  assert.ok(await isPending(streamWriter.write(bytes(1))));
  await streamWriter.abort(oops);
  assert.deepEqual(await drain(reader), { data: bytes(1), error: oops });
});

Deno.test("closing a stream over a sink waits for the sink, and reports its failure", async () => {
  const sink = new WritableStream({ write: () => settle().then(() => Promise.reject(oops)) });
  const writable = toWritable(pipeWriter(sink, { background: true }));
  await assert.rejects(ReadableStream.from([bytes(1)]).pipeTo(writable), oops);
});

Deno.test("text survives any cutting of its bytes and of its surrogate pairs", async () => {
  const texts = fc.string({ unit: "binary", maxLength: 40 }).map((text) => `\ufeff🎵${text}é`);
  await check(fc.asyncProperty(texts, cuts(4), async (text, sizes) => {
    const reader = pipeReader(ReadableStream.from(cut(utf8(text), sizes)));
    assert.equal((await Array.fromAsync(toReadable(reader, { text: true }))).join(""), text);
    const pipe = new Pipe();
    await ReadableStream.from(cut(text, sizes)).pipeTo(toWritable(pipe.writer, { text: true }));
    assert.deepEqual((await drain(pipe.reader)).data, utf8(text));
  }));
});

Deno.test("half a character at the end becomes U+FFFD in both directions", async () => {
  const reader = pipeReader(ReadableStream.from([bytes(0x41, 0xe2, 0x99)]));
  assert.equal((await Array.fromAsync(toReadable(reader, { text: true }))).join(""), "A\ufffd");
  const pipe = new Pipe();
  await ReadableStream.from(["A\ud83c"]).pipeTo(toWritable(pipe.writer, { text: true }));
  assert.deepEqual((await drain(pipe.reader)).data, utf8("A\ufffd"));
});

Deno.test("a chunk of the wrong kind fails both ends", async () => {
  for (const [text, chunk] of [[true, bytes(1)], [false, "text"]]) {
    const { reader, writer } = new Pipe();
    const written = ReadableStream.from([chunk]).pipeTo(toWritable(writer, { text }));
    await assert.rejects(written, { code: "invalid-option" });
    await assert.rejects(reader.read(), { code: "invalid-option" });
  }
});

Deno.test("slices nest, wait for no byte beyond their own, and leave the rest", async () => {
  const { reader, writer } = new Pipe();
  writer.write(pattern(10));
  await writer.flush();
  const outer = slice(reader, 10);
  assert.deepEqual(await readAll(toReadable(slice(outer, 4))), pattern(4));
  assert.deepEqual(await readAll(toReadable(slice(outer, 0))), bytes());
  assert.equal((await outer.readAtLeast(100)).completed, true);
  outer.advanceTo(1, 6);
  outer.complete();
  assert.deepEqual(reader.tryRead().buffer.toBytes(), pattern(5, 5));
});

Deno.test("a slice whose parent ends early gives its bytes and then says so", async () => {
  const part = slice(pipeReader(ReadableStream.from([bytes(1, 2)])), 5);
  const { data, error } = await drain(part);
  assert.deepEqual([data, error.code], [bytes(1, 2), "truncated"]);
  await assert.rejects(part.writerCompleted, error);
});

Deno.test("a late cancel or a completion of a slice does not reach its parent", async () => {
  for (const end of ["cancelPendingRead", "complete"]) {
    const { reader, writer } = new Pipe();
    writer.write(bytes(1, 2));
    await writer.flush();
    const part = slice(reader, 1);
    const read = part.read();
    part[end]();
    await read;
    part.complete();
    const { buffer, canceled } = await reader.read();
    assert.deepEqual([buffer.length, canceled], [2, false]);
  }
});

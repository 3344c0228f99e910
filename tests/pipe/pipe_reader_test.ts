import assert from "node:assert/strict";
import { pipeReader, prebuffer } from "../../src/pipe/mod.ts";
import { tempDir } from "../support/process.ts";
import { readAll } from "../support/streams.ts";
import {
  assertSameBytes,
  bytes,
  drain,
  isPending,
  pattern,
  recordingSource,
  settle,
} from "./fixtures.ts";

const oops = new Error("oops");

function manualStream(type?) {
  const made = { canceled: [] };
  made.stream = new ReadableStream({
    type,
    start: (controller) => void (made.controller = controller),
    cancel: (reason) => void made.canceled.push(reason),
  });
  return made;
}

Deno.test("on demand, the source is touched only for bytes that are lacking", async () => {
  const source = recordingSource(pattern(100), 10);
  const reader = pipeReader(source);
  await settle();
  assert.equal(reader.tryRead(), null);
  assert.equal(source.at, 0);
  await reader.readAtLeast(15);
  reader.advanceTo(5);
  await reader.read();
  await settle();
  assert.equal(source.at, 20);
});

Deno.test("read-ahead stops at the pause threshold and goes on below the resume", async () => {
  const source = recordingSource(pattern(1_000_000));
  const reader = pipeReader(source, { readAhead: true, pauseThreshold: 100_000 });
  await settle();
  assert.equal(source.at, 100_000);
  reader.tryRead();
  reader.advanceTo(60_000);
  await settle();
  assert.equal(source.at, 160_000);
});

Deno.test("reads grow while they come back full, unless their size is fixed", async () => {
  const growing = recordingSource(new Uint8Array(4 << 20));
  await drain(pipeReader(growing));
  const kib = growing.sizes.slice(0, 10).map((size) => size / 1024);
  assert.deepEqual(kib, [4, 8, 16, 32, 64, 128, 256, 512, 1024, 1024]);
  const fixed = recordingSource(pattern(1000));
  await drain(pipeReader(fixed, { bufferBytes: 100 }));
  assert.deepEqual(new Set(fixed.sizes), new Set([100]));
});

Deno.test("a trickle into large reads takes no segment for each byte", async () => {
  const reader = pipeReader(recordingSource(pattern(200), 1), { bufferBytes: 1 << 20 });
  assert.equal((await reader.readAtLeast(200)).buffer.segments.length, 1);
});

Deno.test("a source and a byte stream fill the very memory that the reader sees", async () => {
  const mark = (view) => (view.fill(7), view.length);
  let given;
  const direct = pipeReader({ read: (view) => Promise.resolve(mark(given = view)) });
  assert.equal((await direct.read()).buffer.segments[0].buffer, given.buffer);
  const pull = ({ byobRequest }) => byobRequest.respond(mark(byobRequest.view));
  const byob = pipeReader(new ReadableStream({ type: "bytes", pull }));
  assert.deepEqual((await byob.read()).buffer.segments, [new Uint8Array(4096).fill(7)]);
});

Deno.test("readSync reads a file with no promise, and says when it cannot", async () => {
  using dir = tempDir();
  Deno.writeFileSync(`${dir.path}/a`, pattern(10_000));
  const file = Deno.openSync(`${dir.path}/a`);
  const reader = pipeReader(file);
  assertSameBytes(reader.readSync(5000).buffer.toBytes(0, 5000), pattern(5000));
  reader.advanceTo(5000);
  assertSameBytes((await drain(reader)).data, pattern(5000, 5000));
  assert.throws(() => file.statSync(), Deno.errors.BadResource);
  assert.throws(() => pipeReader(manualStream().stream).readSync(), { code: "unsupported" });
});

for (const type of [undefined, "bytes"]) {
  Deno.test(`a ${type ?? "default"} stream is cancelled, or left open and whole`, async () => {
    const owned = manualStream(type);
    const reader = pipeReader(owned.stream);
    const read = reader.read();
    reader.complete(oops);
    await assert.rejects(read, oops);
    assert.deepEqual(owned.canceled, [oops]);

    const borrowed = manualStream(type);
    pipeReader(borrowed.stream, { leaveOpen: true, readAhead: true }).complete();
    await settle();
    borrowed.controller.enqueue(bytes(1));
    borrowed.controller.close();
    assert.deepEqual(await readAll(borrowed.stream), bytes(1));
  });
}

Deno.test("a signal ends a read of a silent source and closes the source once", async () => {
  for (const abortFirst of [true, false]) {
    const controller = new AbortController();
    if (abortFirst) controller.abort(oops);
    const source = { ...recordingSource(bytes()), read: () => new Promise(() => {}) };
    const reader = pipeReader(source, { signal: controller.signal });
    const read = reader.read();
    controller.abort(oops);
    await assert.rejects(read, oops);
    reader.complete();
    assert.equal(source.closed, 1);
  }
});

Deno.test("a faulty source gives a typed error, not a hang", async () => {
  using dir = tempDir();
  const faults = [
    [{ read: () => Promise.resolve(0) }, "io"],
    [{ read: () => Promise.resolve(1e9) }, "invalid-option"],
    [{ read: () => Promise.resolve(undefined) }, "invalid-option"],
    [{ read: () => Promise.reject(undefined) }, "io"],
    [ReadableStream.from(["text"]), "invalid-option"],
    [Deno.openSync(dir.path), "io"],
  ];
  for (const [source, code] of faults) await assert.rejects(pipeReader(source).read(), { code });
});

Deno.test("a wrong source or option throws at once and leaves the stream unlocked", () => {
  const { stream } = manualStream();
  for (
    const options of [{ readahead: true }, { readAhead: 1 }, { bufferBytes: 0 }, { signal: 1 }]
  ) {
    assert.throws(() => pipeReader(stream, options), { code: "invalid-option" });
  }
  stream.getReader();
  for (const source of [stream, null, "file.wav"]) {
    assert.throws(() => pipeReader(source), { code: "invalid-option" });
  }
});

Deno.test("prebuffer hands over at its byte count, or at the end", async () => {
  for (const options of [{ bytes: 100_000 }, {}]) {
    const { stream, controller } = manualStream();
    const ready = prebuffer(stream, options);
    controller.enqueue(pattern(99_999));
    assert.ok(await isPending(ready));
    controller.enqueue(pattern(1, 99_999));
    assert.equal(await isPending(ready), !options.bytes);
    controller.close();
    assertSameBytes(await readAll(await ready), pattern(100_000));
  }
});

Deno.test("prebuffer rejects on an abort, and cancels its source", async () => {
  const { stream, canceled } = manualStream();
  const controller = new AbortController();
  const ready = prebuffer(stream, { signal: controller.signal });
  controller.abort(oops);
  await assert.rejects(ready, oops);
  assert.deepEqual(canceled, [oops]);
});

import assert from "node:assert/strict";
import { copy, Pipe, pipeReader, pipeWriter } from "../../src/pipe/mod.ts";
import { succeed, tempDir } from "../support/process.ts";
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

/** A sink whose writes last until `open()`. */
function gatedSink() {
  const { promise, resolve } = Promise.withResolvers();
  return {
    open: resolve,
    closed: 0,
    write: (part) => promise.then(() => part.length),
    close() {
      this.closed++;
    },
  };
}

Deno.test("a flush lasts until the sink has the bytes", async () => {
  const sink = gatedSink();
  const writer = pipeWriter(sink);
  writer.write(bytes(1));
  const flush = writer.flush();
  assert.ok(await isPending(flush));
  sink.open();
  await flush;
});

Deno.test("in the background, a flush waits only past the pause threshold", async () => {
  const sink = gatedSink();
  const writer = pipeWriter(sink, { background: true, pauseThreshold: 10 });
  writer.write(pattern(9));
  await writer.flush();
  writer.write(pattern(1));
  assert.ok(await isPending(writer.flush()));
  writer.complete();
  assert.ok(await isPending(writer.readerCompleted));
  sink.open();
  await writer.readerCompleted;
  assert.equal(sink.closed, 1);
});

Deno.test("an error or a signal frees a stalled sink at once", async () => {
  for (const bySignal of [true, false]) {
    const sink = gatedSink();
    const controller = new AbortController();
    const writer = pipeWriter(sink, { signal: controller.signal });
    writer.write(bytes(1));
    const flush = writer.flush();
    await settle();
    if (bySignal) controller.abort(oops);
    else writer.complete(oops);
    await assert.rejects(flush, oops);
    assert.equal(sink.closed, 1);
  }
});

Deno.test("a stream is closed, aborted or left open and unlocked", async () => {
  const cases = [[false, undefined, ["close"]], [false, oops, [oops]], [true, undefined, []], [
    true,
    oops,
    [],
  ]];
  for (const [leaveOpen, error, expected] of cases) {
    const log = [];
    const stream = new WritableStream({
      close: () => log.push("close"),
      abort: (e) => log.push(e),
    });
    const writer = pipeWriter(stream, { leaveOpen });
    writer.complete(error);
    assert.equal(await writer.readerCompleted.catch((e) => e), error);
    await settle();
    assert.deepEqual([log, stream.locked], [expected, false]);
  }
});

Deno.test("a sink that fails while idle, on close, or by taking nothing is reported", async () => {
  const idle = pipeWriter(new WritableStream({ start: (controller) => controller.error(oops) }));
  await assert.rejects(idle.readerCompleted, oops);
  const closing = pipeWriter(new WritableStream({ close: () => Promise.reject(oops) }));
  closing.complete();
  await assert.rejects(closing.readerCompleted, oops);
  const stuck = pipeWriter({ write: () => Promise.resolve(0) });
  stuck.write(bytes(1));
  await assert.rejects(stuck.flush(), { code: "io" });
});

Deno.test("a stream whose reader cancels with no reason has completed, not failed", async () => {
  const { readable, writable } = new TransformStream();
  const writer = pipeWriter(writable);
  await readable.cancel();
  writer.write(bytes(1));
  assert.equal((await writer.flush()).completed, true);
  await writer.readerCompleted;
});

Deno.test({
  name: "a full disk fails the copy and closes its source",
  ignore: Deno.build.os !== "linux",
  async fn() {
    const source = recordingSource(pattern(100_000));
    const full = await Deno.open("/dev/full", { write: true });
    await assert.rejects(copy(pipeReader(source), pipeWriter(full)), {
      code: "io",
      message: /space/,
    });
    assert.equal(source.closed, 1);
  },
});

Deno.test("a file copied through a child process comes out the same", async () => {
  using dir = tempDir();
  const [from, to] = [`${dir.path}/from`, `${dir.path}/to`];
  Deno.writeFileSync(from, pattern(3_000_001));
  const cat = new Deno.Command("cat", { stdin: "piped", stdout: "piped" }).spawn();
  const counts = await Promise.all([
    copy(pipeReader(await Deno.open(from)), pipeWriter(cat.stdin)),
    copy(pipeReader(cat.stdout), pipeWriter(await Deno.create(to))),
  ]);
  await cat.status;
  assert.deepEqual(counts, [3_000_001, 3_000_001]);
  await succeed("cmp", [from, to]);
});

Deno.test("copy flushes at its threshold, and before it waits for more", async () => {
  const [from, sizes] = [new Pipe(), []];
  const sink = { write: (part) => (sizes.push(part.length), Promise.resolve(part.length)) };
  from.writer.write(pattern(250));
  from.writer.flush();
  const copied = copy(from.reader, pipeWriter(sink), { flushThreshold: 100 });
  assert.ok(await isPending(copied));
  assert.deepEqual(sizes, [100, 100, 50]);
  from.writer.complete();
  assert.equal(await copied, 250);
});

Deno.test("copy lets the sink take what came before the source's error", async () => {
  const [from, sink] = [new Pipe(), gatedSink()];
  from.writer.write(bytes(1));
  from.writer.complete(oops);
  const copied = copy(from.reader, pipeWriter(sink));
  assert.ok(await isPending(copied));
  assert.equal(sink.closed, 0);
  sink.open();
  await assert.rejects(copied, oops);
  assert.equal(sink.closed, 1);
});

Deno.test("an idle copy ends when it is aborted or its destination leaves", async () => {
  for (const how of ["abort", "fail", "leave"]) {
    const [from, to, controller] = [new Pipe(), new Pipe(), new AbortController()];
    const copied = copy(from.reader, to.writer, { signal: controller.signal });
    await settle();
    if (how === "abort") controller.abort(oops);
    else to.reader.complete(how === "fail" ? oops : undefined);
    assert.equal(await copied.catch((e) => e), how === "leave" ? 0 : oops);
    assert.ok(!await isPending(from.writer.readerCompleted));
  }
});

Deno.test("with leaveOpen, copies can follow one another", async () => {
  const { reader, writer } = new Pipe();
  for (const from of [0, 10]) {
    await copy(pipeReader(recordingSource(pattern(10, from))), writer, { leaveOpen: true });
  }
  writer.complete();
  assertSameBytes((await drain(reader)).data, pattern(20));
});

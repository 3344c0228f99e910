/** The pipe and its adapters against a plain array, under random cuts, cancels and errors. */
import assert from "node:assert/strict";
import * as pipes from "../../src/pipe/mod.ts";
import { check, concat, cut, cuts, fc } from "../support/streams.ts";
import { assertSameBytes, pattern, recordingSource, settle } from "./fixtures.ts";

const { copy, Pipe, pipeReader, pipeWriter, prebuffer, slice, toReadable, toWritable } = pipes;
const oops = new Error("oops");
const kinds = (...names) => fc.tuple(fc.constantFrom(...names), fc.nat(90), fc.nat(90));
const sizes = fc.record({
  minSegmentBytes: fc.constantFrom(16, 64, 4096),
  pauseThreshold: fc.constantFrom(1, 50, 65536),
});

Deno.test("any order of calls leaves the pipe equal to an array", () => {
  const step = kinds("write", "lend", "advance", "flush", "read");
  check(
    fc.property(fc.array(step, { maxLength: 200, size: "max" }), (steps) => {
      const { reader, writer } = new Pipe({ minSegmentBytes: 16, pauseThreshold: Infinity });
      const data = pattern(20000);
      let [written, flushed, consumed, examined] = [0, 0, 0, 0];
      let lent = null;
      for (const [kind, a, b] of steps) {
        if (kind === "lend") lent = writer.getBuffer(a);
        if (kind === "write") {
          writer.write(data.subarray(written, written += a));
          lent = null;
        } else if (kind === "advance" && lent) {
          const size = Math.min(a, lent.length);
          lent.set(data.subarray(written, written += size));
          writer.advance(size);
          lent = null;
        } else if (kind === "flush") {
          writer.flush();
          flushed = written;
        } else if (kind === "read") {
          const buffer = reader.tryRead()?.buffer;
          assert.equal(!buffer, examined === flushed);
          if (!buffer) continue;
          const model = data.subarray(consumed, flushed);
          const [from, to] = [a, a + b].map((n) => Math.min(n, model.length));
          assert.deepEqual(concat(buffer.segments), model);
          assert.ok(buffer.segments.every((segment) => segment.length > 0));
          assert.deepEqual(buffer.toBytes(from, to), model.slice(from, to));
          assert.deepEqual(buffer.subarray(from).toBytes(), model.slice(from));
          assert.equal(buffer.indexOf(b, from), model.indexOf(b, from));
          assert.equal(buffer.at(model.length - 1), model.at(-1));
          reader.advanceTo(from, to);
          examined = consumed + to;
          consumed += from;
        }
        assert.equal(writer.unflushedBytes, written - flushed);
      }
    }),
    300,
  );
});

function streamOf(pieces, error, type) {
  let next = 0;
  return new ReadableStream({
    type,
    async pull(controller) {
      if (next % 3 === 0) await settle();
      if (next < pieces.length) controller.enqueue(pieces[next++]);
      else if (error) controller.error(error);
      else controller.close();
    },
  }, { highWaterMark: 0 });
}

/** Each makes a reader that gives `data` in pieces, and then `error` if there is one. */
const sources = {
  stream: (data, cutAt, error, options) => pipeReader(streamOf(cut(data, cutAt), error), options),
  byob: (data, cutAt, error, options) =>
    pipeReader(streamOf(cut(data, cutAt), error, "bytes"), options),
  read(data, cutAt, error, options) {
    const source = recordingSource(data, cutAt[0]);
    const read = async (buffer) => {
      if (source.sizes.length % 3 === 0) await settle();
      const count = source.readSync(buffer);
      if (count === null && error) throw error;
      return count;
    };
    return pipeReader({ read }, options);
  },
  writable(data, cutAt, error, { readAhead: _, ...options }) {
    const { reader, writer } = new Pipe(options);
    streamOf(cut(data, cutAt), error).pipeTo(toWritable(writer)).catch(() => {});
    return reader;
  },
};

const stages = {
  readable: (reader, options) => pipeReader(toReadable(reader), options),
  copy(reader, { readAhead: _, ...options }) {
    const pipe = new Pipe(options);
    copy(reader, pipe.writer, { flushThreshold: 70 }).catch(() => {});
    return pipe.reader;
  },
};

async function readBy([kind, a, b], reader) {
  if (kind === "try") return await settle(), reader.tryRead();
  const controller = new AbortController();
  const read = kind === "read" ? reader.read() : reader.readAtLeast(a + 1, controller);
  read.catch(() => {});
  if (b % 2) await null;
  if (kind === "cancel") reader.cancelPendingRead();
  if (kind === "abort") controller.abort();
  return await read.catch((error) => error.name === "AbortError" ? null : Promise.reject(error));
}

/** Reads by the steps, then plainly, and gives the error that it ends with. */
async function consume(reader, steps, parts) {
  for (let i = 0;; i++) {
    const step = steps[i] ?? ["read", 0, 0];
    try {
      const result = await readBy(step, reader);
      if (!result) continue;
      const { length } = result.buffer;
      const size = i < steps.length ? Math.min(step[2], length) : length;
      parts.push(result.buffer.toBytes(0, size));
      reader.advanceTo(size);
      if (result.completed && size === length) return undefined;
    } catch (error) {
      if (step[0] === "read") return error;
    }
  }
}

Deno.test("no byte is lost, doubled or moved through any chain of sources and stages", async () => {
  const scenario = fc.record({
    length: fc.nat(1500),
    cutAt: cuts(200),
    error: fc.constantFrom(undefined, oops),
    options: fc.tuple(sizes, fc.boolean()).map(([rest, readAhead]) => ({ ...rest, readAhead })),
    source: fc.constantFrom(...Object.keys(sources)),
    chain: fc.array(fc.constantFrom(...Object.keys(stages)), { maxLength: 2 }),
    sliceShare: fc.nat(100),
    steps: fc.array(kinds("read", "least", "try", "cancel", "abort"), { maxLength: 30 }),
  });
  await check(
    fc.asyncProperty(scenario, async (given) => {
      const { length, cutAt, error, options, steps } = given;
      let reader = sources[given.source](pattern(length), cutAt, error, options);
      for (const stage of given.chain) reader = stages[stage](reader, options);
      const parts = [];
      const sliceBytes = Math.floor(length * given.sliceShare / 100);
      const part = slice(reader, sliceBytes);
      assert.equal(await consume(part, steps, parts), undefined);
      part.complete();
      assert.equal(concat(parts).length, sliceBytes);
      assert.equal(await consume(reader, steps, parts), error);
      assertSameBytes(concat(parts), pattern(length));
    }),
    600,
  );
});

Deno.test("a sink gets every byte in order, or a clean prefix if it fails", async () => {
  const scenario = fc.record({
    cutAt: cuts(200),
    options: fc.tuple(sizes, fc.boolean()).map(([rest, background]) => ({ ...rest, background })),
    shortWrite: fc.option(fc.integer({ min: 1, max: 100 })),
    failAt: fc.option(fc.nat(999), { freq: 3 }),
    steps: fc.array(fc.constantFrom("flush", "skip", "cancel", "abort"), { minLength: 1 }),
  });
  await check(
    fc.asyncProperty(scenario, async ({ cutAt, options, shortWrite, failAt, steps }) => {
      const parts = [];
      let total = 0;
      const take = async (part) => {
        if (parts.length % 3 === 0) await settle();
        if ((total += part.length) > (failAt ?? Infinity)) throw oops;
        parts.push(shortWrite ? part.slice() : part);
        return part.length;
      };
      const sink = shortWrite
        ? { write: (bytes) => take(bytes.subarray(0, shortWrite)) }
        : new WritableStream({ write: take });
      const writer = pipeWriter(sink, options);
      for (const [i, piece] of cut(pattern(1000), cutAt).entries()) {
        const step = steps[i % steps.length];
        writer.write(piece);
        piece.fill(0);
        if (step === "skip") continue;
        const controller = new AbortController();
        const flush = writer.flush(controller);
        if (step === "cancel") writer.cancelPendingFlush();
        if (step === "abort") controller.abort(oops);
        await flush.catch((error) => assert.equal(error, oops));
      }
      writer.complete();
      const outcome = await writer.readerCompleted.catch((error) => error);
      assert.equal(outcome, failAt === null ? undefined : oops);
      const got = concat(parts);
      assertSameBytes(got, pattern(failAt === null ? 1000 : got.length));
    }),
    300,
  );
});

Deno.test("large copies, which hand whole segments over, keep every byte", async () => {
  const data = pattern(1_500_000);
  const large = fc.array(fc.integer({ min: 5000, max: 300_000 }), { minLength: 1 });
  const threshold = fc.constantFrom(20_000, 1 << 20, Infinity);
  await check(
    fc.asyncProperty(
      large,
      fc.constantFrom("byob", "read", "stream"),
      fc.boolean(),
      threshold,
      async (cutAt, kind, readAhead, flushThreshold) => {
        const pipe = new Pipe();
        const reader = sources[kind](data, cutAt, undefined, { readAhead });
        const copied = copy(reader, pipe.writer, { flushThreshold });
        const stream = await prebuffer(toReadable(pipe.reader), { bytes: cutAt[0] });
        assertSameBytes(concat(await Array.fromAsync(stream)), data);
        assert.equal(await copied, data.length);
      },
    ),
    40,
  );
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { setImmediate } from "node:timers/promises";
import { openHandles } from "../../ffi/handles.ts";
import * as audio from "../../mod.ts";
import { runStage } from "../../src/core/stream_shell.ts";
import { assertSame, ffmpeg } from "../file/fixtures.ts";
import { collect } from "../message/fixtures.ts";
import { unusable } from "../support/arguments.ts";
import { check, concat, cut, fc, readAll } from "../support/streams.ts";
import { CASES, CD, MP3, oggSound, WIDEBAND } from "./stream_cases.ts";

const reason = new Error("stop");
const isReason = (error) => error === reason;

function* thenFails(chunks, error) {
  yield* chunks;
  throw error;
}

/** One test for each class. `expected` is what it gives for its input when nothing goes wrong. */
function testEach(promise, fn, cases = CASES) {
  for (const one of cases) {
    Deno.test(`${one.Stream.name} ${promise}`, async () => {
      const before = openHandles();
      const clean = await Array.fromAsync(ReadableStream.from(one.input).pipeThrough(one.make()));
      const expected = await one.content(clean);
      assert(expected.length > 1000);
      await fn({ ...one, expected, held: () => openHandles() - before });
      assert.equal(openHandles(), before, "a native resource was left open");
    });
  }
}

/** A stream that has given one chunk, and whose writer has gone on until it was held back. */
async function stalled({ make, input }) {
  const { readable, writable } = make();
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  const first = reader.read();
  for (let writes = 0; writes < 500; writes++) {
    const write = writer.write(input[writes % input.length]);
    const outcome = Promise.race([write, first.then(() => setImmediate("waits"))]);
    if (await outcome === "waits") return { reader, writer, write };
  }
  assert.fail("the writer was never held back");
}

Deno.test("every exported stream class is among the cases", () => {
  const exported = Object.keys(audio).filter((name) => name.endsWith("Stream"));
  assert.deepEqual(CASES.map(({ Stream }) => Stream.name).sort(), exported.sort());
});

testEach("is a TransformStream, also to the prototype's getters", async (one) => {
  const stream = one.make();
  assert(stream instanceof TransformStream);
  const end = (name) => Reflect.get(TransformStream.prototype, name, stream);
  const pair = { readable: end("readable"), writable: end("writable") };
  assert(pair.readable === stream.readable && pair.writable === stream.writable);
  const chunks = await Array.fromAsync(ReadableStream.from(one.input).pipeThrough(pair));
  assertSame(await one.content(chunks), one.expected);
});

testEach("shares no memory with its writer, or between chunks", async (one) => {
  const { readable, writable } = one.make();
  const reading = Array.fromAsync(readable, (chunk) =>
    structuredClone(chunk, {
      transfer: [chunk.buffer],
    }));
  const writer = writable.getWriter();
  // The `slice` of a Buffer is a view. Whole frames can pass through with no conversion.
  const room = Buffer.alloc(5000);
  for (const chunk of one.input[0].length === 4001 ? cut(concat(one.input), [4000]) : one.input) {
    room.set(chunk);
    await writer.write(room.subarray(0, chunk.length));
    room.fill(0);
  }
  await writer.close();
  assertSame(await one.content(await reading), one.expected);
});

testEach("gives all that is whole before its source's error", async (one) => {
  for (const error of [reason, new audio.AudioError("network", "lost."), undefined]) {
    const chunks = [];
    await ReadableStream.from(thenFails(one.input, error)).pipeThrough(one.make())
      .pipeTo(new WritableStream({ write: (chunk) => setImmediate(chunks.push(chunk)) }))
      .then(() => assert.fail("it ended well"), (got) => assert.equal(got, error));
    assertSame(await one.content(chunks), one.expected);
  }
});

testEach("gives all that is whole before the error of a wrong chunk", async (one) => {
  for (const wrong of ["text", null, [1, 2], ...unusable(Uint8Array), unusable(Int16Array)[0]]) {
    const source = ReadableStream.from([...one.input, wrong, ...one.input]);
    const { items, error } = await collect(source.pipeThrough(one.make()));
    assert.equal(error.code, "invalid-option");
    assertSame(await one.content(items), one.expected);
  }
});

testEach("gives all that is whole before it reports a truncation", async (one) => {
  const source = ReadableStream.from([...one.input, new Uint8Array(1)]);
  const { items, error } = await collect(source.pipeThrough(one.make()));
  assert.equal(error.code, "truncated");
  assertSame(await one.content(items), one.expected);
}, CASES.filter(({ stray }) => stray));

testEach("keeps all before an abort, however reads and writes interleave", async (one) => {
  const pauses = fc.array(fc.nat(40), { minLength: 1 });
  const pause = async (counts, i) => {
    for (let n = counts[i % counts.length]; n > 0; n--) await null;
  };
  const holds = async (writes, reads) => {
    const { readable, writable } = one.make();
    const chunks = [];
    const reading = assert.rejects(async () => {
      for await (const chunk of readable) await pause(reads, chunks.push(chunk));
    }, isReason);
    const writer = writable.getWriter();
    for (const [i, chunk] of one.input.entries()) {
      await writer.write(chunk);
      await pause(writes, i);
    }
    await Promise.all([writer.abort(reason), reading]);
    assertSame(await one.content(chunks), one.expected);
  };
  await check(fc.asyncProperty(pauses, pauses, holds), 10);
});

testEach("holds its writer back, and frees all when it is then cancelled", async (one) => {
  const { reader, write } = await stalled(one);
  assert.equal(one.held(), one.handles);
  await Promise.all([reader.cancel(reason), assert.rejects(write, isReason)]);
});

testEach("frees all on an abort that finds a write waiting and nobody reading", async (one) => {
  const { reader, writer, write } = await stalled(one);
  await Promise.all([writer.abort(reason), write]);
  assert.equal(one.held(), 0);
  await assert.rejects(async () => {
    while (!(await reader.read()).done);
  }, isReason);
});

for (
  const [how, end] of [
    ["close", (writer) => writer.close()],
    [
      "a wrong chunk",
      (writer) => assert.rejects(writer.write(null), { code: "invalid-option" }).then(setImmediate),
    ],
  ]
) {
  testEach(`frees all on ${how} when its reader has gone away`, async (one) => {
    const { readable, writable } = one.make();
    const [reader, writer] = [readable.getReader(), writable.getWriter()];
    const reading = (async () => {
      for (;;) await reader.read();
    })().catch(() => {});
    for (const chunk of one.input) await writer.write(chunk);
    await setImmediate();
    reader.releaseLock();
    await reading;
    assert.equal(one.held(), one.handles);
    await end(writer);
  });
}

testEach("can end in any way before its first chunk", async ({ make }) => {
  await make().readable.cancel();
  await make().writable.abort();
  await make().writable.close();
  await setImmediate();
});

Deno.test("a chain of every stream keeps all that was whole when its source fails", async () => {
  const stages = () => [
    new audio.Mp3DecoderStream(CD),
    new audio.PcmConverterStream(CD, WIDEBAND),
    new audio.OpusEncoderStream(WIDEBAND),
    new audio.LengthPrefixEncoderStream(),
    new audio.LengthPrefixDecoderStream(),
    new audio.OpusDecoderStream(CD),
    new audio.OggOpusEncoderStream(CD),
  ];
  const run = (chunks) =>
    collect(stages().reduce((from, to) => from.pipeThrough(to), ReadableStream.from(chunks)));
  const chunks = cut(MP3, [700]);
  const [clean, failed] = [await run(chunks), await run(thenFails(chunks, reason))];
  assert.equal(failed.error, reason);
  const sound = await oggSound(failed.items);
  assert(sound.length / 4 >= 24_000);
  assertSame(sound, await oggSound(clean.items));
});

Deno.test("a strict MP3 that is cut short gives what a lenient one does, and then fails", async () => {
  const decode = (strict) =>
    ReadableStream.from([MP3.subarray(0, -9)]).pipeThrough(
      new audio.Mp3DecoderStream(CD, { strict }),
    );
  const { items, error } = await collect(decode(true));
  assert.equal(error.code, "truncated");
  assertSame(concat(items), await readAll(decode(false)));
});

Deno.test("a long MP3 in one write is decoded as it is read, and a cancel frees that", async () => {
  const second = await ffmpeg("-write_xing 0 -id3v2_version 0 -f mp3 -");
  const before = openHandles();
  const { readable, writable } = new audio.Mp3DecoderStream(CD);
  const [reader, writer] = [readable.getReader(), writable.getWriter()];
  await Promise.all([reader.read(), writer.write(concat(Array(60).fill(second))), writer.close()]);
  assert.equal(openHandles(), before + 1, "it was decoded to the end with nobody reading");
  await reader.cancel();
  assert.equal(openHandles(), before);
});

Deno.test("a stream works after it has been transferred", async () => {
  const stream = new audio.LengthPrefixEncoderStream();
  const moved = structuredClone(stream, { transfer: [stream] });
  const bytes = await readAll(ReadableStream.from([Uint8Array.of(9)]).pipeThrough(moved));
  assert.deepEqual(bytes, Uint8Array.of(0, 0, 0, 1, 9));
});

Deno.test("a stage that cannot open, or cannot finish, fails both ends", async () => {
  const fail = () => {
    throw reason;
  };
  let closes = 0;
  for (const open of [fail, () => ({ push() {}, finish: fail, close: () => closes++ })]) {
    const stream = new TransformStream();
    runStage(stream, open);
    await assert.rejects(stream.writable.close(), isReason);
    await assert.rejects(stream.readable.getReader().read(), isReason);
  }
  assert.equal(closes, 1);
});

import assert from "node:assert/strict";
import { openHandles } from "../../../ffi/handles.ts";
import { OpusDecoderStream, OpusEncoderStream } from "../../../src/codec/opus/mod.ts";
import { succeed } from "../../support/process.ts";
import { check, fc } from "../../support/streams.ts";
import { MONO, nextTask, testOnBoth } from "./support.ts";

const reason = new Error("stop");
const isReason = (error) => error === reason;

/** Runs `end` on both kinds of stream, each holding a codec and one unread chunk. */
function testEnding(name, end) {
  testOnBoth(`${name} frees the codec`, async () => {
    for (
      const [Stream, chunk] of [
        [OpusEncoderStream, new Int16Array(960)],
        [OpusDecoderStream, Uint8Array.of(0xf8, 0xff, 0xfe)],
      ]
    ) {
      const before = openHandles();
      const stream = new Stream(MONO);
      const writer = stream.writable.getWriter();
      await writer.write(chunk);
      assert.equal(openHandles(), before + 1);
      await end(stream.readable, writer);
      assert.equal(openHandles(), before);
      assert.throws(() => stream.configure({}), { code: "closed" });
    }
  });
}

testEnding("closing, with nobody reading,", (_, writer) => writer.close());
testEnding("aborting, with nobody reading,", (_, writer) => writer.abort(reason));
testEnding("cancelling", (readable) => readable.cancel(reason));
testEnding("an error", (readable, writer) => {
  const ends = [writer.write("text"), Array.fromAsync(readable)];
  return Promise.all(ends.map((end) => assert.rejects(end, { code: "invalid-option" })));
});

testOnBoth("however reads and writes interleave, all packets come, and then the error", () => {
  const pauses = fc.array(fc.integer({ min: 0, max: 12 }), { minLength: 1 });
  const sizes = fc.array(fc.integer({ min: 0, max: 400 }));
  const pause = async (counts, i) => {
    for (let n = counts[i % counts.length]; n > 0; n--) await null;
  };
  return check(
    fc.asyncProperty(sizes, pauses, pauses, async (sizes, writes, reads) => {
      const { readable, writable } = new OpusEncoderStream(MONO, { frameDuration: 2.5 });
      async function write(writer) {
        for (const [i, frames] of [1, ...sizes].entries()) {
          await writer.write(new Int16Array(frames));
          await pause(writes, i);
        }
        await writer.write(new Uint8Array(1));
        await writer.close();
      }
      let packets = 0;
      async function read() {
        for await (const _ of readable) await pause(reads, packets++);
      }
      const ends = [write(writable.getWriter()), read()];
      await Promise.all(ends.map((end) => assert.rejects(end, { code: "truncated" })));
      assert.equal(packets, Math.ceil(sizes.reduce((a, b) => a + b, 1 + 312) / 120));
    }),
    150,
  );
});

testOnBoth("a stream that ends before Opus has loaded holds nothing", async () => {
  await new OpusEncoderStream(MONO).readable.cancel();
  await new OpusDecoderStream(MONO).writable.abort();
  await new OpusEncoderStream(MONO).writable.close();
  await nextTask();
});

testOnBoth("completing a pipe end with an error frees the codec", async () => {
  const encoder = new OpusEncoderStream(MONO);
  encoder.writer.write(new Int16Array(100));
  await encoder.writer.flush();
  await nextTask();
  encoder.writer.complete(reason);
  await assert.rejects(Array.fromAsync(encoder.readable), isReason);

  const decoder = new OpusDecoderStream(MONO);
  const writer = decoder.writable.getWriter();
  await writer.write(Uint8Array.of(0xf8));
  decoder.reader.complete(reason);
  await assert.rejects(writer.closed, isReason);
});

testOnBoth("the encoder's writer encodes all that came before its error", async () => {
  const encode = async (error) => {
    const encoder = new OpusEncoderStream(MONO);
    const packets = [];
    for (let i = 0; i < 10; i++) encoder.writer.write(new Int16Array(2000).fill(1000));
    encoder.writer.complete(error);
    const reading = encoder.readable.pipeTo(
      new WritableStream({ write: (packet) => packets.push(packet) && nextTask() }),
    );
    await (error ? assert.rejects(reading, isReason) : reading);
    return packets;
  };
  const whole = await encode();
  assert(whole.length > 20);
  assert.deepEqual(await encode(reason), whole);
});

testOnBoth("abandoned streams are collected", async (backend) => {
  const source = (path) => JSON.stringify(import.meta.resolve(`../../../${path}`));
  const script = `
    import { openHandles } from ${source("ffi/handles.ts")};
    import { OpusDecoderStream, OpusEncoderStream } from ${source("src/codec/opus/mod.ts")};
    async function abandon(Stream, chunk) {
      await new Stream(${JSON.stringify(MONO)}).writable.getWriter().write(chunk);
    }
    await abandon(OpusEncoderStream, new Int16Array(960));
    await abandon(OpusDecoderStream, Uint8Array.of(0xf8));
    const held = openHandles();
    for (let i = 0; i < 100 && openHandles() > 0; i++) {
      gc();
      await new Promise((resolve) => setTimeout(resolve, 1));
    }
    console.log(held, openHandles());`;
  const { text } = await succeed(Deno.execPath(), ["eval", "--v8-flags=--expose-gc", script], {
    env: { AUDIOPIPE_OPUS: backend },
  });
  assert.equal(text.trim(), "2 0");
});

import assert from "node:assert/strict";
import { setImmediate } from "node:timers/promises";
import { PcmConverterStream } from "../../src/pcm/converter_stream.ts";
import { bytesOf, check, concat, cut, cuts, fc, readAll } from "../support/streams.ts";
import { convert, format, noise } from "./signals.ts";

const FROM = format({ sampleRate: 44100, channels: 2 });
const TO = format({ sampleFormat: "s24", channels: 2 });

const converted = (chunks, to = TO) =>
  ReadableStream.from(chunks).pipeThrough(new PcmConverterStream(FROM, to));

Deno.test("it is a TransformStream that tells its format", () => {
  const stream = new PcmConverterStream(FROM, TO);
  assert.ok(stream instanceof TransformStream);
  assert.deepEqual(stream.format, { ...TO, byteOrder: "little", layout: ["FL", "FR"] });
});

Deno.test("any cutting gives the converter's output, in chunks of whole frames", async () => {
  const input = bytesOf(noise(2 * 60_000));
  const expected = convert(FROM, TO, input);
  const holds = async (sizes) => {
    const chunks = await Array.fromAsync(converted(cut(input, [...sizes, 4001])));
    assert.ok(chunks.every(({ length }) => length > 0 && length % 6 === 0));
    assert.deepEqual(concat(chunks), expected);
  };
  await check(fc.asyncProperty(fc.oneof(cuts(20), cuts(600_000)), holds), 20);
});

for (const [name, to] of [["a conversion", TO], ["equal formats", FROM]]) {
  Deno.test(`${name}: an end inside a frame gives the whole frames, then truncated`, async () => {
    const input = bytesOf(noise(2 * 500));
    const chunks = [];
    const readSlowly = async () => {
      for await (const chunk of converted(cut(input.subarray(0, -3), [1000]), to)) {
        chunks.push(chunk);
        await setImmediate();
      }
    };
    await assert.rejects(readSlowly, { code: "truncated", message: /5 bytes into a frame of 8/ });
    assert.deepEqual(concat(chunks), convert(FROM, to, input.subarray(0, -8)));
  });

  Deno.test(`${name}: the writer may reuse its buffer, and the reader transfer its`, async () => {
    const input = noise(2 * 1000);
    const { readable, writable } = new PcmConverterStream(FROM, to);
    const reading = Array.fromAsync(readable);
    const writer = writable.getWriter();
    const buffer = new Float32Array(200);
    for (let at = 0; at < input.length; at += buffer.length) {
      buffer.set(input.subarray(at, at + buffer.length));
      await writer.write(buffer);
    }
    await writer.close();
    const moved = (await reading).map((chunk) => new Uint8Array(chunk.buffer.transfer()));
    assert.deepEqual(concat(moved), convert(FROM, to, input));
  });
}

Deno.test("an empty input gives an empty output", async () => {
  assert.deepEqual(await Array.fromAsync(converted([new Uint8Array(0)])), []);
});

Deno.test("a chunk of the wrong kind fails the stream", async () => {
  for (const chunk of [new Int16Array(4), "text", undefined]) {
    await assert.rejects(readAll(converted([chunk])), {
      code: "invalid-option",
      message: /Uint8Array or Float32Array/,
    });
  }
});

Deno.test("the source waits for the reader, and hears of its cancel", async () => {
  let pulls = 0;
  const canceled = Promise.withResolvers();
  const source = new ReadableStream({
    pull(controller) {
      pulls++;
      controller.enqueue(noise(2000));
    },
    cancel: canceled.resolve,
  }, { highWaterMark: 0 });
  const reader = source.pipeThrough(new PcmConverterStream(FROM, TO)).getReader();
  await reader.read();
  await setImmediate();
  // One chunk has been read, one waits for the reader, and the write of the third is held back.
  assert.ok(pulls <= 3, `${pulls} pulls`);
  await reader.cancel("enough");
  assert.equal(await canceled.promise, "enough");
});

Deno.test("an abort reaches a reader that is not reading", async () => {
  const { readable, writable } = new PcmConverterStream(FROM, TO);
  const reason = new Error("stop");
  await writable.abort(reason);
  await assert.rejects(readable.getReader().closed, reason);
});

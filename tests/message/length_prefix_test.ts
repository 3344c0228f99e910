import assert from "node:assert/strict";
import { LengthPrefixDecoderStream, LengthPrefixEncoderStream } from "../../src/message/mod.ts";
import {
  assertSameBytes,
  bytes,
  isPending,
  measureMemory,
  pattern,
  utf8,
} from "../pipe/fixtures.ts";
import { check, cut, cuts, fc, readAll } from "../support/streams.ts";
import { collect, framed, prefix } from "./fixtures.ts";

const oops = new Error("oops");
const decode = (chunks, options?) =>
  ReadableStream.from(chunks).pipeThrough(new LengthPrefixDecoderStream(options));
const encode = (chunks, options?) =>
  ReadableStream.from(chunks).pipeThrough(new LengthPrefixEncoderStream(options));

Deno.test("any cutting of the bytes gives the same packets", async () => {
  const lengths = fc.array(fc.oneof(fc.nat(3), fc.nat(6000)));
  await check(fc.asyncProperty(lengths, fc.oneof(cuts(5), cuts()), async (lengths, sizes) => {
    const packets = lengths.map((length, i) => pattern(length, i));
    const wire = await readAll(encode(packets));
    assertSameBytes(wire, framed(...packets));
    assert.deepEqual(await Array.fromAsync(decode(cut(wire, sizes))), packets);
  }));
});

Deno.test("a packet of exactly the 16 MiB limit arrives in 1 KiB pieces", async () => {
  const packet = pattern(16 << 20);
  const [got] = await Array.fromAsync(decode(cut(await readAll(encode([packet])), [1024])));
  assertSameBytes(got, packet);
});

Deno.test("whole packets come out before a truncation or the source's error", async () => {
  const packets = [bytes(1), bytes(), bytes(2, 3)];
  const wire = framed(...packets, pattern(5));
  for (let missing = 1; missing < 9; missing++) {
    const { items, error } = await collect(decode([wire.subarray(0, -missing)]));
    assert.deepEqual([items, error.code], [packets, "truncated"]);
  }
  const failing = function* () {
    yield wire.subarray(0, -1);
    throw oops;
  };
  assert.deepEqual(await collect(decode(failing())), { items: packets, error: oops });
});

Deno.test("a length above the limit is refused at once, and the source is cancelled", async () => {
  for (
    const [length, options] of [[0xffffffff], [0x80000000], [(16 << 20) + 1], [9, { maxBytes: 8 }]]
  ) {
    const canceled = Promise.withResolvers();
    const start = (controller) => controller.enqueue(prefix(length));
    const source = new ReadableStream({ start, cancel: canceled.resolve });
    const { error } = await collect(source.pipeThrough(new LengthPrefixDecoderStream(options)));
    assert.equal(error.code, "limit-exceeded");
    assert.match(error.message, RegExp(`${length} bytes`));
    assert.equal(await canceled.promise, error);
  }
  await assert.rejects(readAll(encode([pattern(9)], { maxBytes: 8 })), { code: "limit-exceeded" });
});

Deno.test("a container or an HTTP request is named for what it is", async () => {
  await assert.rejects(readAll(decode([utf8("OggS\0\x02")])), /container/);
  await assert.rejects(readAll(decode([utf8("GET / HTTP/1.1")])), /"GET "/);
});

Deno.test("announcing 1 GiB and sending a little costs a little", async () => {
  const [cost] = await measureMemory(`
    const { LengthPrefixDecoderStream } = await import(src + "message/mod.ts");
    const { readable, writable } = new LengthPrefixDecoderStream({ maxBytes: 1 << 30 });
    const writer = writable.getWriter();
    const before = await used();
    readable.getReader().read();
    await writer.write(Uint8Array.of(0x40, 0, 0, 0, 1, 2, 3));
    console.log(JSON.stringify([await used() - before, writer.desiredSize]));`);
  assert.ok(cost < 1 << 20, `${cost}`);
});

Deno.test("packets share no memory, and unread ones hold the writer back", async () => {
  const { readable, writable } = new LengthPrefixDecoderStream();
  const packets = Array.from({ length: 100 }, (_, i) => pattern(1000, i));
  const writer = writable.getWriter();
  assert.ok(await isPending(writer.write(framed(...packets))));
  writer.close();
  const moved = await Array.fromAsync(
    readable,
    (packet) => new Uint8Array(packet.buffer.transfer()),
  );
  assert.deepEqual(moved, packets);
});

Deno.test("a wrong option or chunk is refused", async () => {
  for (const Stream of [LengthPrefixDecoderStream, LengthPrefixEncoderStream]) {
    for (const options of [{ maxBytes: -1 }, { maxBytes: 2 ** 32 }, { max: 1 }]) {
      assert.throws(() => new Stream(options), { code: "invalid-option" });
    }
    await assert.rejects(readAll(ReadableStream.from(["text"]).pipeThrough(new Stream())), {
      code: "invalid-option",
    });
  }
});

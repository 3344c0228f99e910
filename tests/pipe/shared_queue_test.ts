import assert from "node:assert/strict";
import { pooledBytes } from "../../src/pipe/segment_pool.ts";
import { SharedQueueReader, SharedQueueWriter } from "../../src/pipe/shared_queue.ts";
import { seeded } from "../jitter/networks.ts";

const KIB = 1024;
const MIB = 1024 * KIB;

const random = seeded(1);
const STREAM = new Uint8Array(Uint32Array.from({ length: MIB }, () => random() * 2 ** 32).buffer);

function assertStream(bytes, position) {
  const wrong = bytes.findIndex((byte, i) => byte !== STREAM[position + i]);
  assert.equal(wrong, -1, `byte ${position + wrong} is wrong`);
}

/** Both ends on one thread. With `delayed`, news waits in `mail` until it is delivered. */
function queue({ delayed = false } = {}) {
  const reader = new SharedQueueReader();
  const [mail, rented, held] = [[], [], new Map()];
  const writer = new SharedQueueWriter((news) => {
    if (news.memory) {
      held.set(news.id, news.memory.byteLength);
      rented.push(news.memory.byteLength / KIB);
    } else assert(held.delete(news.id));
    if (delayed) mail.push(news);
    else reader.learn(news);
  });
  const deliver = (count) => mail.splice(0, count).forEach((news) => reader.learn(news));
  const heldBytes = () => [...held.values()].reduce((sum, size) => sum + size, 0);
  return { reader, writer, mail, deliver, rented, heldBytes };
}

function takeTurns({ reader, writer }, turns) {
  for (let turn = 0; turn < turns; turn++) {
    writer.write(STREAM.subarray(0, 1000));
    reader.read(reader.available(Infinity));
  }
}

Deno.test("bytes come out whole and in order, however writes, reads and news interleave", () => {
  for (let seed = 1; seed <= 30; seed++) {
    const random = seeded(seed);
    // Small sizes are as likely as large ones, and some end exactly where a segment does.
    const size = () => random() < 0.2 ? 4080 : Math.floor(2 ** (random() * (10 + seed % 10))) - 1;
    const { reader, writer, mail, deliver } = queue({ delayed: true });
    let [written, read] = [0, 0];
    for (let step = 0; step < 400; step++) {
      const choice = random();
      if (choice < 0.35) {
        const piece = STREAM.subarray(written, written + size());
        writer.write(piece);
        written += piece.length;
      } else if (choice < 0.5) deliver(1 + Math.floor(random() * 3));
      else if (choice < 0.55) writer.reclaim();
      else {
        const most = 2 * size();
        const length = reader.available(most);
        if (mail.length === 0) assert.equal(length, Math.min(most, written - read));
        else assert(length >= 0 && length <= Math.min(most, written - read));
        const target = choice < 0.9 ? new Uint8Array(length) : undefined;
        reader.read(length, target);
        if (target) assertStream(target, read);
        read += length;
      }
      assert.deepEqual(
        [writer.position, reader.position, writer.unreadBytes],
        [written, read, written - read],
        `seed ${seed}, step ${step}`,
      );
    }
    writer.close();
  }
});

Deno.test("a shared queue's segments double from 4 KiB to 1 MiB while it fills", () => {
  const { writer, rented } = queue();
  while (writer.position < 3 * MIB) writer.write(STREAM.subarray(0, 1000));
  assert.deepEqual([...new Set(rented)], [4, 8, 16, 32, 64, 128, 256, 512, 1024]);
  assert(rented.length <= 12, `${rented}`);
});

Deno.test("a steady stream takes no new memory and sends no news", () => {
  const ends = queue();
  takeTurns(ends, 20);
  const { length } = ends.rented;
  takeTurns(ends, 2000);
  assert.equal(ends.rented.length, length);
  assert(ends.heldBytes() <= 12 * KIB);
});

Deno.test("the memory of a backlog is given back once it has been read", () => {
  const ends = queue();
  const { reader, writer, heldBytes } = ends;
  for (let i = 0; i < 2; i++) writer.write(STREAM);
  assert(heldBytes() >= 8 * MIB);
  reader.read(reader.available(Infinity));
  writer.reclaim();
  assert(heldBytes() <= 3 * MIB, "the segment in use and two spares");
  takeTurns(ends, 3000);
  assert(heldBytes() <= 12 * KIB, `${heldBytes()} bytes are still held`);
});

Deno.test("a closed queue's memory serves the next, which shows none of the old bytes", () => {
  const first = queue();
  first.writer.write(STREAM.subarray(0, 100));
  const before = pooledBytes();
  first.writer.close();
  assert.equal(pooledBytes(), before + 4 * KIB);

  const { reader, writer } = queue();
  writer.write(Uint8Array.of(1, 2, 3));
  assert.equal(pooledBytes(), before);
  const bytes = new Uint8Array(reader.available(100));
  reader.read(bytes.length, bytes);
  assert.deepEqual([...bytes], [1, 2, 3]);
});

Deno.test("another thread reads every byte while segments are added and used again", async () => {
  const worker = new Worker(import.meta.resolve("./shared_queue_reader.ts"), { type: "module" });
  const message = () =>
    new Promise((resolve, reject) => {
      worker.onmessage = ({ data }) => resolve(data);
      worker.onerror = reject;
    });
  const writer = new SharedQueueWriter((news) => worker.postMessage(news));
  const random = seeded(2);
  const giveUp = setTimeout(() => worker.onerror(new Error("the reader is stuck")), 20_000);
  try {
    worker.postMessage(STREAM.length);
    await message();
    const received = message();
    while (writer.position < STREAM.length) {
      const { position } = writer;
      writer.write(STREAM.subarray(position, position + 1 + Math.floor(random() * 3000)));
      // In every other MiB the writer stays just ahead, which makes it use its segments again.
      const keepsClose = Math.floor(position / MIB) % 2 === 0;
      while (keepsClose && writer.unreadBytes > 32 * KIB) {
        await Promise.race([received, new Promise((resolve) => setImmediate(resolve))]);
      }
    }
    const bytes = await received;
    assert.equal(bytes.length, STREAM.length);
    assertStream(bytes, 0);
    assert.equal(writer.unreadBytes, 0);
  } finally {
    clearTimeout(giveUp);
    worker.terminate();
  }
});

import assert from "node:assert/strict";
import { audioFormat } from "../../mod.ts";
import { runStage } from "../../src/core/stream_shell.ts";
import { PacingStream } from "../../src/live/mod.ts";
import { PacingStage, PacketBacklog, PcmBacklog } from "../../src/live/pacing.ts";
import { ManualClock } from "../../src/testing/manual_clock.ts";
import { marked } from "../support/signals.ts";
import { bytesOf, check, concat, cut, cuts, fc } from "../support/streams.ts";

const PHONE = audioFormat({ sampleRate: 8000, channels: 1, sampleFormat: "s16" });
const sound = (duration) => new Int16Array(8 * duration);

/** The stream on a clock that the test drives, with a reader that notes when each chunk comes. */
function rig(backlog = new PcmBacklog(PHONE, 20), onChunk) {
  const clock = new ManualClock();
  const stream = new TransformStream();
  runStage(stream, () => new PacingStage(backlog, clock));
  const [chunks, times] = [[], []];
  const done = stream.readable.pipeTo(
    new WritableStream({
      write(chunk) {
        chunks.push(chunk);
        times.push(clock.now());
        return onChunk?.(clock, times.length);
      },
    }),
  );
  return { clock, writer: stream.writable.getWriter(), chunks, times, done };
}

Deno.test("PCM that is cut anywhere comes out whole, in even chunks at even times", async () => {
  const input = bytesOf(marked(1000));
  await check(
    fc.asyncProperty(cuts(900), async (sizes) => {
      const { clock, writer, chunks, times, done } = rig();
      for (const chunk of cut(input, sizes)) writer.write(chunk);
      writer.close();
      await clock.advanceUntil(done);
      assert.deepEqual(concat(chunks), input);
      assert.deepEqual(chunks.map(({ length }) => length), [...Array(6).fill(320), 80]);
      assert.deepEqual([...times, clock.now()], [0, 20, 40, 60, 80, 100, 120, 125]);
    }),
    15,
  );
});

Deno.test("three hours of late timers and uneven frames add up to no drift", async () => {
  let now = 0;
  const clock = {
    now: () => now,
    schedule(callback, delay) {
      now += delay + 3;
      queueMicrotask(callback);
      return () => {};
    },
  };
  // 90 ms are 992.25 frames.
  const format = audioFormat({ sampleRate: 11025, channels: 1, sampleFormat: "u8" });
  const stage = new PacingStage(new PcmBacklog(format, 90), clock);
  const chunk = new Uint8Array(992);
  let worst = 0;
  for (let frames = 0; frames < 3 * 3600 * 11025; frames += 992) {
    stage.push(chunk);
    await stage.read();
    worst = Math.max(worst, Math.abs(now - frames / 11.025));
  }
  assert(worst < 3.01, `${worst}`);
});

Deno.test("a short stall is caught up with, and a pause ends in no burst", async () => {
  const { clock, writer, times, done } = rig();
  for (const wait of [100, 5000, 0]) {
    writer.write(sound(60));
    await clock.advance(wait);
  }
  writer.close();
  await clock.advanceUntil(done);
  assert.deepEqual(times, [0, 20, 40, 100, 100, 100, 5100, 5120, 5140]);
});

Deno.test("a reader that stalls gets no burst either, and holds the writer back", async () => {
  const stall = (clock, count) =>
    count === 2 ? new Promise((resolve) => clock.schedule(resolve, 1000, false)) : undefined;
  const { clock, writer, times } = rig(undefined, stall);
  let taken = 0;
  for (let i = 0; i < 100; i++) writer.write(sound(20)).then(() => taken++, () => {});
  await clock.advance(1065);
  assert.deepEqual([times, taken], [[0, 20, 1020, 1040, 1060], 5]);
});

Deno.test("the end of an utterance goes without the next, and small pieces are joined", async () => {
  const ending = rig();
  ending.writer.write(sound(30));
  await ending.clock.advance(1000);
  assert.deepEqual([ending.times, ending.chunks[1].length], [[0, 40], 160]);

  for (const piece of [8, 30]) {
    const { clock, writer, chunks } = rig();
    for (let time = 0; time < 600; time += piece) {
      writer.write(sound(piece));
      await clock.advance(piece);
    }
    assert.deepEqual(chunks.map(({ length }) => length), Array(30).fill(320));
  }
});

Deno.test("a packet takes the time that it tells, and a lost one that of the last", async () => {
  const { clock, writer, chunks, times, done } = rig(new PacketBacklog());
  // 20, 60, lost, 2.5 and twice 10 ms: RFC 6716, section 3.1.
  const packets = [[0xf8, 1], [0x18, 2], [], [0xe0, 3], [0xf1, 4, 5]].map((p) =>
    Uint8Array.from(p)
  );
  for (const packet of packets) writer.write(packet);
  writer.close();
  await clock.advanceUntil(done);
  assert.deepEqual([chunks, times, clock.now()], [packets, [0, 20, 80, 140, 142.5], 162.5]);
});

Deno.test("cancel and a signal end a minute of sound at once, and leave no timer", async () => {
  for (const bySignal of [false, true]) {
    const stop = new AbortController();
    const { readable, writable } = new PacingStream(PHONE, { signal: stop.signal });
    const written = assert.rejects(writable.getWriter().write(sound(60_000)), /stop/);
    const reader = readable.getReader();
    await reader.read();
    const next = reader.read();
    if (bySignal) stop.abort(new Error("stop"));
    else reader.cancel(new Error("stop"));
    await Promise.all([written, bySignal ? assert.rejects(next, /stop/) : next]);
  }
});

Deno.test("what cannot be paced is named", async () => {
  assert.throws(() => new PacingStream(), /must be "opus" or a format such as/);
  assert.throws(() => new PacingStream("opus", { chunkDuration: 20 }), /left out for Opus/);
  assert.throws(() => new PacingStream(PHONE, { chunkDuration: NaN }), /chunkDuration/);
  const pace = (content, chunk) =>
    Array.fromAsync(ReadableStream.from([chunk]).pipeThrough(new PacingStream(content)));
  await assert.rejects(pace("opus", new TextEncoder().encode("OggS")), { code: "corrupt" });
  await assert.rejects(pace(PHONE, new Uint8Array(3)), { code: "truncated" });
  await assert.rejects(pace(PHONE, new Float32Array(3)), { code: "invalid-option" });
});

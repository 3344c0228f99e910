import assert from "node:assert/strict";
import { decodeFormat } from "../../src/jitter/decode_format.ts";
import { ManualClock } from "../../src/testing/manual_clock.ts";
import { Beat } from "../../src/webrtc/beat.ts";
import { Line } from "../../src/webrtc/line.ts";
import { seeded } from "../jitter/networks.ts";

const format = decodeFormat({ channels: 1 });

/** Lines on one beat, whose timer is off by `lateness()` each time. */
function rig(lateness, count = 1) {
  const time = new ManualClock();
  const log = { timers: 0, reads: [], sends: [] };
  const beat = new Beat({
    now: () => time.now(),
    schedule: (callback, delay) => (log.timers++, time.schedule(callback, delay + lateness())),
  });
  const source = { format, read: (_, frames) => (log.reads.push(time.now()), frames) };
  const sink = { format, period: 20, take: () => log.sends.push(time.now()) };
  const lines = Array.from({ length: count }, () => new Line(beat, { source, sink }));
  for (const line of lines) line.start(assert.fail);
  return { time, log, lines };
}

Deno.test("timers that wobble add up to no drift, and many lines share them", async () => {
  const random = seeded(1);
  const { time, log, lines } = rig(() => 4 * random() - 1, 5);
  await time.advance(5005);
  assert.deepEqual([log.reads.length, log.sends.length], [5 * 500, 5 * 250]);
  assert.equal(new Set(log.reads).size, 500);
  assert.equal(log.timers, 501);
  for (const line of lines) line.stop();
  await time.advance(100);
  assert.equal(log.timers, 501);
});

Deno.test("a short stall is made up for after one more beat, and a long one is written off", async () => {
  for (const [stall, reads] of [[200, 300], [2000, 99]]) {
    let beats = 0;
    const { time, log } = rig(() => ++beats === 11 ? stall : 0);
    await time.advance(3000);
    assert.equal(log.reads.length, reads);
    assert.equal(log.reads[10], 110 + stall + 10);
  }
});

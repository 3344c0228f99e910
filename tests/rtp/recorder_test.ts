import assert from "node:assert/strict";
import { seeded } from "../jitter/networks.ts";
import { amplitude, assertSameSamples, rms, rtp, sounding, stream } from "../live/signals.ts";
import { decode, encode, tone } from "../jitter/simulation.ts";
import { record } from "./receivers.ts";

const low = await encode(tone(300, 4000));
const high = await encode(tone(700, 1000));
const whole = await decode(low);

const delayed = (list, delay) => list.map((item, i) => ({ ...item, time: item.time + delay(i) }));

Deno.test("jitter, reordering and duplicates leave a recording exactly as it was sent", async () => {
  const random = seeded(1);
  const list = [0, 1].flatMap(() => delayed(stream(low), (i) => i < 2 ? 0 : 300 * random()));
  const { output, stats } = await record(list, 4400);
  assertSameSamples(output, whole);
  assert.deepEqual([stats.duplicate, stats.stretched, stats.concealed], [200, 0, 0]);
});

Deno.test("a sender faster than real time is recorded whole", async () => {
  const { output } = await record(delayed(stream(low), (i) => -19.9 * i), 200);
  assertSameSamples(output, whole);
});

Deno.test("audio is written as it comes, so little is lost if the process dies", async () => {
  assert.equal((await record(stream(low), 2010)).before.length, 101 * 960);
});

for (const sampleRate of [48000, 16000]) {
  Deno.test(`losses keep their time, at ${sampleRate} Hz`, async () => {
    const list = stream(low).filter((_, i) => i % 10 !== 5 && (i < 100 || i >= 150));
    const { output, stats } = await record(list, 4100, { sampleRate });
    assert.equal(output.length, 4 * sampleRate);
    assert.deepEqual([stats.lost, Math.round(stats.concealed)], [65, 65 * 20]);
    if (sampleRate !== 48000) return;
    assert(rms(output.map((sample, i) => sample - whole[i]), 3880 * 48, 3890 * 48) < 0.01);
  });
}

Deno.test("a lost packet is rebuilt from FEC", async () => {
  const warble = tone(200, 2000).map((sample, i) => sample * Math.sin(i / 2000));
  const coded = await encode(warble, { application: "voip", bitrate: 32000, fec: true });
  const { output, stats } = await record(stream(coded).filter((_, i) => i % 10 !== 5), 2100);
  assert.equal(output.length, 2000 * 48);
  assert(stats.rebuilt >= 5 && stats.concealed === (10 - stats.rebuilt) * 20);
});

for (const pause of [100, 3000, 15_000]) {
  for (const restart of [false, true]) {
    Deno.test(`a pause of ${pause} ms keeps its time${restart ? ", across a new SSRC" : ""}`, async () => {
      const start = 1000 + pause;
      const again = restart ? { ssrc: 2, start } : { start, sequence: 50, timestamp: start * 48 };
      const { output } = await record([...stream(high), ...stream(high, again)], start + 1100);
      assert(Math.abs(output.length / 48 - (start + 1000)) <= (pause > 10_000 ? 25 : 0));
      assert(Math.abs(sounding(output.subarray(1200 * 48)).length / 48 - 1000) < 110);
      if (pause > 100) assert.equal(rms(output, 1200 * 48, (start - 30) * 48), 0);
    });
  }
}

Deno.test("silence after the last packet is kept in step with the clock", async () => {
  const { output } = await record(stream(high, { start: 700 }), 20_000);
  assert(Math.abs(output.length / 48 - 19_300) <= 25);
});

Deno.test("a long stall loses no audio, and the next pause makes up the time", async () => {
  const stalled = delayed(stream(low), (i) => i >= 50 ? Math.max(0, 1800 - 20 * i) : 0);
  const next = stream(high, { start: 6000, sequence: 200, timestamp: 6000 * 48 });
  const { output, stats } = await record([...stalled, ...next], 7100);
  assert.deepEqual([stats.late, stats.dropped], [0, 0]);
  assert(sounding(output.subarray(0, 5500 * 48)).length / 48 > 4200);
  assert.equal(output.length, 7000 * 48);
});

Deno.test("a wild timestamp writes no hours of silence", async () => {
  const list = low.map((packet, i) => ({
    time: 20 * i,
    datagram: rtp(packet, { sequence: i, timestamp: 960 * i + (i % 50 === 25 ? 1e9 : 0) }),
  }));
  assertSameSamples((await record(list, 4100)).output, whole);
});

Deno.test("nor do many timestamps that are each a little ahead", async () => {
  const list = low.map((packet, i) => ({
    time: i,
    datagram: rtp(packet, { sequence: i, timestamp: 9600 * i }),
  }));
  const { output } = await record(list, 300);
  assert(output.length / 48 <= 4000 + 5000 + 300, "the audio, the allowance and the time");
});

Deno.test("nor does a straggler that claims to be from long ago", async () => {
  const straggler = rtp(low[0], { sequence: 90, timestamp: -60 * 48000 });
  const list = [...stream(low, { sequence: 100, start: 1 }), { time: 22, datagram: straggler }];
  const { output, stats } = await record(list, 4100);
  assertSameSamples(output, whole);
  assert.equal(stats.ignored, 1);
});

Deno.test("timestamps that wobble or overlap put no gap in the sound", async () => {
  const random = seeded(2);
  const list = low.map((packet, i) => ({
    time: 20 * i,
    datagram: rtp(packet, { sequence: i, timestamp: i && 960 * i - 312 + 400 * random() | 0 }),
  }));
  assertSameSamples((await record(list, 4100)).output, whole);
});

Deno.test("senders are mixed at the times that they spoke", async () => {
  const { output } = await record(
    [...stream(low), ...stream(high, { ssrc: 2, start: 1500 })],
    4100,
  );
  const level = (from, hertz) => amplitude(output.subarray(from * 48, (from + 100) * 48), hertz);
  assert.equal(output.length, 4000 * 48);
  assert(level(1400, 700) < 0.01 && level(1520, 700) > 0.27 && level(2400, 700) > 0.27);
  assert(level(2700, 700) < 0.01 && level(2000, 300) > 0.27);
});

Deno.test("each sender can have a recording of its own, which ends when it expires", async () => {
  const list = [...stream(high, { ssrc: 2 }), ...stream(low, { start: 8000 })];
  const { output, before } = await record(list, 12_100, { apart: true });
  assert.deepEqual(before.ended, [2]);
  assertSameSamples(output(1), whole);
  assertSameSamples(output(2).subarray(0, 48000), await decode(high));
});

Deno.test("what a burst loses is counted", async () => {
  const burst = delayed(stream(low), (i) => -19.9 * i).filter((_, i) => i < 50 || i >= 130);
  const { stats } = await record(burst, 200);
  assert(stats.lost >= 80);
  assert.equal(stats.received + stats.lost, 200);
});

Deno.test("a recording invents no sound after a sender's last packet", async () => {
  const { output } = await record(stream(high), 3000);
  assert.equal(output.length, 3000 * 48);
  assert.equal(rms(output, 1010 * 48), 0);
});

Deno.test("stragglers whose place has been written do not move what overtook them", async () => {
  const isHeld = (i) => i >= 50 && i < 110;
  const list = delayed(stream(low), (i) => isHeld(i) ? 1300 : 0);
  const { output, stats } = await record(list, 4100);
  assert.equal(output.length, 4000 * 48);
  assert(stats.late > 30);
});

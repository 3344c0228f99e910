/**
 * The jitter buffer before a device that takes sound as it arrives. The yardstick is a device that
 * asks for each period, gets the same packets, and holds the same reserve in its driver.
 */
import assert from "node:assert/strict";
import { packetHasFec } from "../../src/codec/opus/packet.ts";
import { dataPath, testWithData } from "../support/data.ts";
import { playCall } from "./device_call.ts";
import { inOrder, jittery, lossy, MODELS, PATH_MS, seeded } from "./networks.ts";
import { arrivals, encode, readSpeech, tone } from "./simulation.ts";

/** A whole number of periods in each list, so the packets can be looped. */
const TONES = {};
for (const frameDuration of [2.5, 20, 60]) {
  const packets = await encode(tone(250, 1200), { frameDuration, bitrate: 32000 });
  TONES[frameDuration] = packets.slice(packets.length / 2);
}

const SETUPS = [
  { interval: 2.5, period: 2.5, reserve: 3 },
  { interval: 20, period: 5, reserve: 8 },
  { interval: 60, period: 5, reserve: 5 },
];
const USUAL = SETUPS[1];

const clean = (sent) => sent + PATH_MS;
const over = (network, duration, { interval }) => arrivals(network, duration / interval, interval);

const play = (list, setup, packets = TONES[setup.interval]) =>
  playCall(packets, list, { mode: "queue", ...setup });

/** Plays both ways, checks what holds on any network, and gives what was heard. */
async function compare(list, setup, packets) {
  const queue = await play(list, setup, packets);
  const pull = await play(list, { ...setup, mode: "pull" }, packets);
  const figures = ({ listener: { delay, gaps, madeUp } }) => ({ delay, gaps, madeUp });
  const report = JSON.stringify({ setup, queue: figures(queue), pull: figures(pull) });
  assert.equal(queue.dryRuns, 0, report);
  assert(queue.listener.delay < pull.listener.delay + 1, report);
  return { queue, pull, report };
}

function assertNoWorse({ queue, pull, report }) {
  assert(queue.listener.gaps <= pull.listener.gaps, report);
  assert(queue.listener.madeUp <= pull.listener.madeUp + 1, report);
}

/** What is left within the margin for a packet is taken out slowly, by resampling. */
function assertDelayIsBack(listener, { interval, period }) {
  const left = listener.delayBetween(4400, 4800) - listener.delayBetween(0, 1200);
  assert(Math.abs(left) < 2 + period + 0.15 * interval, `${left} ms are left`);
}

Deno.test("on a clean network, a queue sounds unbroken and a period and a reserve late", async () => {
  for (const interval of [2.5, 20, 60]) {
    for (const period of [2.5, 5]) {
      for (const reserve of [3, 5, 8]) {
        const setup = { interval, period, reserve };
        const { queue, report } = await compare(over(clean, 600, setup), setup);
        // Long packets get a margin of their own, which may be more than the reserve.
        const most = period + Math.max(reserve, reserve / 4 + 0.15 * interval);
        assert.equal(queue.listener.madeUp, 0, report);
        assert(queue.listener.delay - PATH_MS < most + 0.1, report);
      }
    }
  }
});

Deno.test("a queue keeps the same margin over a network's jitter as pulls do", async () => {
  const list = over(inOrder(jittery(seeded(1), 3)), 4000, USUAL);
  const { queue, pull } = await compare(list, USUAL);
  // Only a pull's target includes the period. A queue's is in the time at which a frame is due.
  const margin = queue.stats.targetDelay + USUAL.period - pull.stats.targetDelay;
  assert(Math.abs(margin) < 0.5, `${margin}`);
});

for (const setup of SETUPS) {
  const packets = `with packets of ${setup.interval} ms`;

  Deno.test(`${packets}, a queue rides out real networks about as well as pulls, and sooner`, async () => {
    const totals = {
      queue: { gaps: 0, madeUp: 0, delay: 0 },
      pull: { gaps: 0, madeUp: 0, delay: 0 },
    };
    // The calls must last until the spikes and stalls of the models begin. A low rate is quicker.
    for (const [seed, model] of MODELS.entries()) {
      const list = over(model.make(seeded(seed + 1)), 30_000, setup);
      const calls = await compare(list, { ...setup, sampleRate: 8000 });
      for (const mode of ["queue", "pull"]) {
        totals[mode].delay += calls[mode].listener.delay;
        totals[mode].gaps += calls[mode].listener.gaps;
        totals[mode].madeUp += calls[mode].listener.madeUp;
      }
    }
    // A queue conceals a guard's time before the device needs the frame, where a pull is on time.
    // Nor can it slow down what it has handed over, which with short packets is much of the buffer.
    const { queue, pull } = totals;
    const [gaps, madeUp] = setup.interval < 20 ? [1.3, 1.15] : [1.2, 1.08];
    assert(queue.delay < pull.delay, JSON.stringify(totals));
    assert(queue.gaps <= gaps * pull.gaps + 1, JSON.stringify(totals));
    assert(queue.madeUp <= madeUp * pull.madeUp, JSON.stringify(totals));
  });

  Deno.test(`${packets}, a loss costs a queue no more than it costs pulls`, async () => {
    const calls = await compare(over(lossy(clean, seeded(1), 0.1), 3000, setup), setup);
    assert(calls.queue.stats.lost > 0);
    assertNoWorse(calls);
  });

  Deno.test(`${packets}, a queue plays a sender's pauses at their length and with no delay added`, async () => {
    const list = over(clean, 3600, setup).filter(({ index }) =>
      index * setup.interval % 1500 < 600
    );
    const sequence = (index) => list.findIndex((arrival) => arrival.index === index);
    const calls = await compare(list, { ...setup, sequence });
    const { listener, stats } = calls.queue;
    assertNoWorse(calls);
    assert.deepEqual([stats.concealed, stats.stretched, listener.gaps], [0, 0, 2]);
    assert(Math.abs(listener.delayBetween(3000, 3600) - listener.delayBetween(0, 600)) < 0.5);
  });

  Deno.test(`${packets}, a stall is concealed before a queue runs dry, and leaves no delay`, async () => {
    const network = (sent) => clean(sent >= 1200 ? Math.max(sent, 1500) : sent);
    const { listener, dryRuns } = await play(over(network, 4800, setup), setup);
    assert.deepEqual([dryRuns, listener.gaps], [0, 1]);
    assert(listener.madeUp < 300 + 1, `${listener.madeUp} ms were made up`);
    assertDelayIsBack(listener, setup);
  });

  Deno.test(`${packets}, a loop that wakes late by less than the reserve is not heard`, async () => {
    const wake = (time) => time % 97 > 97 - 0.7 * setup.reserve ? Math.ceil(time / 97) * 97 : time;
    const { listener, dryRuns } = await play(over(clean, 3000, setup), { ...setup, wake });
    assert.deepEqual([dryRuns, listener.madeUp], [0, 0]);
  });

  Deno.test(`${packets}, a queue that ran dry has one gap, and then its old delay`, async () => {
    const wake = (time) => time > 1200 ? Math.max(time, 1350) : time;
    const { listener, dryRuns, stats } = await play(over(clean, 4800, setup), { ...setup, wake });
    assert.deepEqual([dryRuns, listener.gaps, stats.concealed], [1, 1, 0]);
    assertDelayIsBack(listener, setup);
  });
}

Deno.test("a queue is given sound in advance, so a loop that is often late stops being heard", async () => {
  const wake = (time) => time % 503 > 485 ? Math.ceil(time / 503) * 503 : time;
  const early = await play(over(clean, 2000, USUAL), { ...USUAL, wake });
  const whole = await play(over(clean, 6000, USUAL), { ...USUAL, wake });
  assert(early.dryRuns > 0);
  assert.equal(whole.dryRuns, early.dryRuns);
});

Deno.test("a latency below the reserve does not take the reserve away", async () => {
  const setup = { interval: 2.5, period: 2.5, reserve: 8, latency: 1 };
  const wake = (time) => time % 97 > 92 ? Math.ceil(time / 97) * 97 : time;
  const { listener } = await play(over(clean, 2000, setup), { ...setup, wake });
  assert.equal(listener.madeUp, 0);
});

Deno.test("a deep buffer keeps most of its sound from the queue, and so can bridge a stall", async () => {
  const network = (sent) => clean(Math.max(sent, Math.floor(sent / 1000) * 1000 + 100));
  const early = await play(over(network, 4900, USUAL), USUAL);
  const { listener, stats, mostQueued } = await play(over(network, 6900, USUAL), USUAL);
  assert(stats.targetDelay > 60 && stats.targetDelay < 100, `${stats.targetDelay}`);
  assert.equal(listener.gaps, early.listener.gaps);
  // The feeder alone would allow 38 ms, and so eight periods.
  assert(mostQueued <= 7 * USUAL.period, `the device was given ${mostQueued} ms`);
});

Deno.test("freezes too long for any queue to outlast do not pile up delay", async () => {
  const wake = (time) => time % 1003 > 900 ? Math.ceil(time / 1003) * 1003 : time;
  const { stats, dryRuns } = await play(over(clean, 6900, USUAL), { ...USUAL, wake });
  assert.equal(dryRuns, 6);
  assert(stats.targetDelay < 45, `the target is ${stats.targetDelay} ms`);
});

Deno.test("a queue waits for a packet that was overtaken, for as long as there is time", async () => {
  const network = (sent) => clean(sent) + (sent % 100 === 40 ? 30 : 0);
  const early = await play(over(network, 2000, USUAL), USUAL);
  const calls = await compare(over(network, 5000, USUAL), USUAL);
  assert.equal(calls.queue.listener.gaps, early.listener.gaps);
  assert.equal(calls.queue.stats.late, early.stats.late);
});

testWithData("a queue rebuilds as much from FEC as pulls do", async () => {
  const speech = readSpeech(dataPath("wav/hraban-speech.wav")).subarray(0, 6000 * 48);
  const coded = await encode(speech, { application: "voip", bitrate: 32000, fec: true });
  const isLost = (index) => index % 10 === 5 && packetHasFec(coded[index + 1]);
  const list = over(clean, 6000, USUAL).filter(({ index }) => !isLost(index));
  const { queue, pull, report } = await compare(list, USUAL, coded);
  assert(queue.stats.rebuilt > 15 && queue.stats.rebuilt >= pull.stats.rebuilt);
  assert(queue.listener.gaps <= pull.listener.gaps, report);
});

for (const ppm of [200, -200]) {
  for (const setup of SETUPS.slice(0, 2)) {
    Deno.test(`a queue ${ppm} ppm out keeps its delay, with packets of ${setup.interval} ms`, async () => {
      // Left alone, the delay would move by 6 ms.
      const list = over(clean, 30_000, setup);
      const { listener, stats, dryRuns } = await play(list, { ...setup, ppm });
      assert.deepEqual([dryRuns, listener.gaps, stats.concealed, stats.stretched], [0, 0, 0, 0]);
      const start = listener.delayBetween(0, 500);
      assert(listener.readings.every(({ delay }) => Math.abs(delay - start) < 3));
      assert(Math.abs(stats.drift + ppm) < 20, `drift is ${stats.drift}`);
    });
  }
}

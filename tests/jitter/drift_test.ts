import assert from "node:assert/strict";
import { JitterBuffer } from "../../src/live/mod.ts";
import { OpusDecoder } from "../../src/codec/opus/decoder.ts";
import { succeed } from "../support/process.ts";
import { seeded } from "./networks.ts";
import { pitch, worstClick } from "../live/signals.ts";
import { encode, MONO, tone } from "./simulation.ts";

const packets = (await encode(tone(250, 4000), { bitrate: 96000 })).slice(100);

/** Two minutes of a tone, which has no pause to hide a correction in. Clock errors are in ppm. */
async function run({ sender = 0, device = 0, jitter = 0, tell }) {
  using decoder = await OpusDecoder.create({ format: MONO });
  const buffer = new JitterBuffer(decoder);
  const random = seeded(1);
  const output = new Float32Array(120 * 48000);
  let [index, arrival, worst] = [0, 0, 0];
  for (let turn = 0; turn < 12_000; turn++) {
    const now = turn * 10 / (1 + device / 1e6);
    for (; arrival <= now; arrival = ++index * 20 / (1 + sender / 1e6) + jitter * random()) {
      buffer.push(packets[index % 100], arrival, { sequence: index, timestamp: index * 960 });
    }
    buffer.pull(output.subarray(turn * 480, (turn + 1) * 480), tell ? now : undefined);
    const { delay, targetDelay } = buffer.stats;
    if (turn > 100) worst = Math.max(worst, Math.abs(delay - targetDelay));
  }
  return { stats: buffer.stats, worst, output: output.subarray(48000) };
}

for (const ppm of [500, -500]) {
  for (
    const [name, clocks] of Object.entries({
      "a sender's clock": { sender: ppm, jitter: 1, tell: true },
      "a device's clock": { device: -ppm, tell: true },
      "a sender's clock, with pulls that tell no time,": { sender: ppm },
    })
  ) {
    Deno.test(`${name} ${ppm} ppm out is absorbed by resampling alone`, async () => {
      const { stats, worst, output } = await run(clocks);
      assert.deepEqual([stats.concealed, stats.stretched], [0, 0]);
      assert(worst < 2, `the delay was ${worst} ms from its target`);
      assert(Math.abs(stats.drift - ppm) < 20, `drift is ${stats.drift}`);
      assert(worstClick(output, 250) < 0.005);
      assert(Math.abs(pitch(output.subarray(60 * 48000)) / 250 - 1 - ppm / 1e6) < 30e-6);
    });
  }

  Deno.test(`a device ${ppm} ppm out, whose pulls tell no time, neither runs dry nor lags`, async () => {
    const { stats, output } = await run({ device: ppm });
    assert.equal(stats.concealed, 0);
    assert(stats.delay < 25);
    assert(worstClick(output, 250) < 0.005);
  });
}

Deno.test("an hour at ±200 ppm has no underrun, keeps its delay and leaves memory flat", async () => {
  const script = new URL("./hour.ts", import.meta.url).href;
  const { text } = await succeed(Deno.execPath(), ["run", "-A", "--v8-flags=--expose-gc", script]);
  const { speakers, worst, growth } = JSON.parse(text);
  assert.deepEqual(speakers.map(({ concealed }) => concealed), [0, 0]);
  assert.deepEqual(speakers.map(({ drift }) => Math.round(drift / 20) * 20), [200, -200]);
  assert(worst < 5, `the delay was ${worst} ms from its target`);
  assert(growth < 500_000, `memory grew by ${growth} bytes`);
});

Deno.test("time that the output loses in underruns is not drift", async () => {
  using decoder = await OpusDecoder.create({ format: MONO });
  const buffer = new JitterBuffer(decoder);
  const output = new Float32Array(480);
  for (let pulled = 0, sequence = 0; pulled < 30_000; pulled += 10) {
    const now = pulled * 1.0003 + 5 * Math.floor(pulled / 3000);
    for (; sequence * 20 <= now; sequence++) {
      buffer.push(packets[sequence % 100], sequence * 20, { sequence });
    }
    buffer.pull(output, now);
  }
  assert(Math.abs(buffer.stats.drift - 300) < 30, `drift is ${buffer.stats.drift}`);
});

Deno.test("nor are the pauses of a sender that gives no timestamps", async () => {
  using decoder = await OpusDecoder.create({ format: MONO });
  const buffer = new JitterBuffer(decoder);
  const output = new Float32Array(960);
  for (let now = 0; now < 30_000; now += 20) {
    if (now % 3000 < 2400) buffer.push(packets[now / 20 % 100], now);
    buffer.pull(output, now);
  }
  assert(Math.abs(buffer.stats.drift) < 30, `drift is ${buffer.stats.drift}`);
});

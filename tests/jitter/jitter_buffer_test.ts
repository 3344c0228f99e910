import assert from "node:assert/strict";
import { JitterBuffer } from "../../src/live/mod.ts";
import { OpusDecoder } from "../../src/codec/opus/decoder.ts";
import { packetHasFec } from "../../src/codec/opus/packet.ts";
import { dataPath, testWithData } from "../support/data.ts";
import { alternating, inOrder, jittery, lossy, seeded, stalling } from "./networks.ts";
import { assertSameSamples, pitch, rms, sounding, worstClick } from "../live/signals.ts";
import { arrivals, decode, drive, encode, MONO, readSpeech, tone } from "./simulation.ts";

const HERTZ = 250;
/** A whole number of periods in each packet, so the packets can be looped. */
const packets = await encode(tone(HERTZ, 10_000), { bitrate: 96000 });
const clean = (sent) => sent;
const numbered = (index) => ({ sequence: index, timestamp: index * 960 });
const looped = (index) => packets[index < 500 ? index : 100 + index % 400];

/** Plays a list of arrivals, and gives the output and the statistics after each pull. */
async function call(list, options = {}) {
  const { period = 10, end = list.at(-1).time + 600, position = numbered, packet = looped } =
    options;
  const format = { ...MONO, ...options.format };
  using decoder = await OpusDecoder.create({ format });
  const buffer = new JitterBuffer(decoder, {
    latency: options.latency,
    minDelay: options.minDelay,
  });
  const size = Math.round(period * format.sampleRate / 1000) * format.channels;
  const output = new Float32Array((Math.ceil(end / period) + 1) * size).fill(NaN);
  const history = [];
  drive(list, period, end, ({ index, time }) => {
    buffer.push(packet(index), time, position(index));
  }, (_now, turn) => {
    buffer.pull(output.subarray(turn * size, (turn + 1) * size));
    history.push({ buffered: buffer.buffered, ...buffer.stats });
  });
  const played = output.subarray(0, history.length * size);
  assert(played.every(Number.isFinite));
  const at = (time) => history[Math.floor(time / period)];
  return { output: played, stats: buffer.stats, history, at };
}

function assertContains(output, expected) {
  const from = output.findIndex((sample) => sample !== 0) - expected.findIndex((x) => x !== 0);
  assertSameSamples(output.slice(from, from + expected.length), expected);
}

for (
  const [name, position] of Object.entries({
    "both numbers": numbered,
    "sequence numbers alone": (sequence) => ({ sequence }),
    "timestamps alone": (index) => ({ timestamp: index * 960 }),
    "numbers that wrap": (i) => ({
      sequence: (65500 + i) % 65536,
      timestamp: (i - 50) * 960 >>> 0,
    }),
    "no numbers": () => undefined,
  })
) {
  Deno.test(`a clean network gives exactly the decoder's output, with ${name}`, async () => {
    const { output, stats, at } = await call(arrivals(clean, 200), { position });
    assertContains(output, await decode(packets.slice(0, 200)));
    assert.deepEqual([stats.received, stats.lost, stats.concealed, stats.stretched], [
      200,
      0,
      0,
      0,
    ]);
    assert(at(3000).delay <= 15);
  });

  if (name === "no numbers") continue;
  Deno.test(`loss, duplicates and stragglers are told apart, with ${name}`, async () => {
    const list = arrivals((sent) => sent === 1000 ? null : sent === 2000 ? 2300 : sent, 200);
    list.push({ index: 20, time: 401 }, { index: 30, time: 900 });
    const { stats } = await call(list.sort((a, b) => a.time - b.time), { position });
    const { received, lost, late, duplicate, concealed } = stats;
    assert.deepEqual(
      { received, lost, late, duplicate, concealed },
      { received: 199, lost: 1, late: 1, duplicate: 2, concealed: 40 },
    );
  });
}

Deno.test("packets that keep swapping places are put in order", async () => {
  const { at, output } = await call(arrivals((sent) => sent + (sent % 100 === 40 ? 30 : 0), 500));
  assert.equal(at(9900).late, at(2000).late);
  assert.equal(at(9900).concealed, at(2000).concealed);
  assert(worstClick(output.subarray(3000 * 48, 9900 * 48), HERTZ) < 0.005);
});

Deno.test("one loss neither stalls nor shifts what follows", async () => {
  const { output } = await call(arrivals((sent) => sent === 1000 ? null : sent, 100));
  const whole = (await call(arrivals(clean, 100))).output;
  assert(rms(output, 1010 * 48, 1035 * 48) > 0.1);
  assert(rms(output.map((sample, i) => sample - whole[i]), 1300 * 48, 1900 * 48) < 0.002);
});

for (const length of [150, 400, 3000]) {
  for (const position of [numbered, () => undefined]) {
    const numbers = position === numbered ? "" : " with no numbers";
    Deno.test(`after a stall of ${length} ms${numbers}, the delay is back in 3 s`, async () => {
      const network = (sent) => sent >= 2000 ? Math.max(sent, 2000 + length) : sent;
      const { at, output } = await call(arrivals(network, 450), { position });
      assert(Math.abs(at(5000 + length).delay - at(1900).delay) < 5);
      assert(Math.abs(at(5000 + length).targetDelay - at(1900).targetDelay) < 2);
      const hurried = output.subarray((2100 + length) * 48, (4000 + length) * 48);
      assert(Math.abs(pitch(hurried) - HERTZ) < 1, "the pitch is kept");
      assert(worstClick(hurried, HERTZ) < 0.005);
    });
  }
}

Deno.test("the target rises with jitter, and falls within three seconds of its end", async () => {
  const random = seeded(1);
  const network = alternating(clean, (sent) => sent + 80 * random(), () => 6000);
  const { at } = await call(arrivals(network, 900));
  assert(at(5900).targetDelay < 15);
  assert(at(8000).targetDelay > 60);
  assert(at(11_900).concealed - at(8000).concealed < 30);
  assert(at(15_000).delay < 20);
});

Deno.test("spikes that keep coming are covered", async () => {
  const { at } = await call(arrivals(stalling(clean, () => 1400, () => 100), 1500));
  assert(at(29_000).concealed - at(8000).concealed < 14 * 10);
});

for (const step of [150, -150]) {
  Deno.test(`a route that becomes ${step} ms longer leaves no extra delay`, async () => {
    const { at } = await call(
      arrivals(inOrder((sent) => sent + (sent < 3000 ? 150 : 150 + step)), 400),
    );
    assert(at(7000).delay < 20);
    assert(at(7000).concealed <= Math.max(0, step) + 20);
  });
}

Deno.test("latency bounds the delay, whatever the jitter", async () => {
  const list = arrivals(inOrder(jittery(seeded(2), 60)), 1000);
  const { history } = await call(list, { latency: 60 });
  assert(history.every(({ targetDelay }) => targetDelay <= 60));
  assert(history.every(({ buffered }) => buffered <= 60 + 40), "two packets more at most");
  assert((await call(list)).history.some(({ targetDelay }) => targetDelay > 100));
});

Deno.test("what comes faster than real time is dropped down to latency", async () => {
  const { output, stats } = await call(arrivals(() => 0, 400), { latency: 100, end: 2000 });
  assert(stats.dropped >= 394);
  assert(sounding(output).length < 300 * 48);
});

Deno.test("after a stall, no more is kept to be heard than latency allows", async () => {
  const network = (sent) => sent >= 1000 ? Math.max(sent, 2000) : sent;
  const { at, stats } = await call(arrivals(network, 150), { latency: 100 });
  assert(at(2000).buffered >= 100, "what fits is kept");
  assert(at(2000).buffered <= 100 + 40, "two packets more at most");
  assert.equal(stats.dropped, at(2000).dropped);
});

Deno.test("a latency shorter than a packet or a pull costs a punctual sender nothing", async () => {
  for (const period of [2.5, 10, 100]) {
    const { stats, at } = await call(arrivals(clean, 150), { latency: 1, period });
    assert.deepEqual([stats.dropped, stats.concealed], [at(500).dropped, at(500).concealed]);
  }
});

Deno.test("a stall somewhat longer than the buffer is bridged by slowing down, with no gap", async () => {
  // Short stalls build the buffer up, and the one at 6 s outlasts it.
  const lengths = [100, 100, 100, 100, 100, 115];
  const network = (sent) => {
    const second = Math.floor(sent / 1000);
    return Math.max(sent, second * 1000 + (lengths[second - 1] ?? 0));
  };
  const { at, output } = await call(arrivals(network, 350));
  assert(at(5990).delay < 110, `a delay of ${at(5990).delay} ms would cover it unaided`);
  assert.equal(at(6500).concealed, at(5900).concealed);
  assert(worstClick(output.subarray(5900 * 48, 6500 * 48), HERTZ) < 0.005);
});

Deno.test("a route that gets slower costs one gap, and not one after another", async () => {
  const { stats, history } = await call(arrivals((sent) => sent + (sent < 2000 ? 0 : 25), 200));
  const gaps = new Set(history.map(({ concealed }) => concealed)).size - 1;
  assert.equal(gaps, 1);
  assert(stats.concealed <= 25);
});

Deno.test("a program that freezes now and then does not take that for a bad network", async () => {
  using decoder = await OpusDecoder.create({ format: MONO });
  const buffer = new JitterBuffer(decoder);
  const output = new Float32Array(480);
  // Packets and pulls alike wait for the end of a freeze, which the device's own buffer outlasts.
  const thawed = (time) => time % 500 > 440 ? Math.ceil(time / 500) * 500 : time;
  drive(arrivals(clean, 300), 10, 5800, ({ index, time }) => {
    buffer.push(looped(index), thawed(time), numbered(index));
  }, (now) => buffer.pull(output, thawed(now)));
  assert.equal(buffer.stats.concealed, 0);
  assert(buffer.stats.delay < 15, `the delay is ${buffer.stats.delay} ms`);
});

Deno.test("excess delay comes out of pauses, and leaves the sound between them whole", async () => {
  const bursts = tone(HERTZ, 6000).map((sample, i) => i % 48000 < 24000 ? sample : 0);
  const coded = await encode(bursts, { bitrate: 96000 });
  const network = (sent) => sent >= 2540 ? Math.max(sent, 2640) : sent;
  const { output, at } = await call(arrivals(network, 300), { packet: (i) => coded[i] });
  assert(at(2990).stretched > 60);
  assert.equal(at(3500).stretched, at(3000).stretched);
  assert(Math.abs(sounding(output.subarray(2900 * 48, 3900 * 48)).length / 48 - 500) < 3);
});

Deno.test("a pause of the sender's is neither loss nor concealment, and keeps its length", async () => {
  const list = arrivals(clean, 100).map(({ index }) => ({
    index,
    time: index * 20 + (index < 50 ? 0 : 3000),
  }));
  const position = (i) => ({ sequence: i, timestamp: list[i].time * 48 });
  const { output, stats, at } = await call(list, { position });
  assert.deepEqual([stats.lost, stats.concealed], [0, 0]);
  assert.equal(rms(output, 1300 * 48, 4000 * 48), 0);
  assert(Math.abs(at(4500).delay - at(900).delay) < 1);
});

Deno.test("a sender with DTX is played with nothing concealed", async () => {
  const spurts = tone(HERTZ, 12_000).map((sample, i) => i % 144_000 < 48_000 ? sample : 0);
  const coded = await encode(spurts, { application: "voip", bitrate: 24000, dtx: true });
  const sent = arrivals(clean, 600).filter(({ index }) => coded[index].length > 2);
  const position = (i) => ({
    sequence: sent.findIndex(({ index }) => index === i),
    timestamp: i * 960,
  });
  const { stats, output } = await call(sent, { position, packet: (i) => coded[i] });
  assert(sent.length < 400);
  assert.deepEqual([stats.lost, stats.concealed], [0, 0]);
  const onset = output.subarray(8500 * 48).findIndex((sample) => Math.abs(sample) > 0.05) / 48;
  assert(Math.abs(onset - (500 + 6.5 + stats.targetDelay)) < 4, `${onset}`);
});

Deno.test("with no numbers, a pause does not raise the delay", async () => {
  const network = (sent) => sent + Math.floor(sent / 1000) * 700;
  const { history, stats } = await call(arrivals(network, 500), { position: () => undefined });
  assert(history.every(({ targetDelay }) => targetDelay < 15));
  assert.equal(stats.dropped, 0);
});

Deno.test("frame lengths may change from packet to packet", async () => {
  const list = [];
  const all = [];
  let time = 0;
  for (const frameDuration of [20, 2.5, 60, 10, 120, 5]) {
    for (const packet of await encode(tone(HERTZ, 600), { frameDuration })) {
      list.push({ index: all.push(packet) - 1, time });
      time += frameDuration;
    }
  }
  const position = (i) => ({ sequence: i, timestamp: list[i].time * 48 });
  const { stats, output } = await call(list, { position, packet: (i) => all[i] });
  assert.deepEqual([stats.received, stats.lost, stats.ignored, stats.concealed], [
    all.length,
    0,
    0,
    0,
  ]);
  assert(Math.abs(sounding(output).length / 48 - 3600) < 150);
});

for (
  const [name, wild] of Object.entries({
    "timestamp hours ahead": (i) => ({ sequence: i, timestamp: i * 960 + 1e9 }),
    "timestamp a second ahead": (i) => ({ sequence: i, timestamp: i * 960 + 48000 }),
    "timestamp hours behind": (i) => ({ sequence: i, timestamp: i * 960 - 1e9 }),
    "sequence number far ahead": (i) => ({ sequence: i + 20000, timestamp: i * 960 }),
    "sequence number a little ahead": (i) => ({ sequence: i + 5, timestamp: i * 960 }),
    "jump in both": (i) => ({ sequence: i + 500, timestamp: (i + 500) * 960 }),
    "pair that is wild": (i) => ({ sequence: i + 40000, timestamp: i * 960 + 3e9 }),
  })
) {
  for (const lasting of [false, true]) {
    Deno.test(`a ${name}, ${lasting ? "from then on" : "once"}, costs two packets at most`, async () => {
      const position = (i) => (lasting ? i >= 100 : i === 100) ? wild(i) : numbered(i);
      const { stats, at, output } = await call(arrivals(clean, 250), { position });
      assert(stats.concealed <= 40 && stats.lost <= 5, JSON.stringify(stats));
      assert(rms(output, 2100 * 48, 2200 * 48) > 0.15);
      assert(at(4900).delay < 20);
    });
  }
}

Deno.test("a sender that restarts with the very same numbers is heard again", async () => {
  const list = [...arrivals(clean, 100), ...arrivals((sent) => sent + 3000, 100)];
  const { output } = await call(list);
  assert(rms(output, 3060 * 48, 3160 * 48) > 0.15);
});

Deno.test("packets that are not Opus are counted and ignored", async () => {
  const bad = [new Uint8Array(0), Uint8Array.of(3), Uint8Array.of(3, 0), new Uint8Array(9000)];
  const list = [...bad.map((_, i) => ({ index: -1 - i, time: 0 })), ...arrivals(clean, 50)];
  const { stats, output } = await call(list, { packet: (i) => bad[-1 - i] ?? packets[i] });
  assert.equal(stats.ignored, 4);
  assertContains(output, await decode(packets.slice(0, 50)));
});

for (const period of [1, 2.5, 128 / 48, 20, 100]) {
  Deno.test(`pulls of ${period.toFixed(1)} ms get unbroken sound`, async () => {
    const list = arrivals((sent) => sent + 7.3, 300);
    const { stats, at } = await call(list, { period });
    assert.equal(stats.concealed, at(1500).concealed);
    assert(at(5000).delay < period + 10);
  });
}

for (const sampleRate of [8000, 12000, 16000, 24000]) {
  Deno.test(`${sampleRate} Hz stereo output rides out jitter and loss`, async () => {
    const random = seeded(3);
    const list = arrivals(lossy(jittery(random, 10), random, 0.02), 500);
    const { output, stats } = await call(list, { format: { sampleRate, channels: 2 } });
    const left = output.filter((_, i) => i % 2 === 0).subarray(2 * sampleRate, 9 * sampleRate);
    assert(Math.abs(pitch(left) * sampleRate / 48000 - HERTZ) < 2);
    assert(stats.stretched > 0 && stats.concealed < 500);
  });
}

Deno.test("a device that stalls, or pulls in bursts, leaves no lasting delay or dropouts", async () => {
  using decoder = await OpusDecoder.create({ format: MONO });
  const buffer = new JitterBuffer(decoder);
  const output = new Float32Array(240);
  let before;
  drive(arrivals((sent) => sent + 3, 600), 15, 11_000, ({ index, time }) => {
    buffer.push(looped(index), time, numbered(index));
  }, (now) => {
    if (now < 3000 || now > 3300) { for (let i = 0; i < 3; i++) buffer.pull(output, now); }
    if (now <= 1500) before = buffer.stats;
  });
  assert.equal(buffer.stats.concealed, before.concealed);
  assert(buffer.stats.delay < 15);
});

testWithData("at 10 % loss, FEC is closer to the original than concealment alone", async () => {
  const speech = readSpeech(dataPath("wav/hraban-speech.wav"));
  const settings = { application: "voip", bitrate: 32000 };
  const list = arrivals(lossy(clean, seeded(4), 0.1), 540);
  const errors = [];
  for (const fec of [true, false]) {
    const coded = await encode(speech, { ...settings, fec });
    const { output, stats, history } = await call(list, { packet: (i) => coded[i] });
    assert.equal(stats.rebuilt > 20, fec);
    let error = 0;
    for (let at = 1000; at < 10_500; at += 10) {
      // Each 10 ms is compared by level with the original, at the delay that it was played with.
      const from = Math.round((at - history[at / 10].delay) * 48) - 312;
      error += (rms(output, at * 48, at * 48 + 480) - rms(speech, from, from + 480)) ** 2;
    }
    errors.push(error);
  }
  assert(errors[0] < 0.7 * errors[1], `${errors}`);
});

testWithData(
  "under loss, the buffer learns to wait for FEC and then conceals nothing",
  async () => {
    const speech = readSpeech(dataPath("wav/hraban-speech.wav")).subarray(0, 8000 * 48);
    const coded = await encode(speech, { application: "voip", bitrate: 32000, fec: true });
    const isLost = (index) => index % 10 === 5 && packetHasFec(coded[index + 1]);
    const list = arrivals(clean, 400).filter(({ index }) => !isLost(index));
    const { stats, at } = await call(list, { packet: (i) => coded[i] });
    const settled = at(3000);
    assert(stats.lost - settled.lost > 10);
    assert.equal(stats.rebuilt - settled.rebuilt, stats.lost - settled.lost);
    assert.equal(stats.concealed, settled.concealed);
    assert(at(7900).targetDelay > 30, "a pull and a packet");
  },
);

Deno.test("wrong arguments are refused with the reason", async () => {
  using decoder = await OpusDecoder.create({ format: { ...MONO, channels: 2 } });
  using integers = await OpusDecoder.create({ format: { ...MONO, sampleFormat: "s16" } });
  const code = "invalid-option";
  assert.throws(() => new JitterBuffer(integers), { code, message: /f32/ });
  for (const position of [{ sequence: NaN }, { sequence: 1n }, { timestamp: null }, null]) {
    assert.throws(() => new JitterBuffer(decoder).push(Uint8Array.of(0xf8), 0, position), { code });
  }
  assert.throws(() => new JitterBuffer({}), { code, message: /OpusDecoder/ });
  assert.throws(() => new JitterBuffer(decoder, { latency: 0 }), { code, message: /latency/ });
  assert.throws(() => new JitterBuffer(decoder, { maxDelay: 1 }), { code, message: /maxDelay/ });
  const buffer = new JitterBuffer(decoder);
  assert.throws(() => buffer.pull(new Float32Array(3)), { code, message: /whole/ });
  assert.throws(() => buffer.pull(480), { code, message: /Float32Array/ });
  assert.throws(() => buffer.push(packets[0]), { code, message: /arrivalTime/ });
  assert.throws(() => buffer.push("packet", 0), { code, message: /Uint8Array/ });
  assert.throws(() => buffer.push(packets[0], 0, 7), { code, message: /position/ });
});

Deno.test("packets that have waited far beyond latency for an output are dropped", async () => {
  using decoder = await OpusDecoder.create({ format: MONO });
  const buffer = new JitterBuffer(decoder, { latency: 200 });
  const output = new Float32Array(480);
  for (let index = 0; index < 5; index++) buffer.push(packets[index], index * 20, numbered(index));
  buffer.pull(output, 1000);
  assert.deepEqual([buffer.stats.dropped, buffer.buffered], [5, 0]);
});

Deno.test("minDelay is the delay on a clean network, and leaves the sound as it is", async () => {
  const { output, at } = await call(arrivals(clean, 100), { minDelay: 150 });
  assertContains(output, await decode(packets.slice(0, 100)));
  assert(Math.abs(output.findIndex((sample) => sample !== 0) / 48 - 150) < 7);
  assert(Math.abs(at(1500).delay - 150) < 0.1);
});

Deno.test("minDelay is refused below zero and above latency", async () => {
  using decoder = await OpusDecoder.create({ format: MONO });
  const code = "invalid-option";
  for (const minDelay of [-1, NaN, "100", 5001]) {
    assert.throws(() => new JitterBuffer(decoder, { minDelay }), { code, message: /minDelay/ });
  }
  assert.throws(() => new JitterBuffer(decoder, { minDelay: 501 }), { code, message: /latency/ });
  assert.doesNotThrow(() => new JitterBuffer(decoder, { minDelay: 800, latency: 800 }));
});

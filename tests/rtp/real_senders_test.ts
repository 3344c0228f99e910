import assert from "node:assert/strict";
import { loadOpus } from "../../src/codec/opus/backend.ts";
import { decodeFormat } from "../../src/jitter/decode_format.ts";
import { RtpRecorder } from "../../src/rtp/record/rtp_recorder.ts";
import { exponential, inOrder, jittery, seeded, stalling } from "../jitter/networks.ts";
import { encode, tone } from "../jitter/simulation.ts";
import { byTime, rtp, stream } from "../live/signals.ts";
import { mix, record } from "./receivers.ts";

/** Everything is decoded at 8 kHz, which is quick. */
const NARROW = { sampleRate: 8000 };
const packets = await encode(tone(250, 4000), { application: "low-delay", bitrate: 16000 });
/** When each word starts and ends. */
const WORDS = [[0, 1000], [1400, 1700], [1820, 2600], [4600, 4800], [5000, 6000]];

/** `stamp` gets a packet's sending time, the sound before it, and its number. */
function speak(stamp, { words = WORDS, network = (sent) => sent } = {}) {
  const times = words.flatMap(([from, to]) =>
    Array.from({ length: (to - from) / 20 }, (_, i) => from + 20 * i)
  );
  return byTime(times.map((sent, i) => ({
    time: network(sent),
    datagram: rtp(packets[i % 200], { sequence: i, timestamp: stamp(sent, 20 * i, i) }),
  })));
}
const honest = (sent) => 48 * sent;
const frozen = (_sent, sound) => 48 * sound;
const endOf = (list) => 20 * Math.ceil(list.at(-1).time / 20) + 100;

function wordsIn(samples) {
  const words = [];
  samples.forEach((sample, i) => {
    if (Math.abs(sample) < 0.1) return;
    if (i / 8 - (words.at(-1)?.[1] ?? -Infinity) > 15) words.push([i / 8, i / 8]);
    else words.at(-1)[1] = i / 8;
  });
  return words;
}

function assertWords(samples, expected, within) {
  const words = wordsIn(samples);
  const isNear = (word, i) => [0, 1].every((at) => Math.abs(word[at] - expected[i][at]) <= within);
  assert(words.length === expected.length && words.every(isNear), JSON.stringify(words));
}

const LIARS = {
  "stand still through pauses": frozen,
  "leap by hours in a word": (sent) => 48 * sent + (sent >= 500 ? 1e9 : 0),
  "leap back in a pause": (sent) => 48 * sent - (sent >= 4000 ? 1e9 : 0),
  "run on too far in a pause": (sent) => 48 * (sent + (sent >= 4000 ? 150 : 0)),
  "fall short in a pause": (sent) => 48 * (sent - (sent >= 4000 ? 700 : 0)),
  "jump 40 ms ahead in every word": (sent) => 48 * (sent + 40 * Math.floor((sent + 500) / 1000)),
  "jump 60 ms back": (sent) => 48 * (sent - (sent >= 500 ? 60 : 0)),
  "start from 0 with each word": (sent) => 48 * (sent - WORDS.findLast(([at]) => at <= sent)[0]),
  "stand still, and later catch up": (sent, sound) => 48 * (sent < 5400 ? sound : sent),
  "count milliseconds": (sent) => sent,
  "count at 8 kHz": (sent) => 8 * sent,
  "count at 16 kHz, and stand still": (_sent, sound) => 16 * sound,
  "count at 44.1 kHz": (sent) => Math.round(44.1 * sent),
  "count at 96 kHz": (sent) => 96 * sent,
};

/** Live sound is concealed for a while after a word, which may count as another. */
const honestlyHeard = wordsIn((await mix(speak(honest), 6100, NARROW)).output);

for (const [name, stamp] of Object.entries(LIARS)) {
  Deno.test(`the arrival time wins over timestamps that ${name}`, async () => {
    const list = speak(stamp);
    const recorded = await record(list, 6100, NARROW);
    assertWords(recorded.output, WORDS, 12);
    const played = await mix(list, 6100, NARROW);
    for (const { stats } of [recorded, played]) {
      const { received, lost, dropped, concealed, retimed } = stats;
      assert.deepEqual([received, lost, dropped, concealed], [list.length, 0, 0, 0]);
      assert(retimed > 0);
    }
    assert(played.stats.delay < 30, `${played.stats.delay} ms of delay`);
    const heard = wordsIn(played.output).map(([start]) => start);
    assert(heard.length <= honestlyHeard.length, `words begin at ${heard}`);
    for (const start of [4600, 5000]) assert(heard.some((at) => at > start && at < start + 35));
  });
}

Deno.test("timestamps that never move cost a sender its first packet at most", async () => {
  const { output, stats } = await record(speak(() => 0), 6100, NARROW);
  assertWords(output, WORDS, 32);
  assert.equal(stats.ignored, 1);
});

Deno.test("pauses that the timestamps leave out are found through jitter and stalls", async () => {
  for (let seed = 0; seed < 4; seed++) {
    const random = seeded(seed);
    const network = stalling(jittery(random, 10), () => 700, () => 60 * random());
    const { output } = await record(speak(frozen, { network }), 6300, NARROW);
    assertWords(output, WORDS, 60);
  }
});

Deno.test("a stall at the end of a word is not taken for part of the pause after it", async () => {
  const stalls = [[200, 400], [960, 1100]];
  const network = (sent) => stalls.find(([from, to]) => sent >= from && sent < to)?.[1] ?? sent;
  assertWords((await record(speak(frozen, { network }), 6100, NARROW)).output, WORDS, 12);
});

Deno.test("pauses too short to notice do not add up", async () => {
  const words = Array.from({ length: 12 }, (_, i) => [440 * i, 440 * i + 400]);
  const { output } = await record(speak(frozen, { words }), 5300, NARROW);
  assert(Math.abs(output.length / 8 - 5240) <= 80, `${output.length / 8} ms`);
});

Deno.test("sentences that each come in a burst stay within 500 ms of the clock", async () => {
  const words = [[0, 2000], [3000, 5000], [6000, 8000]];
  const network = (sent) => sent - sent % 3000 * 0.99;
  const { output } = await record(speak(frozen, { words, network }), 6200, NARROW);
  assertWords(output, words, 530);
});

const ORDINARY = {
  "heavy jitter": (random) => inOrder(jittery(random, 40)),
  "packets that are 300 ms late": (random) => (sent) =>
    sent + (sent % 200 === 100 && random() < 0.3 ? 300 : 0),
  "clumps": () => (sent) => 400 * Math.ceil((sent + 1) / 400),
  "stalls": (random) => stalling((sent) => sent, () => exponential(random, 800), () => 400),
  "a stall that drains slowly": () => (sent) =>
    sent < 200 ? sent : Math.max(sent, 400 + (sent - 200) * 0.85),
  "a queue that fills": (random) =>
    inOrder((sent) => sent + sent % 5000 / 20 + exponential(random, 3)),
  "a sender at 1.2 times real time": () => (sent) => sent / 1.2,
  "a sender at 4 times real time": () => (sent) => sent / 4,
};

for (const [name, make] of Object.entries(ORDINARY)) {
  Deno.test(`true timestamps are kept in spite of ${name}`, async () => {
    const list = speak(honest, { network: make(seeded(1)) });
    const { output, stats } = await record(list, endOf(list), NARROW);
    assertWords(output, WORDS, 12);
    assert.equal(stats.retimed, 0);
  });
}

const keepAlive = (sequence) => rtp(new Uint8Array(0), { sequence, payloadType: 20 });

for (const hold of [7000, 30_000]) {
  for (const stamp of [honest, frozen]) {
    for (const keptAlive of [false, true]) {
      const how = `${stamp.name} timestamps${keptAlive ? " and keep-alives" : ""}`;
      Deno.test(`a hold of ${hold / 1000} s with ${how} keeps a recording in step`, async () => {
        const count = keptAlive ? hold / 20 : 0;
        const others = Array.from({ length: count }, (_, i) => ({
          time: 1000 + 20 * i,
          datagram: keepAlive(50 + i),
        }));
        const start = 1000 + hold;
        const after = { start, sequence: 50 + count, timestamp: stamp(start, 1000) };
        const word = packets.slice(0, 50);
        const list = [...stream(word), ...others, ...stream(word, after)];
        const { output, stats } = await record(list, start + 1100, NARROW);
        assertWords(output, [[0, 1000], [start, start + 1000]], 25);
        assert.deepEqual([stats.lost, stats.concealed], [0, 0]);
      });
    }
  }
}

const padding = (sequence) => rtp(Uint8Array.of(0, 0, 3), { sequence }).with(0, 0xa0);
const OTHERS = {
  "key presses": (sequence) => rtp(Uint8Array.of(5, 10, 0, 160), { sequence, payloadType: 101 }),
  "comfort noise": (sequence) => rtp(Uint8Array.of(70), { sequence, payloadType: 13 }),
  "padding": padding,
  "keep-alives": keepAlive,
  "another stream": (sequence) => rtp(new Uint8Array(90).fill(3), { sequence, payloadType: 120 }),
};

for (const [name, other] of Object.entries(OTHERS)) {
  Deno.test(`${name} between all packets of audio, and overtaking them, is no loss`, async () => {
    const list = packets.slice(0, 100).flatMap((packet, i) => [
      { time: 20 * i, datagram: rtp(packet, { sequence: 2 * i, timestamp: 960 * i }) },
      { time: 20 * i + (i % 10 === 9 ? -1 : 1), datagram: other(2 * i + 1) },
    ]);
    const recorded = await record(list, 2010, NARROW);
    assert.equal(recorded.before.length, 2000 * 8, "nothing is waited for");
    for (const { stats } of [recorded, await mix(byTime(list), 2100, NARROW)]) {
      const { received, lost, concealed, retimed } = stats;
      assert.deepEqual([received, lost, concealed, retimed], [100, 0, 0, 0]);
    }
  });
}

Deno.test("a real loss beside packets without audio is counted, and keeps its time", async () => {
  const list = packets.slice(0, 100).flatMap((packet, i) => [
    { time: 20 * i, datagram: rtp(packet, { sequence: 2 * i, timestamp: 960 * i }) },
    { time: 20 * i + 1, datagram: padding(2 * i + 1) },
  ]).filter((_, i) => i !== 100);
  const { output, stats } = await record(list, 2100, NARROW);
  assert.deepEqual([stats.lost, stats.concealed, output.length], [1, 20, 2000 * 8]);
});

const other = await encode(tone(400, 2000), { application: "low-delay", bitrate: 16000 });
for (
  const [name, [again, sequence, cost]] of Object.entries({
    "the same numbers and new sound": [other, 500, 1],
    "the same numbers and the same sound": [packets.slice(0, 100), 500, 2],
    "numbers from before its first": [other, 0, 1],
  })
) {
  Deno.test(`a sender that restarts at once with ${name} is heard again at once`, async () => {
    const first = stream(packets.slice(0, 100), { sequence: 500 });
    const list = [...first, ...stream(again, { start: 2000, sequence })];
    const { output, stats } = await record(list, 4100, NARROW);
    assert.deepEqual([stats.received, stats.lost, stats.retimed], [200 - cost, 0, 1]);
    assert.equal(output.length, 4000 * 8);
  });
}

Deno.test("old packets that come again in a burst, during a pause, are no restart", async () => {
  const list = stream(packets.slice(0, 100));
  const copies = list.slice(0, 20).map(({ datagram }) => ({ datagram, time: 2100 }));
  const { stats } = await record([...list, ...copies], 2200, NARROW);
  assert.deepEqual([stats.received, stats.duplicate], [100, 20]);
});

async function recorderOf(ended) {
  const sink = (ssrc) => ({ write() {}, end: () => ended.push(ssrc) });
  return new RtpRecorder(await loadOpus(), decodeFormat(NARROW), {}, sink);
}

Deno.test("a reception report counts as RFC 3550 does, across a wrap", async () => {
  const recorder = await recorderOf([]);
  for (let i = 0; i < 200; i++) {
    const header = { sequence: 65500 + i, timestamp: 160 * i, payloadType: 0 };
    if (i % 50 !== 25) recorder.push(rtp(new Uint8Array(160), header), 20 * i + i % 2 * 5);
  }
  recorder.push(keepAlive(65700), 4000);
  // Each packet is 5 ms off from the one before it, which is 40 counts at 8 kHz.
  const [{ jitter, ...counts }] = recorder.reception();
  const expected = { ssrc: 1, payloadType: 0, highestSequence: 65700, expected: 201, lost: 4 };
  assert.deepEqual(counts, expected);
  assert(jitter >= 38 && jitter <= 40);
  recorder.finish(4000);
});

Deno.test("a goodbye ends a sender after a second, and reports keep a silent one", async () => {
  const ended = [];
  const recorder = await recorderOf(ended);
  const word = packets.slice(0, 5);
  for (const { datagram, time } of byTime(stream(word), stream(word, { ssrc: 2 }))) {
    recorder.push(datagram, time);
  }
  recorder.leave(1, 100);
  recorder.advance(1000);
  assert.deepEqual(ended, []);
  recorder.advance(1100);
  assert.deepEqual([ended, recorder.hears(1)], [[1], false]);
  recorder.keepAlive(2, 9000);
  recorder.advance(15_000);
  assert(recorder.hears(2));
  recorder.advance(19_100);
  assert.deepEqual(ended, [1, 2]);
});

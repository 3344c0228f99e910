import assert from "node:assert/strict";
import { decodeFormat } from "../../src/jitter/decode_format.ts";
import { RtpMixer } from "../../src/live/mod.ts";
import { RtpRecorder } from "../../src/rtp/record/rtp_recorder.ts";
import { loadOpus } from "../../src/codec/opus/backend.ts";
import { seeded } from "../jitter/networks.ts";
import { amplitude, byTime, rtp, stream } from "../live/signals.ts";
import { drive, encode, tone } from "../jitter/simulation.ts";

const RUNS = Number(Deno.env.get("FUZZ_RUNS") ?? 30);
const KINDS = [
  { frameDuration: 20, application: "voip", bitrate: 24000, fec: true },
  { frameDuration: 2.5 },
  { frameDuration: 10 },
  { frameDuration: 120 },
];
const opus = await Promise.all(KINDS.map((kind) => encode(tone(300, 1200), kind)));
const g711 = (length) => Array(1200 * 8 / length).fill(new Uint8Array(length).map((_, i) => 7 * i));
/** Reports of a key that changes every 100 ms. */
const keys = Array.from(
  { length: 60 },
  (_, i) => Uint8Array.of(i / 5, i % 5 > 2 ? 0x8a : 0x0a, i % 5, 160),
);
/** Each is packets, their payload type, their length, and the counts in a millisecond. */
const SOURCES = [
  ...opus.map((packets, i) => [packets, 111, KINDS[i].frameDuration, 48]),
  [g711(160), 0, 20, 8],
  [g711(75), 8, 75 / 8, 8],
];
const good = await encode(tone(1000, 3000));

function mutated(random) {
  const below = (limit) => Math.floor(random() * limit);
  const [packets, audioType, frameDuration, perMs] = SOURCES[below(SOURCES.length)];
  const keyShare = random() ** 2;
  const [sequence, timestamp, share] = [below(2 ** 16), below(2 ** 32), random() ** 2];
  return packets.flatMap((packet, i) => {
    let time = i * frameDuration;
    const key = random() < keyShare ? keys[Math.floor(time / 20)] : undefined;
    let datagram = rtp(key ?? packet, {
      payloadType: key ? 101 : audioType,
      sequence: sequence + i,
      timestamp: timestamp + (key ? time - time % 100 : time) * perMs,
    });
    const mutations = [
      () => datagram[below(12)] ^= 1 << below(8),
      () => datagram[1] = [0, 8, 13, 101, 111][below(5)],
      () => datagram[2 + below(6)] = below(256),
      () => datagram[12 + below(2)] = below(256),
      () => datagram[below(datagram.length)] = below(256),
      () => datagram = datagram.slice(0, below(datagram.length)),
      () => datagram = Uint8Array.of(...datagram, ...new Uint8Array(below(3000))),
      () => time = below(1500),
    ];
    while (random() < share * 0.8) mutations[below(mutations.length)]();
    return Array(random() < share / 2 ? below(3) : 1).fill({ time, datagram });
  });
}

Deno.test("mutated RTP gives finite sound of bounded length, and the stream recovers", async () => {
  const backend = await loadOpus();
  let presses = 0;
  const onKeyPress = ({ key, duration }) => {
    assert(/^[\d*#A-D]$/.test(key) && duration >= 0 && duration < 60_000, `${key}: ${duration}`);
    presses++;
  };
  for (let seed = 0; seed < RUNS; seed++) {
    const random = seeded(seed);
    const pick = (list) => list[Math.floor(random() * list.length)];
    const list = byTime(mutated(random), mutated(random), stream(good, { start: 2000 }));
    const options = { sampleRate: pick([8000, 12000, 48000]), channels: pick([1, 2]) };
    const period = pick([1, 2.5, 10, 40]);
    const perMs = options.sampleRate / 1000 * options.channels;
    using mixer = await RtpMixer.create({ ...options, onKeyPress, latency: pick([1, 40, 500]) });
    let recorded = 0;
    const recorder = new RtpRecorder(backend, decodeFormat(options), { onKeyPress }, {
      write(samples) {
        recorded += samples.length / perMs;
        assert(samples.every((sample) => Math.abs(sample) <= 1), `seed ${seed}`);
      },
      end() {},
    });
    const output = new Float32Array(5000 * perMs);
    drive(list, period, 5000, ({ datagram, time }) => {
      mixer.push(datagram, time);
      recorder.push(datagram, time);
    }, (now) => {
      mixer.pull(output.subarray(now * perMs, (now + period) * perMs), seed % 2 ? now : undefined);
      recorder.advance(now);
    });
    recorder.finish(5000);

    const { speakers: _, ...stats } = mixer.stats;
    assert(output.every((sample) => Math.abs(sample) <= 1), `seed ${seed}`);
    assert(Object.values(stats).every(Number.isFinite) && stats.lost >= 0, `seed ${seed}`);
    // A mutated packet may really hold 120 ms of Opus or 400 ms of G.711, and none is dropped.
    assert(recorded < 20_000, `seed ${seed} recorded ${recorded} ms`);
    const end = output.subarray(4800 * perMs, 4810 * perMs);
    assert(amplitude(end, 1000 * 48 / perMs) > 0.1, `seed ${seed} did not recover`);
  }
  assert(presses > RUNS);
});

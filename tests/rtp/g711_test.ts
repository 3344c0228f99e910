import assert from "node:assert/strict";
import { G711Packetizer } from "../../src/codec/g711/packetizer.ts";
import { RtpMixer } from "../../src/live/mod.ts";
import { inOrder, jittery, seeded } from "../jitter/networks.ts";
import { encode, MONO, tone } from "../jitter/simulation.ts";
import { amplitude, assertSameSamples, byTime, rms, rtp, worstClick } from "../live/signals.ts";
import { succeed } from "../support/process.ts";
import { concat } from "../support/streams.ts";
import { mix, record } from "./receivers.ts";

const HERTZ = 170;
const TYPES = { pcmu: 0, pcma: 8 };

function packetize(codec, pcm, format = MONO) {
  const packets = [];
  const packetizer = new G711Packetizer(codec, format);
  const keep = (packet) => packets.push(packet.slice());
  const bytes = new Uint8Array(pcm.buffer);
  for (let at = 0; at < bytes.length; at += 9001) packetizer.push(bytes.slice(at, at + 9001), keep);
  return { packets, error: packetizer.finish(keep) };
}

/** Packets of any lengths, each sent when its sound starts. */
function sent(packets, payloadType, perMs = 8) {
  let time = 0;
  return packets.map((packet, sequence) => {
    const datagram = rtp(packet, { payloadType, sequence, timestamp: time * perMs });
    return { time: (time += packet.length / 8) - packet.length / 8, datagram };
  });
}

const pcmu = packetize("pcmu", tone(HERTZ, 2000)).packets;

for (const [codec, law] of [["pcmu", "mulaw"], ["pcma", "alaw"]]) {
  Deno.test(`at 8 kHz, a recording of ${codec} is what ffmpeg decodes, for every code`, async () => {
    const codes = Uint8Array.from({ length: 256 }, (_, i) => i);
    const input = `data:audio/basic;base64,${btoa(String.fromCharCode(...codes))}`;
    const args = ["-nostdin", "-f", law, "-ar", "8000", "-i", input, "-f", "f32le", "-"];
    const { stdout } = await succeed("ffmpeg", args);
    const list = sent([codes.slice(0, 128), codes.slice(128)], TYPES[codec]);
    const { output } = await record(list, 100, { sampleRate: 8000 });
    assertSameSamples(output, new Float32Array(stdout.buffer));
  });
}

Deno.test("the packetizer takes any format, pads the last packet, and tells of half a frame", () => {
  const stereo = { sampleRate: 44100, channels: 2, sampleFormat: "s16" };
  const { packets, error } = packetize("pcma", new Uint8Array(4 * 4500 + 1), stereo);
  assert.deepEqual(packets, Array(6).fill(new Uint8Array(160).fill(0xd5)));
  assert.equal(error.code, "truncated");
  assert.throws(() => new G711Packetizer("pcmu", MONO, 7), { code: "invalid-option" });
});

for (const sampleRate of [12000, 48000]) {
  Deno.test(`G.711 packets of odd lengths give unbroken sound at ${sampleRate} Hz`, async () => {
    const bytes = concat(pcmu);
    const packets = [];
    for (let at = 0, i = 0; at < bytes.length; at += packets.at(-1).length) {
      packets.push(bytes.slice(at, at + [161, 1, 333, 1024, 80][i++ % 5]));
    }
    const { output, stats } = await record(sent(packets, 0), 2100, { sampleRate });
    assert(Math.abs(output.length - 2 * sampleRate) <= 1);
    const hertz = HERTZ * 48000 / sampleRate;
    assert(worstClick(output.subarray(sampleRate / 10), hertz) < 0.025);
    assert.deepEqual([stats.concealed, stats.retimed], [0, 0]);
  });
}

Deno.test("G.711 is played through jitter at its level, on both channels", async () => {
  const network = inOrder(jittery(seeded(1), 5));
  const list = sent(pcmu, 0).map((item) => ({ ...item, time: network(item.time) }));
  const { output, stats } = await mix(list, 2000, { channels: 2 });
  for (const channel of [0, 1]) {
    const level = rms(output.filter((_, i) => i % 2 === channel), 1000 * 48, 1900 * 48);
    assert(Math.abs(level - 0.3 / Math.SQRT2) < 0.01);
  }
  assert(stats.delay < 60 && stats.concealed < 40);
});

Deno.test("a lost G.711 packet is concealed in phase, and a long gap fades to silence", async () => {
  const whole = (await record(sent(pcmu, 0), 2100)).output;
  const list = sent(pcmu, 0).filter((_, i) => i !== 25 && (i < 50 || i >= 65));
  const { output, stats } = await record(list, 2100);
  const error = output.map((sample, i) => sample - whole[i]);
  assert(rms(error, 500 * 48, 540 * 48) < 0.1 * rms(whole));
  assert.equal(rms(output, 1080 * 48, 1300 * 48), 0);
  assert(worstClick(output.subarray(100 * 48, 1290 * 48), HERTZ) < 0.005);
  assert.deepEqual([stats.lost, stats.concealed, output.length], [16, 320, whole.length]);
});

Deno.test("G.711 whose timestamps count at 48 kHz keeps its pace", async () => {
  const { output, stats } = await record(sent(pcmu, 0, 48), 2100);
  assertSameSamples(output, (await record(sent(pcmu, 0), 2100)).output);
  assert(stats.retimed > 90);
});

Deno.test("a sender may switch between G.711 and Opus with no gap", async () => {
  const opus = await encode(tone(700, 500));
  const pcma = packetize("pcma", tone(400, 500)).packets;
  const parts = [[pcmu.slice(0, 25), 0, HERTZ], [opus, 111, 700], [pcma, 8, 400], [opus, 111, 700]];
  let timestamp = 0;
  const list = parts.flatMap(([packets, payloadType], part) =>
    packets.map((packet, i) => {
      const datagram = rtp(packet, { payloadType, sequence: 25 * part + i, timestamp });
      timestamp += payloadType === 111 ? 960 : 160;
      return { time: 500 * part + 20 * i, datagram };
    })
  );
  const recorded = await record(list, 2100);
  assert.deepEqual([recorded.output.length, recorded.stats.concealed], [2000 * 48, 0]);
  for (const { output, stats } of [recorded, await mix(byTime(list), 2100)]) {
    assert.deepEqual([stats.received, stats.lost, stats.ignored, stats.retimed], [100, 0, 0, 0]);
    parts.forEach(([, , hertz], part) => {
      const from = (500 * part + 300) * 48;
      assert(amplitude(output.subarray(from, from + 4800), hertz) > 0.25);
    });
  }
});

Deno.test("payloadType takes 0 and 8, and shuts out the other", async () => {
  const list = sent(pcmu.slice(0, 10), 0);
  assert.equal((await mix(list, 200, { payloadType: 0 })).stats.received, 10);
  assert.equal((await mix(list, 200, { payloadType: 8 })).stats.ignored, 10);
  for (const payloadType of [9, 128, 96.5, "0"]) {
    await assert.rejects(RtpMixer.create({ payloadType }), { code: "invalid-option" });
  }
});

Deno.test("minDelay reaches each sender's buffer", async () => {
  const { stats } = await mix(sent(pcmu, 0), 1000, { minDelay: 120 });
  assert(Math.abs(stats.delay - 120) < 5);
});

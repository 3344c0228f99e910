import assert from "node:assert/strict";
import { RtpMixer } from "../../src/live/mod.ts";
import { seeded } from "../jitter/networks.ts";
import { byTime, rms, rtp } from "../live/signals.ts";
import { mix, record } from "./receivers.ts";

const OPUS = { payload: Uint8Array.of(0xf8, 0xff, 0xfe), payloadType: 111, perMs: 48 };
const PCMU = { payload: new Uint8Array(160).fill(0xff), payloadType: 0, perMs: 8 };

/** One press as RFC 4733, section 2.5.1 has it: a report each 20 ms, and the last three times. */
function press(event, start, duration, { perMs = 8, timestamp = start * perMs } = {}) {
  return Array.from({ length: duration / 20 + 2 }, (_, i) => {
    const held = Math.min(20 * (i + 1), duration);
    const before = Math.floor((held * perMs - 1) / 0xffff) * 0xffff;
    const counts = held * perMs - before;
    const payload = Uint8Array.of(event, held === duration ? 0x8a : 0x0a, counts >> 8, counts);
    const payloadType = i === 0 ? 0x80 | 101 : 101;
    return { time: start + 20 * (i + 1), payload, payloadType, timestamp: timestamp + before };
  });
}

/** Numbers the reports, among 3 s of silent `audio` if that is given. */
function call(reports, audio) {
  const sound = Array.from({ length: audio ? 150 : 0 }, (_, i) => ({
    ...audio,
    time: 20 * i,
    timestamp: 20 * i * audio.perMs,
  }));
  return byTime(sound, ...reports).map(({ time, payload, ...header }, i) => ({
    time,
    payload,
    datagram: rtp(payload, { ...header, sequence: 65500 + i }),
  }));
}

/** The presses that playing tells of, which a recording must tell of too. */
async function keysOf(list) {
  const [played, recorded] = [[], []];
  const { output } = await mix(byTime(list), 4000, {
    sampleRate: 8000,
    onKeyPress: (key) => played.push(key),
  });
  await record(list, 4000, { sampleRate: 8000, onKeyPress: (key) => recorded.push(key) });
  assert.deepEqual(recorded, played);
  assert(rms(output) < 1e-6);
  return played;
}

const spelt = async (list) => (await keysOf(list)).map(({ key }) => key).join("");
const isReport = ({ payload }) => payload.length === 4;

for (const [name, audio] of Object.entries({ "Opus": OPUS, "G.711": PCMU, "no audio": null })) {
  Deno.test(`each of the 16 keys is told once, beside ${name}`, async () => {
    const reports = Array.from({ length: 16 }, (_, i) => press(i, 100 + 160 * i, 80, audio ?? {}));
    const expected = [..."0123456789*#ABCD"].map((key) => ({ key, duration: 80, ssrc: 1 }));
    assert.deepEqual(await keysOf(call(reports, audio)), expected);
  });
}

Deno.test("a key's duration is right where it counts at 8 kHz beside Opus", async () => {
  assert.equal((await keysOf(call([press(1, 100, 200)], OPUS)))[0].duration, 200);
});

Deno.test("a press too long for one timestamp is one press", async () => {
  const keys = await keysOf(call([press(11, 100, 2800, OPUS)], OPUS));
  assert.deepEqual(keys, [{ key: "#", duration: 2800, ssrc: 1 }]);
});

Deno.test("loss, copies and reordering neither drop nor double a key", async () => {
  const list = call([1, 1, 2, 1, 11].map((event, i) => press(event, 100 + 300 * i, 120)), PCMU);
  for (let seed = 0; seed < 8; seed++) {
    const random = seeded(seed);
    const mangled = list.flatMap((item) => isReport(item) ? [item, item] : [item])
      .filter((item) => !isReport(item) || random() < 0.4)
      .map((item) => ({ ...item, time: item.time + 100 * random() }));
    assert.equal(await spelt(mangled), "1121#", `seed ${seed}`);
  }
});

Deno.test("a key is told although all its end packets, or all but those, are lost", async () => {
  const list = call([press(7, 100, 100), press(7, 300, 100)], PCMU);
  for (const flag of [0, 0x80]) {
    const kept = list.filter((item) => !isReport(item) || (item.payload[1] & 0x80) === flag);
    assert.equal(await spelt(kept), "77");
  }
});

Deno.test("a key that is pressed twice under one timestamp is told twice", async () => {
  const reports = [100, 400].map((start) => press(3, start, 100, { timestamp: 0 }));
  assert.equal(await spelt(call(reports, PCMU)), "33");
});

Deno.test("a stranger's lone four bytes, keep-alives and events that are no keys are not told", async () => {
  assert.equal(await spelt(call([press(3, 100, 100).slice(-1)])), "");
  const zeros = { time: 100, payload: new Uint8Array(4), payloadType: 126 };
  assert.equal(await spelt(call([[zeros, zeros]], PCMU)), "");
  assert.equal(await spelt(call([press(32, 100, 100)], PCMU)), "");
});

Deno.test("onKeyPress must be a function", async () => {
  await assert.rejects(RtpMixer.create({ onKeyPress: "1" }), { code: "invalid-option" });
});

import assert from "node:assert/strict";
import { loadOpus } from "../../src/codec/opus/backend.ts";
import { planStream } from "../../src/live/stream_plan.ts";
import { audioFormat } from "../../src/pcm/format.ts";
import { PacedSender } from "../../src/rtp/paced_sender.ts";
import { SendChain } from "../../src/rtp/send_chain.ts";
import { decode, MONO, tone } from "../jitter/simulation.ts";
import { sounding } from "../live/signals.ts";
import { bytesOf } from "../support/streams.ts";

const backend = await loadOpus();

/** A paced sender on a virtual clock, which takes a turn only when it has asked for one. */
function rig(options = {}, format = MONO) {
  const sent = [];
  let now = 0;
  const spec = planStream(options, { format: audioFormat(format), lowDelay: false });
  const chain = new SendChain(backend, spec, (datagram) => {
    const view = new DataView(datagram.slice().buffer);
    const [sequence, timestamp] = [view.getUint16(2), view.getUint32(4)];
    const [marker, type] = [datagram[1] >> 7, datagram[1] & 127];
    sent.push({ now, marker, type, sequence, timestamp, payload: datagram.slice(12) });
  });
  const sender = new PacedSender(chain);
  return {
    chain,
    sender,
    sent,
    write: (pcm) => sender.write(bytesOf(pcm), now),
    runTo(end) {
      for (; now < end;) {
        now = Math.min(end, now + Math.min(chain.keys.turn(now), sender.turn(now)));
      }
    },
    since: (a, b) => (b.timestamp - a.timestamp) | 0,
    [Symbol.dispose]: () => chain[Symbol.dispose](),
  };
}

const loudMs = async (sent) =>
  sounding(await decode(sent.map(({ payload }) => payload))).length / 48;

Deno.test("an utterance's end is sent without the next, at any length and rate", async () => {
  for (const sampleRate of [48000, 22050]) {
    for (const length of [7, 495, 500, 518]) {
      using r = rig({}, { ...MONO, sampleRate });
      r.write(tone(400 * 48000 / sampleRate, 1000).subarray(0, length * sampleRate / 1000));
      r.runTo(3000);
      assert(Math.abs(await loudMs(r.sent) - length) < 3, `${length} ms at ${sampleRate} Hz`);
      assert(r.sent.at(-1).now <= Math.max(200, length + 20) + 21, `${r.sent.at(-1).now} ms`);
      const count = r.sent.length;
      r.sender.finish(3000);
      r.runTo(4000);
      assert.equal(r.sent.length, count);
    }
  }
});

Deno.test("G.711 sends an utterance's end too, pads it with silence, and counts at 8 kHz", () => {
  using r = rig({ codec: "pcma" }, { sampleRate: 8000, channels: 1, sampleFormat: "alaw" });
  r.write(new Uint8Array(8 * 310).fill(0x20));
  r.runTo(1000);
  const last = r.sent.at(-1);
  assert.deepEqual([r.sent.length, last.type, r.since(r.sent[0], last)], [16, 8, 15 * 160]);
  assert.deepEqual([...last.payload], [...Array(80).fill(0x20), ...Array(80).fill(0xd5)]);
});

Deno.test("the next utterance starts at its own time, with a mark, even after a short pause", () => {
  for (const start of [600, 5000]) {
    using r = rig();
    r.write(tone(400, 518));
    r.runTo(start);
    const count = r.sent.length;
    r.write(tone(400, 100));
    r.runTo(start + 70);
    const next = r.sent.slice(count);
    assert.deepEqual(next.map(({ now }) => now - start), [0, 20, 40, 60]);
    assert.deepEqual(next.map(({ marker }) => marker), [1, 0, 0, 0]);
    assert(Math.abs(r.since(r.sent[0], next[0]) / 48 - start) <= 20);
  }
});

Deno.test("a source that writes just in time, or stalls briefly, gets no silence put in", () => {
  for (const [piece, lateness] of [[7, 0], [33, 150], [100, 90], [250, 15], [518, 15]]) {
    using r = rig();
    for (let i = 0; i < 10; i++) {
      r.runTo(i * piece + (i % 3 === 2 ? lateness : 0));
      r.write(tone(400, piece));
    }
    assert.equal(r.sender.padding, 0, `pieces of ${piece} ms`);
  }
});

Deno.test("silence does not split a frame whose rest has yet to come", async () => {
  using r = rig();
  const pcm = bytesOf(tone(400, 300));
  r.write(pcm.subarray(0, 20_001));
  r.runTo(1000);
  r.write(pcm.subarray(20_001));
  r.runTo(2000);
  assert(Math.abs(await loudMs(r.sent) - 300) < 3);
});

Deno.test("clear drops what is not sent, and the next sound does not wait for it", () => {
  using r = rig();
  r.write(tone(400, 2010));
  r.runTo(110);
  r.sender.clear(110);
  assert(r.sender.buffered < 1);
  r.runTo(300);
  r.write(tone(400, 20));
  r.runTo(310);
  assert.deepEqual(r.sent.map(({ now }) => now), [0, 20, 40, 60, 80, 100, 300]);
});

for (const [codec, perMs] of [["pcmu", 8], ["opus", 48]]) {
  Deno.test(`keys beside ${codec} are the events of RFC 4733, and cost no sound`, () => {
    using r = rig({ codec });
    r.write(tone(400, 1000));
    r.runTo(100);
    let done = 0;
    r.chain.keys.press("1#", 60, () => done++);
    r.runTo(999);
    const events = r.sent.filter(({ type }) => type === 101);
    const press = (code) =>
      [[1, 10, 20], [0, 10, 40], [0, 138, 60], [0, 138, 60], [0, 138, 60]]
        .map(([marker, flags, ms]) => [marker, code, flags, ms * perMs >> 8, ms * perMs & 255]);
    assert.deepEqual(events.map((e) => [e.marker, ...e.payload]), [...press(1), ...press(11)]);
    const starts = events.map((event) => r.since(r.sent[0], event) / perMs);
    assert.deepEqual(starts, [...Array(5).fill(100), ...Array(5).fill(240)]);
    assert(r.sent.every((p, i) => p.sequence === (r.sent[0].sequence + i & 0xffff)));
    assert(done === 1 && r.sent.length - events.length >= 49);
  });
}

Deno.test("keys need no sound, can be called off, and sound that follows is later", () => {
  using r = rig();
  const cancel = r.chain.keys.press("1234", 100, () => {});
  r.runTo(200);
  cancel();
  r.runTo(1000);
  assert.deepEqual([...new Set(r.sent.map(({ payload }) => payload[0]))], [1, 2]);
  r.write(tone(400, 20));
  r.runTo(1001);
  assert.equal(r.since(r.sent[0], r.sent.at(-1)), 48_000);
});

/** Sends a second after each report. Gives the last second's kbit/s, and whether it could have FEC. */
function afterReports(r, losses) {
  const voice = tone(150, 1000).map((sample, i) => Math.sign(sample) * 0.2 * Math.sin(i / 900));
  for (const fractionLost of losses) {
    r.chain.takeReport({ fractionLost, highestSequence: r.sent.at(-1)?.sequence, jitter: 0 });
    r.sent.length = 0;
    r.chain.push(bytesOf(voice), 0);
  }
  const bytes = r.sent.reduce((sum, { payload }) => sum + payload.length, 0);
  // RFC 6716, section 3.1: from 16 on, a packet is CELT alone, which has no FEC.
  return { kbps: bytes / 125, silk: r.sent.at(-1).payload[0] >> 3 < 16 };
}

Deno.test("heavy loss turns FEC on and the bitrate down, and a clean network undoes both", () => {
  using r = rig({ complexity: 0, vbr: false });
  const before = afterReports(r, [0, 0]);
  const start = r.chain.feedback;
  assert(!before.silk && Math.abs(before.kbps - start.bitrate / 1000) < 1);
  afterReports(r, [0.04]);
  assert.deepEqual(r.chain.feedback, { ...start, fec: true, reportedLoss: 0.04 });
  const during = afterReports(r, [0.3, 0.3, 0.3, 0.3]);
  assert(during.silk && during.kbps < 0.6 * before.kbps, JSON.stringify(during));
  for (let i = 0; i < 60; i++) {
    r.chain.takeReport({ fractionLost: 0, highestSequence: i, jitter: 0 });
  }
  assert.deepEqual(r.chain.feedback, start);
  assert.deepEqual(afterReports(r, [0, 0]), before);
});

Deno.test("a report that comes twice counts once", () => {
  using r = rig();
  const bitrates = [1, 1, 2].map((highestSequence) => {
    r.chain.takeReport({ fractionLost: 0.4, highestSequence, jitter: 0 });
    return r.chain.feedback.bitrate;
  });
  assert.deepEqual(bitrates, [40_800, 40_800, 32_640]);
});

Deno.test("a report that comes while the last packets wait does no harm", () => {
  using r = rig();
  r.write(tone(400, 100));
  r.sender.finish(0);
  r.chain.takeReport({ fractionLost: 0.4, highestSequence: 1, jitter: 0 });
  r.runTo(200);
  assert.deepEqual([r.sent.length, r.chain.feedback.reportedLoss], [6, 0.4]);
});

Deno.test("what the caller has fixed, or the codec cannot do, does not follow the loss", () => {
  const cases = [
    [{ bitrate: 64_000 }, { fec: true, cut: false }],
    [{ bitrate: "auto" }, { fec: true, cut: false }],
    [{ fec: false }, { fec: false, cut: true }],
    [{ frameDuration: 5 }, { fec: false, cut: true }],
    [{ codec: "pcmu" }, { fec: false, cut: false }],
  ];
  for (const [options, expected] of cases) {
    using r = rig(options);
    const { bitrate } = r.chain.feedback;
    r.chain.takeReport({ fractionLost: 0.4, highestSequence: 1, jitter: 0 });
    const { fec, bitrate: after } = r.chain.feedback;
    assert.deepEqual({ fec, cut: after < bitrate }, expected, JSON.stringify(options));
  }
});

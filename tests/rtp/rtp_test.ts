import assert from "node:assert/strict";
import { RtpMixer, rtpSdp } from "../../src/live/mod.ts";
import { emptyHeader, parseRtp } from "../../src/rtp/rtp_packet.ts";
import { RtpStamper } from "../../src/rtp/rtp_stamper.ts";
import { SendSchedule } from "../../src/rtp/send_schedule.ts";
import { seeded } from "../jitter/networks.ts";
import { amplitude, byTime, rms, rtp, stream } from "../live/signals.ts";
import { encode, tone } from "../jitter/simulation.ts";
import { mix } from "./receivers.ts";

const low = await encode(tone(300, 2000));
const high = await encode(tone(700, 2000));

Deno.test("CSRCs, a header extension and padding are left out of the payload", () => {
  // deno-fmt-ignore
  const datagram = Uint8Array.of(
    0xb2, 0xef, 0xff, 0xfe, 0xff, 0xff, 0xff, 0xf0, 0xde, 0xad, 0xbe, 0xef,
    0, 0, 0, 1, 0, 0, 0, 2,
    0xbe, 0xde, 0, 1, 0x10, 0x7f, 0, 0,
    1, 2, 3,
    0, 0, 3,
  );
  const header = emptyHeader();
  assert.deepEqual(parseRtp(datagram, header), Uint8Array.of(1, 2, 3));
  const numbers = { sequence: 0xfffe, timestamp: 0xfffffff0, ssrc: 0xdeadbeef };
  assert.deepEqual(header, { marker: true, payloadType: 111, ...numbers });
  for (let length = 0; length < 28; length++) {
    assert.equal(parseRtp(datagram.subarray(0, length), header), null);
  }
  assert.equal(parseRtp(datagram.with(-1, 7), header), null);
  assert.equal(parseRtp(datagram.with(-1, 0), header), null);
});

Deno.test("a sender's numbers run on, and DTX skips time but no sequence number", () => {
  const stamper = new RtpStamper(100, true);
  const headers = [3, 3, 1, 1, 3].map((bytes) => stamper.stamp(new Uint8Array(bytes), 960)?.slice())
    .filter(Boolean).map((datagram) => new DataView(datagram.buffer));
  const since = (read) => headers.map((view) => (read(view) - read(headers[0])) >>> 0);
  assert.deepEqual(since((view) => view.getUint16(2)), [0, 1, 2]);
  assert.deepEqual(since((view) => view.getUint32(4)), [0, 960, 3840]);
  assert.deepEqual(headers.map((view) => view.getUint16(0)), [0x80e4, 0x8064, 0x80e4]);
  assert.equal(headers[0].getUint32(8), stamper.ssrc);
});

Deno.test("an hour of late timers adds no drift to the sender's pace", () => {
  const schedule = new SendSchedule();
  const random = seeded(1);
  let [now, added, sent] = [0, 0, 0];
  while (now < 3_600_000) {
    for (; added < sent + 50; added++) schedule.add(low[0], 960, now);
    schedule.release(now, (_packet, _ticks, pause) => {
      assert(now >= sent * 20 && now < sent++ * 20 + 5 && pause === 0);
    });
    now = schedule.nextDue + 5 * random();
  }
  assert.equal(sent, 180_000);
});

Deno.test("a source that pauses resumes at its pace, with the pause in the timestamp", () => {
  const schedule = new SendSchedule();
  const sent = [];
  for (let now = 0; now < 2000; now++) {
    if (now % 1000 === 0) { for (let i = 0; i < 3; i++) schedule.add(low[0], 960, now); }
    schedule.release(now, (_packet, _ticks, pause) => sent.push([now, pause / 48]));
  }
  assert.deepEqual(sent, [[0, 0], [20, 0], [40, 0], [1000, 940], [1020, 0], [1040, 0]]);
});

Deno.test("SDP says opus/48000/2 even for mono, and names what is sent", () => {
  const format = { sampleRate: 8000, channels: 6, sampleFormat: "s16" };
  assert.deepEqual(rtpSdp("rtp://127.0.0.1:5004", "mic").split("\r\n").slice(3), [
    "c=IN IP4 127.0.0.1",
    "t=0 0",
    "m=audio 5004 RTP/AVP 111",
    "a=rtpmap:111 opus/48000/2",
    "a=fmtp:111 sprop-stereo=0;useinbandfec=1",
    "a=ptime:20",
    "",
  ]);
  const sdp = rtpSdp("rtp://[::1]:6000", { format }, { payloadType: 96, lowDelay: true });
  assert.match(sdp, /c=IN IP6 ::1\r\n.*AVP 96\r\n.*sprop-stereo=1;stereo=1\r\na=ptime:3\r\n/s);
  assert.match(rtpSdp("rtp://127.0.0.1:5004", "mic", { latency: 15 }), /ptime:10/);
});

Deno.test("senders on one port are buffered apart and mixed", async () => {
  const other = { ssrc: 2, start: 507, sequence: 65500, timestamp: 2 ** 32 - 9600 };
  const { output, stats } = await mix(byTime(stream(low), stream(high, other)), 2600);
  const both = output.subarray(1500 * 48, 1900 * 48);
  assert(
    Math.abs(amplitude(both, 300) - 0.3) < 0.03 && Math.abs(amplitude(both, 700) - 0.3) < 0.03,
  );
  assert.deepEqual(stats.speakers.map(({ ssrc, received }) => [ssrc, received]), [[1, 100], [
    2,
    100,
  ]]);
  assert.deepEqual([stats.received, stats.lost, stats.ignored, stats.concealed], [200, 0, 0, 0]);
  assert.deepEqual(JSON.parse(JSON.stringify(stats)), stats);
});

Deno.test("a silent sender expires, and its counts stay in the totals", async () => {
  const { stats } = await mix(stream(low), 13_000);
  assert.deepEqual([stats.speakers, stats.received], [[], 100]);
});

Deno.test("senders past the limit are ignored until one falls silent", async () => {
  const list = byTime(stream(low.slice(0, 25)), stream(high, { ssrc: 2, start: 100 }));
  const { stats, output } = await mix(list, 2000, { maxSpeakers: 1 });
  assert(amplitude(output.subarray(200 * 48, 400 * 48), 700) < 0.01);
  assert(amplitude(output.subarray(1700 * 48, 1900 * 48), 700) > 0.25);
  assert.deepEqual(stats.speakers.map(({ ssrc }) => ssrc), [2]);
});

Deno.test("RTCP, other codecs and random bytes are counted and make no sound", async () => {
  const random = seeded(1);
  const noise = () => Uint8Array.from({ length: random() * 200 }, () => random() * 256);
  const report = Uint8Array.of(0x80, 200, 0, 6, ...new Uint8Array(24));
  const datagrams = [
    ...Array.from({ length: 5000 }, noise),
    ...low.map((packet, i) => rtp(packet, { payloadType: 9, sequence: i, timestamp: i * 160 })),
    ...low.map((_, i) => rtp(Uint8Array.of(3, 0), { sequence: i, timestamp: i * 960 })),
    report,
  ];
  const { output, stats } = await mix(datagrams.map((datagram) => ({ datagram, time: 0 })), 500);
  assert.equal(rms(output), 0);
  assert.equal(stats.ignored + stats.rtcp, datagrams.length);
  assert.equal((await mix([{ datagram: report, time: 0 }], 10)).stats.rtcp, 1);
});

Deno.test("telephone events in a sender's stream are not played", async () => {
  const event = rtp(Uint8Array.of(5, 10, 0, 160), { payloadType: 101, sequence: 50 });
  const { stats } = await mix(byTime(stream(low), [{ datagram: event, time: 990 }]), 2100);
  assert.deepEqual([stats.ignored, stats.received, stats.concealed], [1, 100, 0]);
  assert.equal((await mix(stream(low), 2100, { payloadType: 96 })).stats.ignored, 100);
});

Deno.test("a closed mixer and a misspelt option say so", async () => {
  const mixer = await RtpMixer.create();
  mixer.close();
  assert.throws(() => mixer.pull(new Float32Array(2)), { code: "closed" });
  assert.throws(() => mixer.push(low[0], 0), { code: "closed" });
  for (const options of [{ rate: 1 }, { sampleRate: 44100 }, { channels: 3 }, { maxSpeakers: 0 }]) {
    await assert.rejects(RtpMixer.create(options), { code: "invalid-option" });
  }
});

Deno.test("another codec under a dynamic payload type makes no sound", async () => {
  const random = seeded(2);
  const bytes = (length) => Uint8Array.from({ length }, () => random() * 256);
  const codecs = {
    "L16": [730, () => bytes(1460)],
    "AAC": [1024, () => Uint8Array.of(0, 16, ...bytes(200))],
    "Speex": [320, () => Uint8Array.of(0x36, 20, ...bytes(68))],
    "steady Speex at 8 kHz": [160, () => Uint8Array.of(0x28, ...bytes(37))],
    "steady Speex at 16 kHz": [320, () => Uint8Array.of(0x30, ...bytes(69))],
    "Vorbis": [15360, () => Uint8Array.of(0xfe, 0xcd, ...bytes(1000))],
    "G.726": [160, () => bytes(80)],
  };
  for (const [name, [ticks, payload]] of Object.entries(codecs)) {
    const list = Array.from({ length: 100 }, (_, i) => ({
      time: 20 * i,
      datagram: rtp(payload(), { sequence: i, timestamp: i * ticks }),
    }));
    const { output, stats } = await mix(list, 2100);
    assert.deepEqual([name, rms(output), stats.ignored], [name, 0, 100]);
  }
});

Deno.test("a stream that stops being Opus is silenced, and heard again when it is", async () => {
  const random = seeded(3);
  const noise = low.map(() => Uint8Array.from({ length: 100 }, () => random() * 256));
  const { output } = await mix(stream([...low, ...noise, ...low]), 6000);
  assert.equal(rms(output, 3000 * 48, 4000 * 48), 0);
  assert(amplitude(output.subarray(4500 * 48, 4600 * 48), 300) > 0.25);
});

Deno.test("Opus with a new length in each packet, and some damage, is all taken", async () => {
  const lengths = [2.5, 10, 20, 60];
  const kinds = await Promise.all(
    lengths.map((frameDuration) => encode(tone(300, 120), { frameDuration })),
  );
  let time = 0;
  const list = Array.from({ length: 200 }, (_, sequence) => {
    const payload = sequence % 5 === 4 ? Uint8Array.of(3, 0) : kinds[sequence % 4][1];
    const item = { time, datagram: rtp(payload, { sequence, timestamp: time * 48 }) };
    time += lengths[sequence % 4];
    return item;
  });
  const { stats } = await mix(list, 4700);
  assert.deepEqual([stats.received, stats.ignored], [160, 40]);
});

Deno.test("a sender may restart with another payload type, but not mix two", async () => {
  const other = (start) =>
    high.map((packet, i) => ({
      time: start + 20 * i,
      datagram: rtp(packet, { payloadType: 97, sequence: 9000 + i, timestamp: 1e9 + 960 * i }),
    }));
  const { output, stats } = await mix([...stream(low), ...other(2500)], 4600);
  assert.deepEqual([stats.received, stats.ignored], [200, 0]);
  assert(amplitude(output.subarray(2700 * 48, 2800 * 48), 700) > 0.25);
  assert.equal((await mix(byTime(stream(low), other(50)), 2100)).stats.ignored, 100);
});

import assert from "node:assert/strict";
import { parseRtcp } from "../../../src/rtp/rtcp/rtcp_packet.ts";
import { RtcpSession } from "../../../src/rtp/rtcp/rtcp_session.ts";
import { seeded } from "../../jitter/networks.ts";
import { hex, packetsOf, receiverReport } from "./wire.ts";

const EPOCH = Date.UTC(2030, 0, 1);
const session = (options) =>
  new RtcpSession({ ssrc: 1, epoch: EPOCH, random: seeded(1), ...options });
const sending = () => ({
  senderInfo: (now) => ({ timestamp: 48 * now, packets: now / 20 | 0, bytes: 3 * now }),
  takeReport() {},
});
const heard = (ssrc, expected, lost = 0) => ({
  ssrc,
  expected,
  lost,
  highestSequence: 70_000 + expected,
  jitter: 96,
});

/** Waits on a virtual clock for each report, while 50 packets of `bytes` pass in a second. */
function* reports(rtcp, bytes = 200) {
  for (let now = 0;; now += 20) {
    if (bytes > 0) rtcp.countSound(bytes);
    const datagram = rtcp.poll(now);
    if (datagram) yield { now, datagram, packets: packetsOf(datagram) };
  }
}

Deno.test("the round trip is that of the example in RFC 3550, section 6.4.1", () => {
  const rtcp = session({ epoch: Date.UTC(1995, 10, 10, 11, 33, 36, 500) });
  rtcp.receive(parseRtcp(receiverReport(2, 1, { lsr: 0xb7052000, dlsr: 0x00054000 })), 0);
  assert.equal(rtcp.roundTripTime, 6125);
});

Deno.test("an echo that is missing, another's or of no time of ours gives no round trip", () => {
  const rtcp = session({ epoch: Date.UTC(1995, 10, 10, 11, 33, 36, 500) });
  for (const [about, lsr] of [[1, 0], [3, 0xb7052000], [1, 0xb7200000], [1, 0x12345678]]) {
    rtcp.receive(parseRtcp(receiverReport(2, about, { lsr })), 0);
  }
  assert.equal(rtcp.roundTripTime, null);
});

Deno.test("a sender and one who only receives both learn the round trip, whatever their clocks", () => {
  let now = 0;
  const ends = [
    session({ stream: sending() }),
    session({ ssrc: 2, epoch: 5, reception: () => [heard(1, now / 20 | 0)] }),
  ];
  const delays = [30, 50];
  const inFlight = new Map();
  for (; now < 5000; now++) {
    inFlight.get(now)?.();
    ends.forEach((end, i) => {
      end.countSound(20);
      const datagram = end.poll(now);
      if (!datagram) return;
      inFlight.set(now + delays[i], () => ends[1 - i].receive(parseRtcp(datagram), now));
    });
  }
  for (const { roundTripTime } of ends) assert(Math.abs(roundTripTime - 80) < 0.1, roundTripTime);
});

Deno.test("a report has the layout of the RFC, and the loss since the one before", () => {
  let stream = heard(0xfffffffe, 100, 25);
  const rtcp = session({ cname: "abcdef", stream: sending(), reception: () => [stream] });
  const all = reports(rtcp);
  const { now, packets: [report, description] } = all.next().value;
  const seconds = EPOCH / 1000 + 2_208_988_800;
  const info = [seconds, Math.floor(now / 1000 * 2 ** 32), 48 * now, now / 20, 3 * now];
  const block = [0xfffffffe, 64 << 24 | 25, 70_100, 96, 0, 0];
  assert.deepEqual(report, { type: 200, count: 1, body: [1, ...info, ...block] });
  assert.deepEqual(description, { type: 202, count: 1, body: [1, 0x01066162, 0x63646566, 0] });

  const nextLoss = (...figures) => {
    stream = heard(0xfffffffe, ...figures);
    return all.next().value.packets[0].body[7];
  };
  assert.equal(nextLoss(200, 75), (128 << 24 | 75) >>> 0);
  assert.equal(nextLoss(300, -2), 0x00fffffe);
  assert.equal(nextLoss(300, -2), undefined);
});

Deno.test("one who has stopped sending turns to receiver reports after two", () => {
  const stream = { senderInfo: () => ({ timestamp: 0, packets: 9, bytes: 9 }) };
  const types = reports(session({ stream })).take(4).map(({ packets }) => packets[0].type);
  assert.deepEqual([...types], [200, 200, 201, 201]);
});

Deno.test("more streams than a report holds take turns", () => {
  let expected = 0;
  const reception = () => (expected++, Array.from({ length: 70 }, (_, i) => heard(i, expected)));
  const named = reports(session({ reception })).take(3)
    .flatMap(({ packets }) => packets[0].body.filter((_, i) => i % 6 === 1)).toArray();
  assert.deepEqual([named.length, new Set(named).size], [93, 70]);
});

Deno.test("each of two keeps to half of 5 % of the bandwidth, and to a report a second", () => {
  for (const [bytes, streams] of [[13, 1], [40, 1], [172, 1], [172, 31], [1200, 1]]) {
    let expected = 0;
    const reception = () => (expected++,
      Array.from({ length: streams }, (_, i) => heard(i, expected)));
    const list = reports(session({ stream: sending(), reception }), bytes).take(400).toArray();
    const duration = list.at(-1).now;
    const reportBytes = list.reduce((sum, { datagram }) => sum + datagram.length + 28, 0);
    const share = reportBytes / (duration / 20 * (bytes + 28));
    const interval = duration / list.length;
    assert(share < 0.026 && interval > 970, `${share} at ${interval} ms`);
    assert(share > 0.023 || interval < 1050, `${share} at ${interval} ms is less than is allowed`);
  }
});

Deno.test("a call on hold goes on reporting", () => {
  const times = reports(session(), 0).take(50).map(({ now }) => now).toArray();
  assert(times.every((time, i) => time - (times[i - 1] ?? 0) < 8000));
});

Deno.test("only one who has sent something says goodbye", () => {
  assert.equal(session().bye(0), null);
  const last = packetsOf(session({ stream: sending() }).bye(40));
  assert.deepEqual(last.map(({ type }) => type), [200, 202, 203]);
  assert.deepEqual(last[2], { type: 203, count: 1, body: [1] });
});

Deno.test("malformed RTCP is told from what is only unknown or padded", () => {
  const malformed = {
    "no SSRC": "80c90000",
    "a length past the end": "80c90002 00000001",
    "a block that is not there": "81c90001 00000001",
    "a sender report without its figures": "80c80001 00000001",
    "bytes left over": "80c90001 00000001 0000",
    "a second packet of another version": "80c90001 00000001 41ca0000",
    "more padding than packet": "a0c90001 00000009",
    "a padding of nothing": "a0c90002 00000001 00000000",
    "more who leave than are named": "80c90001 00000001 82cb0001 00000001",
    "an extended block past the end": "80cf0002 00000001 04000002",
  };
  for (const [fault, text] of Object.entries(malformed)) {
    assert.equal(parseRtcp(hex(text)), null, fault);
  }
  assert.equal(parseRtcp(hex("81cd0003 00000007 00000001 00050000")).ssrc, 7);
  const padded = "80c90001 00000007 80cc0002 00000007 61626364 a1cb0002 00000007 00000004";
  assert.deepEqual(parseRtcp(hex(padded)).leaving, [7]);
});

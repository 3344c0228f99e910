import assert from "node:assert/strict";
import { loadOpus } from "../../../src/codec/opus/backend.ts";
import { audioFormat } from "../../../src/pcm/format.ts";
import { parseRtcp, writeRtcp } from "../../../src/rtp/rtcp/rtcp_packet.ts";
import { RtcpSession } from "../../../src/rtp/rtcp/rtcp_session.ts";
import { SendChain } from "../../../src/rtp/send_chain.ts";
import { seeded } from "../../jitter/networks.ts";
import { MONO } from "../../jitter/simulation.ts";

const RUNS = Number(Deno.env.get("FUZZ_RUNS") ?? 30);

Deno.test("no RTCP breaks the session or the encoder, or makes us report more", async () => {
  const random = seeded(14);
  const below = (limit) => Math.floor(random() * limit);
  const word = () => below(2 ** 32);
  const spec = { format: audioFormat(MONO), payloadType: 111, settings: {}, fixed: [], ssrc: 1 };
  using stream = new SendChain(await loadOpus(), spec, () => {});
  const reception = () => [{ ssrc: 2, highestSequence: 0, expected: word(), lost: 0, jitter: 0 }];
  const session = new RtcpSession({ ssrc: 1, epoch: 0, stream, reception, random });
  const echo = () => ({ ssrc: below(3), time: word(), heldFor: word() });
  const block = () => ({
    ...echo(),
    fractionLost: random(),
    lost: word() | 0,
    highestSequence: word(),
    jitter: word(),
  });
  const counts = { malformed: 0, taken: 0, ours: 0 };
  const duration = 300 * RUNS;
  for (let now = 0; now < duration; now++) {
    let datagram = writeRtcp({
      ssrc: below(2) ? 2 : word(),
      cname: "x".repeat(below(20)),
      time: now,
      sender: below(2) ? { timestamp: word(), packets: word(), bytes: word() } : undefined,
      blocks: Array.from({ length: below(4) }, block),
      echo: below(2) ? echo() : undefined,
      bye: below(2) === 0,
    });
    for (let left = below(6); left > 0; left--) datagram[below(datagram.length)] = below(256);
    if (below(4) === 0) datagram = datagram.subarray(4 * below(3), below(datagram.length));
    const parsed = parseRtcp(datagram);
    counts[parsed ? "taken" : "malformed"]++;
    if (parsed) session.receive(parsed, now);
    const ours = session.poll(now);
    if (ours) assert(parseRtcp(ours) && ours.length < 128 && ++counts.ours < duration / 1000);
    const { bitrate } = stream.feedback;
    assert(bitrate >= 20_000 && bitrate <= 51_000 && (session.roundTripTime ?? 0) >= 0);
  }
  assert(counts.malformed > duration / 5 && counts.taken > duration / 5 && counts.ours > 0);
});

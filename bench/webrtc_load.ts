/**
 * One side of the WebRTC benchmark, which prints JSON lines. `serve` answers; `call URL COUNT MS`
 * holds so many calls at once; `churn URL COUNT` opens and closes them one after another.
 */
import process from "node:process";
import { OpusEncoderStream } from "../mod.ts";
import { RtpStamper } from "../src/rtp/rtp_stamper.ts";
import { isRtcp } from "../src/rtp/rtp_packet.ts";
import { answerRequest, type PcmSession } from "../src/webrtc/mod.ts";
import { Peer } from "../src/webrtc/peer.ts";
import { readSdp } from "../src/webrtc/read_sdp.ts";
import { OPUS_TYPE, writeSdp } from "../src/webrtc/write_sdp.ts";

const format = { sampleRate: 24000, channels: 1, sampleFormat: "f32" } as const;
const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

/** A second of a gliding buzz, which keeps the encoder as busy as a voice does. */
const VOICE = Float32Array.from({ length: format.sampleRate }, (_, i) => {
  const time = i / format.sampleRate;
  const phase = 140 * time + 2 * Math.sin(2 * Math.PI * time);
  return 0.2 * (phase % 1 - 0.5) * (1.2 + Math.sin(8 * Math.PI * time));
});

function serve(): void {
  const sessions = new Set<PcmSession>();
  const totals = { received: 0, lost: 0, sent: 0, concealed: 0, ended: 0 };
  const talk = async (session: PcmSession) => {
    sessions.add(session);
    const endless = function* () {
      for (;;) yield VOICE;
    };
    session.output.play(endless()).catch(() => {});
    await session.input.readable.pipeTo(new WritableStream());
    await session.finished;
    const { received, lost, late, dropped, sent, concealed } = session.stats;
    totals.received += received;
    totals.lost += lost + late + dropped;
    totals.sent += sent;
    totals.concealed += concealed;
    totals.ended++;
    sessions.delete(session);
  };
  Deno.serve({
    hostname: "127.0.0.1",
    port: 0,
    onListen: ({ port }) => console.log(`http://127.0.0.1:${port}`),
  }, async (request) => {
    if (request.method === "GET") {
      if (request.url.endsWith("/settled")) {
        while (sessions.size > 0) await pause(10);
        (globalThis as { gc?: () => void }).gc!();
      }
      const { user, system } = process.cpuUsage();
      const { rss } = Deno.memoryUsage();
      return Response.json({ ...totals, rss, cpu: (user + system) / 1000, at: performance.now() });
    }
    const { response, session } = await answerRequest(request, { format });
    if (session) talk(session);
    return response;
  });
}

const report = async (url: string) => await (await fetch(url)).json();

/** It sends packets that were encoded before, and counts what comes, so it takes little of the CPU. */
async function caller(url: string) {
  const peer = await Peer.open({ host: "127.0.0.1", iceServers: [], connectTimeout: 15_000 });
  const { ssrc, cname } = peer;
  const audio = { sends: true, receives: true, payloadTypes: [OPUS_TYPE], stereo: false };
  const body = writeSdp(await peer.offer(), { ...audio, ssrc, cname });
  peer.accept(readSdp(await (await fetch(url, { method: "POST", body })).text(), "answer"));
  const call = { peer, stamper: new RtpStamper(OPUS_TYPE, false, ssrc), received: 0, sent: 0 };
  peer.onDatagram = (datagram) => void (call.received += isRtcp(datagram) ? 0 : 1);
  await peer.connected;
  return call;
}

/** Holds `count` calls for `duration`, and gives the server's reports from that time's two ends. */
async function hold(url: string, count: number, duration: number, packets: Uint8Array[]) {
  const calls = await Promise.all(Array.from({ length: count }, () => caller(url)));
  const before = await report(url);
  const start = performance.now();
  for (let i = 0; i < duration / 20; i++) {
    for (const call of calls) {
      call.peer.send(call.stamper.stamp(packets[i % packets.length], 960)!);
      call.sent++;
    }
    await pause(start + 20 * (i + 1) - performance.now());
  }
  const after = await report(url);
  const received = calls.map((call) => call.received);
  await Promise.all(calls.map(({ peer }) => peer.close()));
  return { before, after, received, sent: calls.reduce((sum, call) => sum + call.sent, 0) };
}

const [role, url, count, duration] = Deno.args;
if (role === "serve") serve();

/**
 * One process answers calls over loopback with `answerRequest`. In each session both sides speak
 * without a pause, as 24 kHz mono in 20 ms packets. The callers are in another process, send
 * packets that were encoded before, and look for gaps in what they get. A packet that comes too
 * late to be played counts as lost. Processor time is that of the whole answering process, with ICE
 * and SRTP. For memory, sessions come 25 at a time and last half a second, and the resident size is
 * read after a garbage collection.
 */
import { OpusDecoder, OpusEncoder } from "../mod.ts";
import { emptyHeader, isRtcp, parseRtp } from "../src/rtp/rtp_packet.ts";
import { RtpStamper } from "../src/rtp/rtp_stamper.ts";
import { Peer } from "../src/webrtc/peer.ts";
import { readSdp } from "../src/webrtc/read_sdp.ts";
import { OPUS_TYPE, writeSdp } from "../src/webrtc/write_sdp.ts";
import { type Figure, measure } from "./harness.ts";
import { cpuTime, FORMAT, type Report, VOICE } from "./webrtc_server.ts";

const PACKET_MS = 20, PACKET_FRAMES = 480, PACKET_TICKS = 960;
const SESSIONS = 50, SECONDS = 15;

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, Math.max(0, ms)));

/** Encodes and decodes the voice as a session does. Gives the packets, and the share of a core. */
async function codecAlone(seconds: number) {
  const settings = { application: "audio", complexity: 5, bitrate: 48_000 } as const;
  using encoder = await OpusEncoder.create({ format: FORMAT, ...settings });
  using decoder = await OpusDecoder.create({ format: FORMAT });
  const [room, pcm] = [new Uint8Array(encoder.maxPacketBytes), new Float32Array(PACKET_FRAMES)];
  const packets: Uint8Array[] = [];
  const start = cpuTime();
  for (let at = 0; at < seconds * VOICE.length; at += PACKET_FRAMES) {
    const frame = VOICE.subarray(at % VOICE.length, at % VOICE.length + PACKET_FRAMES);
    packets.push(room.slice(0, encoder.encode(frame, room)));
    decoder.decode(packets.at(-1)!, pcm);
  }
  return { packets, share: (cpuTime() - start) / 1000 / seconds };
}

async function startServer() {
  const args = ["run", "-A", "--v8-flags=--expose-gc", import.meta.resolve("./webrtc_server.ts")];
  const env = { NO_COLOR: "1" };
  const child = new Deno.Command(Deno.execPath(), { args, env, stdout: "piped" }).spawn();
  const { value } = await child.stdout.getReader().read();
  const url = `http://127.0.0.1:${Number(new TextDecoder().decode(value))}`;
  const report = async (path = ""): Promise<Report> => await (await fetch(url + path)).json();
  return { url, report, [Symbol.asyncDispose]: () => child[Symbol.asyncDispose]() };
}

async function dial(url: string) {
  const peer = await Peer.open({ host: "127.0.0.1", iceServers: [], connectTimeout: 15_000 });
  const { ssrc, cname } = peer;
  const audio = { sends: true, receives: true, payloadTypes: [OPUS_TYPE], stereo: false };
  const body = writeSdp(await peer.offer(), { ...audio, ssrc, cname });
  peer.accept(readSdp(await (await fetch(url, { method: "POST", body })).text(), "answer"));
  const call = { peer, stamper: new RtpStamper(OPUS_TYPE, false, ssrc), heard: [] as number[] };
  const header = emptyHeader();
  peer.onDatagram = (datagram) => {
    if (!isRtcp(datagram) && parseRtp(datagram, header)) call.heard.push(header.sequence);
  };
  await peer.connected;
  return call;
}

type Server = Awaited<ReturnType<typeof startServer>>;

/** Holds `count` calls for as long as `packets` last. */
async function hold(server: Server, count: number, packets: Uint8Array[]) {
  const calls = await Promise.all(Array.from({ length: count }, () => dial(server.url)));
  const before = await server.report();
  for (const { heard } of calls) heard.length = 0;
  const start = performance.now();
  for (const [index, packet] of packets.entries()) {
    for (const { peer, stamper } of calls) peer.send(stamper.stamp(packet, PACKET_TICKS)!);
    await pause(start + PACKET_MS * (index + 1) - performance.now());
  }
  const after = await server.report();
  await Promise.all(calls.map(({ peer }) => peer.close()));
  const share = (after.cpu - before.cpu) / (after.time - before.time) / count;
  return { heard: calls.map(({ heard }) => heard), share };
}

measure("WebRTC sessions at once", async (): Promise<Figure[]> => {
  const codec = await codecAlone(SECONDS);
  await using server = await startServer();
  const { heard, share } = await hold(server, SESSIONS, codec.packets);
  const { played, concealed } = await server.report("/settled");
  const each = codec.packets.length;
  // The first number is below 2^15, so none wraps within this run.
  const gaps = heard.reduce((sum, got) => sum + got.at(-1)! - got[0] + 1 - got.length, 0);
  const none = { baseline: "none", theirs: 0 };
  const work = `${SESSIONS} sessions for ${SECONDS} s`;
  return [{
    work: `${work}: lost in both directions`,
    unit: "packets",
    ours: SESSIONS * each - played + gaps,
    ...none,
    target: { atMostMore: 0 },
  }, {
    work: `${work}: sent to the caller who got least`,
    unit: "packets",
    ours: Math.min(...heard.map((got) => got.length)),
    baseline: "real time",
    theirs: each,
    target: { atLeast: 0.99 },
  }, {
    work: `${work}: concealed in each`,
    unit: "ms",
    ours: concealed / SESSIONS,
    ...none,
  }, {
    work: `${work}: processor time for each`,
    unit: "% of a core",
    ours: 100 * share,
    baseline: "Opus alone",
    theirs: 100 * codec.share,
  }];
});

measure("WebRTC session churn", async (): Promise<Figure[]> => {
  const { packets } = await codecAlone(0.5);
  await using server = await startServer();
  const sizes: number[] = [];
  for (let opened = 0; opened < 500; opened += 25) {
    await hold(server, 25, packets);
    sizes.push((await server.report("/settled")).rss / 1e6);
  }
  return [{
    work: "Memory after 500 sessions opened and closed",
    unit: "MB",
    ours: Math.max(...sizes.slice(-4)),
    baseline: "up to 200",
    theirs: Math.max(...sizes.slice(0, 8)),
    target: { atMost: 1.2 },
  }];
});

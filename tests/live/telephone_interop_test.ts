import assert from "node:assert/strict";
import { receiveRtp, rtpSdp, sendRtp } from "../../src/live/mod.ts";
import { MONO, tone } from "../jitter/simulation.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { bytesOf, readAll } from "../support/streams.ts";
import { amplitude, sounding, until } from "./signals.ts";
import { freePair, host, listening, to } from "./sockets.ts";

const words = (line) => line.trim().split(/\s+/);
const CODECS = { pcmu: "pcm_mulaw", pcma: "pcm_alaw" };

function assertTone(bytes) {
  const heard = sounding(new Float32Array(bytes.buffer, 0, bytes.length >> 2));
  assert(Math.abs(heard.length / 48 - 500) < 30, `${heard.length / 48} ms`);
  assert(Math.abs(amplitude(heard.subarray(2400, 21600), 1000) - 0.3) < 0.02);
}

async function toFfmpeg(codec) {
  using dir = tempDir();
  const port = await freePair();
  const options = { codec, rtcp: "next-port" };
  const sound = [new Float32Array(24000), tone(1000, 500), new Float32Array(9600)];
  const source = { format: MONO, readable: ReadableStream.from(sound) };
  Deno.writeTextFileSync(`${dir.path}/in.sdp`, rtpSdp(to({ port }), source, options));
  // It is given no length, so only our BYE ends it without a complaint.
  const received = run(
    "ffmpeg",
    words(`-nostdin -v warning -protocol_whitelist file,rtp,udp -localaddr ${host}
      -i ${dir.path}/in.sdp -ar 48000 -f f32le -`),
  );
  await until(() => listening(port + 1));
  const sender = await sendRtp(to({ port }), source, options);
  await Promise.all([sender.pressKeys("5"), sender.finished]);
  const { code, stdout, stderr } = await received;
  assert(code === 0 && !/timed out/.test(stderr), stderr);
  assertTone(stdout);
}

async function fromFfmpeg(codec) {
  await using receiver = await receiveRtp(to({ port: 0 }), {
    output: "mix",
    channels: 1,
    rtcp: "next-port",
  });
  await succeed(
    "ffmpeg",
    words(`-re -f f32le -ar 48000 -ac 1 -i - -ar 8000 -c:a ${CODECS[codec]} -packetsize 172
      -rtpflags send_bye -f rtp ${to(receiver)}?localaddr=${host}`),
    { input: bytesOf(tone(1000, 500)) },
  );
  // Its first report, and its BYE.
  await until(() => receiver.stats.rtcp === 2);
  await receiver.close();
  assertTone(await readAll(receiver.readable));
  assert.deepEqual([receiver.stats.lost, receiver.stats.rtcpMalformed], [0, 0]);
}

Deno.test("G.711 goes to and from ffmpeg, with RTCP on the next port", async () => {
  await Promise.all(Object.keys(CODECS).flatMap((codec) => [toFfmpeg(codec), fromFfmpeg(codec)]));
});

/** Runs until it is disposed. `log` is what its RTP session has said so far. */
function gstreamer(pipeline) {
  const child = new Deno.Command("gst-launch-1.0", {
    args: ["-q", ...words(pipeline)],
    env: { GST_DEBUG: "rtpsession:5,rtpsource:5", GST_DEBUG_NO_COLOR: "1" },
    stdout: "null",
    stderr: "piped",
  }).spawn();
  const peer = {
    log: "",
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await Promise.all([child.status, reading]);
    },
  };
  const reading = child.stderr.pipeThrough(new TextDecoderStream())
    .pipeTo(new WritableStream({ write: (text) => void (peer.log += text) }));
  return peer;
}

/** It would report only every five seconds. */
const RTPBIN = "rtpbin name=bin rtpsession0::rtcp-min-interval=200000000";
const OPUS = "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111";
const sink = (port) => `udpsink host=${host} port=${port} bind-address=${host} async=false`;
const reports = (from, port) =>
  `udpsrc address=${host} port=${from} ! bin.recv_rtcp_sink_0
   bin.send_rtcp_src_0 ! ${sink(port)} sync=false`;

async function toRtpbin() {
  const [port, localPort] = [await freePair(), await freePair()];
  await using peer = gstreamer(
    `${RTPBIN} udpsrc address=${host} port=${port} caps=${OPUS} ! identity drop-probability=0.25
      ! bin.recv_rtp_sink_0 bin. ! rtpopusdepay ! fakesink async=false ${
      reports(port + 1, localPort + 1)
    }`,
  );
  await until(() => listening(port) && listening(port + 1));
  const source = { format: MONO, readable: ReadableStream.from([tone(400, 20_000)]) };
  await using sender = await sendRtp(to({ port }), source, { rtcp: "next-port", localPort });
  await until(() => sender.stats.roundTripTime !== null && sender.stats.fec);
  await sender.close();
  const { ssrc, roundTripTime, rtcpMalformed } = sender.stats;
  assert(roundTripTime < 1000 && rtcpMalformed === 0, JSON.stringify(sender.stats));
  await until(() => peer.log.includes(`SSRC ${ssrc.toString(16).padStart(8, "0")} as BYE`));
  assert.doesNotMatch(peer.log, /invalid RTCP/);
}

async function fromRtpbin() {
  const port = await freePair();
  await using receiver = await receiveRtp(to({ port: 0 }), { output: "mix", rtcp: "next-port" });
  await using peer = gstreamer(
    `${RTPBIN} audiotestsrc is-live=true ! opusenc ! rtpopuspay ssrc=4660 ! bin.send_rtp_sink_0
      bin.send_rtp_src_0 ! ${sink(receiver.port)} bind-port=${port} ${
      reports(port + 1, receiver.port + 1)
    }`,
  );
  // It has read our report on its stream, with the echo of its own time.
  await until(() => /got RB packet: SSRC \w+, FL +0, PL 0, .* LSR (?!0000:0000)/.test(peer.log));
  await receiver.close();
  assert.deepEqual([receiver.stats.rtcp > 0, receiver.stats.rtcpMalformed], [true, 0]);
  assert.doesNotMatch(peer.log, /invalid RTCP/);
}

Deno.test("GStreamer's rtpbin exchanges reports with a sender and with a receiver", async () => {
  await Promise.all([toRtpbin(), fromRtpbin()]);
});

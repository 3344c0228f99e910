import assert from "node:assert/strict";
import { receiveRtp, rtpSdp, sendRtp } from "../../src/live/mod.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { readAll } from "../support/streams.ts";
import { amplitude, sounding, until } from "./signals.ts";
import { freePair, host, listening } from "./sockets.ts";
import { tone } from "../jitter/simulation.ts";

const STEREO = { sampleRate: 48000, channels: 2, sampleFormat: "f32" };
const [left, right] = [tone(400, 1000), tone(1000, 1000)];
const pcm = new Float32Array(2 * left.length).map((_, i) => (i % 2 ? right : left)[i >> 1]);
/** Half a second, in which a receiver that has its port can finish starting. */
const silence = new Float32Array(48000);
const words = (line) => line.trim().split(/\s+/);

function assertTones(bytes) {
  const samples = new Float32Array(bytes.buffer, 0, bytes.length >> 2);
  for (const [channel, hertz] of [400, 1000].entries()) {
    const heard = sounding(samples.filter((_, i) => i % 2 === channel));
    // The sender's last packet may be followed by concealment.
    assert(heard.length / 48 > 985 && heard.length / 48 < 1170, `${heard.length / 48} ms`);
    assert(Math.abs(amplitude(heard.subarray(2400, 45600), hertz) - 0.3) < 0.02);
  }
}

const SENDERS = {
  "ffmpeg, with RTCP on the same port": (file, port) =>
    `ffmpeg -nostdin -re -f f32le -ar 48000 -ac 2 -i ${file} -c:a libopus -f rtp
      rtp://${host}:${port}?rtcpport=${port}&localaddr=${host}`,
  "GStreamer": (file, port) =>
    `gst-launch-1.0 filesrc location=${file} ! rawaudioparse pcm-format=f32le sample-rate=48000
      num-channels=2 ! audioconvert ! opusenc frame-size=10 ! rtpopuspay seqnum-offset=65500
      ! udpsink bind-address=${host} host=${host} port=${port}`,
};

for (const [name, line] of Object.entries(SENDERS)) {
  Deno.test(`we receive from ${name}`, async () => {
    using dir = tempDir();
    Deno.writeFileSync(`${dir.path}/in.raw`, new Uint8Array(pcm.buffer));
    await using receiver = await receiveRtp(`rtp://${host}:0`, { output: "mix" });
    const [command, ...args] = words(line(`${dir.path}/in.raw`, receiver.port));
    await succeed(command, args);
    await receiver.close();
    assertTones(await readAll(receiver.readable));
    const { lost, ignored, concealed, rtcp } = receiver.stats;
    assert.deepEqual([lost, ignored, concealed, rtcp > 0], [0, 0, 0, command === "ffmpeg"]);
  });
}

const RECEIVERS = {
  "ffmpeg, by our SDP,": (sdp) =>
    `ffmpeg -nostdin -protocol_whitelist file,rtp,udp -localaddr ${host} -i ${sdp} -t 1.6 -f f32le -`,
  "GStreamer": (_sdp, port) =>
    `gst-launch-1.0 -q udpsrc address=${host} port=${port} num-buffers=85
      caps=application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111
      ! rtpjitterbuffer latency=2000 ! rtpopusdepay ! opusdec ! audioconvert
      ! audio/x-raw,format=F32LE,channels=2 ! fdsink`,
};

for (const [name, line] of Object.entries(RECEIVERS)) {
  Deno.test(`${name} receives from us`, async () => {
    using dir = tempDir();
    const port = await freePair();
    const url = `rtp://${host}:${port}`;
    const source = { format: STEREO, readable: ReadableStream.from([silence, pcm, silence]) };
    Deno.writeTextFileSync(`${dir.path}/in.sdp`, rtpSdp(url, source));
    const [command, ...args] = words(line(`${dir.path}/in.sdp`, port));
    const received = run(command, args);
    await until(() => listening(port));
    await (await sendRtp(url, source)).finished;
    const { code, stdout, stderr } = await received;
    assert.equal(code, 0, stderr);
    assertTones(stdout);
  });
}

Deno.test("plain PCM from ffmpeg, which also has a dynamic payload type, is not played", async () => {
  await using receiver = await receiveRtp(`rtp://${host}:0`, { output: "mix" });
  const url = `rtp://${host}:${receiver.port}?rtcpport=${receiver.port}&localaddr=${host}`;
  await succeed(
    "ffmpeg",
    words(`-nostdin -f lavfi -i sine=r=48000:d=0.5 -c:a pcm_s16be -f rtp ${url}`),
  );
  await receiver.close();
  assert.equal((await readAll(receiver.readable)).length, 0);
  assert(receiver.stats.ignored > 20);
});

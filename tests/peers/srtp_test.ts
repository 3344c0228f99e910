// SRTP with ffmpeg's own implementation, and with libsrtp through GStreamer.
import assert from "node:assert/strict";
import { createSrtpKey, receiveRtp, rtpSdp, sendRtp } from "../../src/live/mod.ts";
import { SrtpSession } from "../../src/rtp/srtp/session.ts";
import { tone } from "../jitter/simulation.ts";
import { amplitude, sounding, until } from "../live/signals.ts";
import { freePair, host, listening, plainSocket, to } from "../live/sockets.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { readAll } from "../support/streams.ts";

const [CM, GCM] = ["AES_CM_128_HMAC_SHA1_80", "AEAD_AES_128_GCM"];
const MONO = { sampleRate: 48000, channels: 1, sampleFormat: "f32" };
const pcm = tone(1000, 1000);
const silence = new Float32Array(24000);
const words = (line) => line.trim().split(/\s+/);
const hex = (key) => Uint8Array.fromBase64(key).toHex();
/** GStreamer's names for a suite's cipher and tag. */
const GST = { [CM]: ["aes-128-icm", "hmac-sha1-80"], [GCM]: ["aes-128-gcm", "null"] };

function assertTone(bytes) {
  const heard = sounding(new Float32Array(bytes.buffer, 0, bytes.length >> 2));
  assert(heard.length / 48 > 985 && heard.length / 48 < 1170, `${heard.length / 48} ms`);
  assert(Math.abs(amplitude(heard.subarray(2400, 45600), 1000) - 0.3) < 0.02);
}

/** Each wraps its sequence number in the middle of the tone. */
const SENDERS = {
  ffmpeg: (file, port, key, suite) =>
    `ffmpeg -nostdin -re -f f32le -ar 48000 -i ${file} -c:a libopus -seq 65510 -f rtp
      -srtp_out_suite ${suite} -srtp_out_params ${key}
      srtp://${host}:${port}?rtcpport=${port}&localaddr=${host}`,
  GStreamer: (file, port, key, suite) =>
    `gst-launch-1.0 filesrc location=${file} ! rawaudioparse pcm-format=f32le sample-rate=48000
      num-channels=1 ! audioconvert ! opusenc ! rtpopuspay seqnum-offset=65510
      ! srtpenc key=${hex(key)} rtp-cipher=${GST[suite][0]} rtcp-cipher=${GST[suite][0]}
        rtp-auth=${GST[suite][1]} rtcp-auth=${GST[suite][1]}
      ! udpsink bind-address=${host} host=${host} port=${port}`,
};

const RECEIVERS = {
  ffmpeg: (sdp) =>
    `ffmpeg -nostdin -protocol_whitelist file,rtp,srtp,udp -localaddr ${host} -i ${sdp}
      -af pan=mono|c0=c0
      -f f32le -`,
  GStreamer: (_sdp, port, key, suite, ssrc) =>
    `gst-launch-1.0 -q udpsrc address=${host} port=${port} num-buffers=85
      caps=application/x-srtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111,${
      [
        `ssrc=(uint)${ssrc},srtp-key=(buffer)${hex(key)}`,
        ...["srtp", "srtcp"].map((kind) =>
          `${kind}-cipher=(string)${GST[suite][0]},${kind}-auth=(string)${GST[suite][1]}`
        ),
      ].join()
    } ! srtpdec ! rtpjitterbuffer latency=2000 ! rtpopusdepay ! opusdec ! audioconvert
      ! audio/x-raw,format=F32LE,channels=1 ! fdsink`,
};

/** Starts a receiver, lets `send` send the tone to its port, and checks what it heard. */
async function assertHeard(name, suite, send) {
  using dir = tempDir();
  const [port, key] = [await freePair(), createSrtpKey(suite)];
  const source = { format: MONO, readable: ReadableStream.from([silence, pcm, silence]) };
  const sdp = `${
    rtpSdp(to({ port }, "srtp"), source, { key })
  }a=crypto:1 ${suite} inline:${key}\r\n`;
  Deno.writeTextFileSync(`${dir.path}/in.sdp`, sdp);
  const [command, ...args] = words(RECEIVERS[name](`${dir.path}/in.sdp`, port, key, suite, 7));
  const received = run(command, args);
  await until(() => listening(port));
  await send(port, key, source);
  const { code, stdout, stderr } = await received;
  // ffmpeg ends at once, and not after a timeout, only if it could read our BYE.
  assert(code === 0 && !/timed out/i.test(stderr), stderr);
  assertTone(stdout);
}

for (const [name, suite] of [["ffmpeg", CM], ["GStreamer", CM], ["GStreamer", GCM]]) {
  Deno.test(`${suite}: we receive from ${name}, across a wrap`, async () => {
    using dir = tempDir();
    const key = createSrtpKey(suite);
    Deno.writeFileSync(`${dir.path}/in.raw`, new Uint8Array(pcm.buffer));
    await using receiver = await receiveRtp(`srtp://${host}:0`, {
      output: "mix",
      channels: 1,
      key,
    });
    const [command, ...args] = words(
      SENDERS[name](`${dir.path}/in.raw`, receiver.port, key, suite),
    );
    await succeed(command, args);
    await receiver.close();
    assertTone(await readAll(receiver.readable));
    const { lost, srtp, rtcp } = receiver.stats;
    assert.deepEqual([lost, srtp.rejected, srtp.replayed, rtcp > 0], [0, 0, 0, name === "ffmpeg"]);
  });

  // Our senders start at least 32,768 packets before a wrap, so a relay numbers them anew.
  Deno.test(`${suite}: ${name} receives from us, across a wrap`, async () => {
    await assertHeard(name, suite, async (port, key, source) => {
      const session = new SrtpSession(Uint8Array.fromBase64(key));
      let sequence = 65536 - 50;
      await using relay = await plainSocket(0, (packet) => {
        const view = new DataView(packet.buffer);
        view.setUint16(2, sequence++);
        view.setUint32(8, 7);
        relay.send(session.protect(packet).slice(), port);
      });
      await (await sendRtp(to(relay), source, { rtcp: "off" })).finished;
      const reportAndBye = Uint8Array.fromHex("80c900010000000781cb000100000007");
      await relay.send(session.protect(reportAndBye).slice(), port + 1);
    });
  });
}

Deno.test("ffmpeg receives straight from sendRtp, and reads its SRTCP", async () => {
  await assertHeard("ffmpeg", CM, async (port, key, source) => {
    await (await sendRtp(to({ port }, "srtp"), source, { key, rtcp: "next-port" })).finished;
  });
});

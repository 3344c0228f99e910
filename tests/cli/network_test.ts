import assert from "node:assert/strict";
import { OpusEncoderStream } from "../../mod.ts";
import { dataPath, testWithData } from "../support/data.ts";
import { tempDir } from "../support/process.ts";
import { channel, levelAt, S16, shorts, tones, trimmed, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { concat, readAll } from "../support/streams.ts";
import { attempt, audiopipe, ffmpeg, freePort, sizeOf, toneFile } from "./support.ts";

const decoded = async (path) => shorts(await ffmpeg(["-i", path, "-f", "s16le", "-"]));
const framed = (packet) => concat([Uint8Array.of(0, 0, packet.length >> 8, packet.length), packet]);

async function connectTo(port) {
  let connection;
  await until(async () =>
    connection = await Deno.connect({ hostname: "127.0.0.1", port }).catch(() => null)
  );
  return connection;
}

async function sendBytes(port, bytes) {
  await ReadableStream.from([bytes]).pipeTo((await connectTo(port)).writable);
}

for (const scheme of ["tcp", "ws"]) {
  Deno.test(`${scheme}: a minute arrives whole, in its own channels`, async () => {
    using dir = tempDir();
    const source = await toneFile(`${dir.path}/in.wav`, [440], 60, 16000);
    const url = `${scheme}://127.0.0.1:${freePort()}`;
    const [{ text }] = await Promise.all([
      audiopipe(["receive", url, "--out", `${dir.path}/out.wav`, "--json"]),
      audiopipe(["send", source, url, "--frame", "40"]),
    ]);
    const samples = await decoded(`${dir.path}/out.wav`);
    assert.deepEqual([JSON.parse(text).received, samples.length], [1501, 1501 * 1920]);
    assert(Math.abs(levelAt(samples.slice(-50000, -2000), 440, 48000) - 8000) < 300);
  });

  Deno.test(`${scheme}: no receiver, a port in use, and no sender each end plainly`, async () => {
    using dir = tempDir();
    const source = await toneFile(`${dir.path}/in.wav`, [440], 1);
    using taken = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const at = (port) => `${scheme}://127.0.0.1:${port}`;
    const [refused, inUse, alone] = await Promise.all([
      attempt(["send", source, at(freePort())]),
      attempt(["receive", at(taken.addr.port), "--provider", "virtual"]),
      attempt(["receive", at(freePort()), "--provider", "virtual", "--duration", "0.2"]),
    ]);
    assert.deepEqual([refused.code, inUse.code, alone.code], [1, 1, 0]);
    assert.match(refused.stderr, /Start the receiver/);
    assert.match(inUse.stderr, /port is in use/);
  });
}

Deno.test("receive --live drops what a stall has piled up, and none of what send --live paces", async () => {
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.wav`, [440], 1);
  const live = ["--live", "--provider", "virtual", "--json"];
  const [paced, stalled, port] = [`ws://127.0.0.1:${freePort()}`, freePort(), freePort()];
  const minute = Array(3000).fill(framed(Uint8Array.of(0xf8, 0xff, 0xfe)));
  const raw = ["--raw-rate", "8000", "--raw-channels", "1"];
  const results = await Promise.all([
    audiopipe(["receive", paced, ...live, "--latency", "900"]),
    audiopipe(["receive", `tcp://127.0.0.1:${stalled}`, ...live]),
    audiopipe(["receive", `tcp://127.0.0.1:${port}`, ...live, ...raw]),
    audiopipe(["send", source, paced, "--live"]),
    sendBytes(stalled, concat(minute)),
    sendBytes(port, new Uint8Array(60 * 16000)),
  ]);
  const [calm, ...bursts] = results.slice(0, 3).map(({ text }) => JSON.parse(text));
  assert.deepEqual([calm.received, calm.dropped], [51, 0]);
  for (const { received, dropped } of bursts) assert(received >= 3000 && dropped > 2000);
  assert.match(results[1].stderr, /came in a burst/);
});

Deno.test("receive records bare PCM bit for bit, and never drops from a recording", async () => {
  using dir = tempDir();
  const [port, out] = [freePort(), `${dir.path}/a.wav`];
  const args = ["receive", `tcp://127.0.0.1:${port}`, "--out", out, "--raw-rate", "44100"];
  const sent = tones([440, 880], 44100, 44100);
  const [, refused] = await Promise.all([
    audiopipe(args),
    attempt([...args, "--live"]),
    sendBytes(port, new Uint8Array(sent.buffer)),
  ]);
  assert.deepEqual(await decoded(out), sent);
  assert.deepEqual([refused.code, /--live does not go with --out/.test(refused.stderr)], [2, true]);
});

Deno.test("on tcp each packet follows its length, and nothing else is sent", async () => {
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.wav`, [300, 500, 700, 80, 1100, 1300], 1);
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const [bytes] = await Promise.all([
    listener.accept().then((connection) => readAll(connection.readable)),
    audiopipe(["send", source, `tcp://127.0.0.1:${listener.addr.port}`, "--low-delay"]),
  ]);
  const firstBytes = [];
  let at = 0;
  for (; at < bytes.length; at += 4 + new DataView(bytes.buffer).getUint32(at)) {
    firstBytes.push(bytes[at + 4]);
  }
  assert.equal(at, bytes.length);
  // Full-band CELT, 2.5 ms, stereo: RFC 6716, section 3.1.
  assert.deepEqual(firstBytes, Array(401).fill(0xe4));
});

Deno.test("receive conceals a corrupt packet, keeps all before a cut, and refuses a wild length", async () => {
  using dir = tempDir();
  const pcm = ReadableStream.from([tones([440, 440], 48000, 48000)]);
  const packets = await Array.fromAsync(pcm.pipeThrough(new OpusEncoderStream(S16)));
  const whole = concat(packets.with(20, Uint8Array.of(0xff, 0xff)).map(framed));
  const cases = [
    [whole, 0, /1 corrupt/, 51],
    [whole.slice(0, -5), 1, /end/, 50],
    [concat([whole, Uint8Array.of(255, 255, 255, 255)]), 1, /4294967295/, 51],
  ];
  for (const [bytes, code, message, kept] of cases) {
    const port = freePort();
    const args = ["receive", `tcp://127.0.0.1:${port}`, "--out", `${dir.path}/a.wav`, "--force"];
    const [result] = await Promise.all([attempt(args), sendBytes(port, bytes)]);
    assert.equal(result.code, code);
    assert.match(result.stderr, message);
    assert.equal((await decoded(`${dir.path}/a.wav`)).length, 2 * 960 * kept);
  }
});

Deno.test("rtp: a paced file is recorded for exactly --duration, with statistics and an SDP file", async () => {
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.wav`, [440, 880], 2);
  const url = `rtp://127.0.0.1:${freePort()}`;
  const out = `${dir.path}/out.wav`;
  const receiving = audiopipe(["receive", url, "--out", out, "--duration", "3", "--json"]);
  await until(() => sizeOf(out) >= 0);
  await audiopipe(["send", source, url, "--sdp", `${dir.path}/a.sdp`, "--payload-type", "100"]);
  const { received, lost } = JSON.parse((await receiving).text);
  const right = channel(await decoded(out), 1);
  assert.deepEqual([received, lost, right.length], [101, 0, 3 * 48000]);
  assert(Math.abs(levelAt(right.slice(24000, 72000), 880, 48000) - 8000) < 300);
  assert.match(await Deno.readTextFile(`${dir.path}/a.sdp`), /a=rtpmap:100 opus\/48000\/2/);
});

Deno.test("an option that a lossless transfer has no use for gets a warning", async () => {
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.wav`, [440], 1);
  const url = `tcp://127.0.0.1:${freePort()}`;
  const both = await Promise.all([
    audiopipe(["receive", url, "--out", `${dir.path}/out.wav`, "--latency", "10"]),
    audiopipe(["send", source, url, "--latency", "10"]),
  ]);
  for (const { stderr } of both) {
    assert.match(stderr, /^audiopipe: warning: --latency has no effect/);
  }
});

Deno.test("receive fails when its speaker goes away, though the sender is silent", async () => {
  await using server = await startSoundServer();
  const port = freePort();
  const receiving = attempt(["receive", `tcp://127.0.0.1:${port}`]);
  using _silent = await connectTo(port);
  await server.kill();
  const { code, stderr } = await receiving;
  assert.equal(code, 1);
  assert.match(stderr, /^audiopipe: the output was unplugged[^:]*\n$/);
});

Deno.test("the microphone can be sent, and the sender fails when its receiver has gone", async () => {
  const url = `tcp://127.0.0.1:${freePort()}`;
  const [heard, sender] = await Promise.all([
    audiopipe(["receive", url, "--out", "-", "--duration", "2", "--rate", "8000"]),
    attempt(["send", "mic", url, "--provider", "virtual"]),
  ]);
  assert.equal(heard.stdout.length, 16000 * 4);
  assert.equal(sender.code, 1);
  assert.match(sender.stderr, /^audiopipe: cannot send to tcp:.*\n$/);
});

testWithData("real music is converted, encoded, framed, decoded and heard", async () => {
  await using server = await startSoundServer();
  using dir = tempDir();
  const source = `${dir.path}/in.wav`;
  await ffmpeg(["-ss", "2", "-t", "2", "-i", dataPath("wav/rodio-music.wav"), source]);
  const url = `tcp://127.0.0.1:${freePort()}`;
  const ear = await server.listen();
  await Promise.all([
    audiopipe(["receive", url]),
    audiopipe(["send", source, url, "--bitrate", "192000"]),
  ]);
  const heard = channel(trimmed(shorts(await ear.stop())), 0);
  const sent = channel(shorts(await ffmpeg(["-i", source, "-ar", "48000", "-f", "s16le", "-"])), 0);
  // Each stretch is looked for by itself, since a loaded machine can put silence in between.
  const found = [2000, 30000, 60000, 93000].map((from) => {
    const part = sent.slice(from, from + 1000);
    const energy = part.reduce((sum, sample) => sum + sample * sample, 0);
    for (let at = from - 1000; at + part.length <= heard.length; at++) {
      let error = 0;
      for (let i = 0; i < part.length && error < energy / 50; i++) {
        error += (part[i] - heard[at + i]) ** 2;
      }
      if (error < energy / 50) return true;
    }
    return false;
  });
  assert.deepEqual(found, [true, true, true, true]);
});

Deno.test("rtp: a stream that is not Opus gets a warning", async () => {
  using dir = tempDir();
  const url = `rtp://127.0.0.1:${freePort()}`;
  const out = `${dir.path}/out.wav`;
  const receiving = audiopipe(["receive", url, "--out", out, "--duration", "3"]);
  await until(() => sizeOf(out) >= 0);
  const source = ["-f", "lavfi", "-i", "sine=r=16000:d=0.5", "-c:a", "g722"];
  await ffmpeg([...source, "-f", "rtp", `${url}?rtcpport=${new URL(url).port}`]);
  assert.match((await receiving).stderr, /warning: \d+ datagrams came, but no Opus/);
});

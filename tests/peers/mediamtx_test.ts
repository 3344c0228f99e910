import assert from "node:assert/strict";
import { bindUdp, closeUdp } from "../../src/live/udp.ts";
import { receiveWhep, sendWhip } from "../../src/webrtc/mod.ts";
import { peerFolder } from "../../tools/peers.ts";
import { attempt, audiopipe, ffmpeg, freePort, toneFile } from "../cli/support.ts";
import { tempDir } from "../support/process.ts";
import { channel, shorts, until } from "../support/signals.ts";
import { MONO, startProgram, tone, toneLength } from "../webrtc/support.ts";

const MANUAL = Deno.readTextFileSync(new URL("../../docs/webrtc.md", import.meta.url));

/** It runs with the manual's configuration, on ports that are free. */
async function startMediaMtx(dir) {
  const socket = await bindUdp({ host: "127.0.0.1", port: 0 });
  const [udp, http] = [socket.address().port, freePort()];
  await closeUdp(socket);
  const config = /```yaml\n(.*?)```/s.exec(MANUAL)[1].replace("8889", http).replace("8189", udp);
  await Deno.writeTextFile(`${dir}/mediamtx.yml`, config);
  const program = `${peerFolder("mediamtx")}/bin/mediamtx`;
  const server = await startProgram([`${dir}/mediamtx.yml`], program);
  await until(() => server.stdout.includes("[WebRTC] listener opened"));
  return Object.assign(server, { url: `http://127.0.0.1:${http}/radio` });
}

const TOKEN = "studio:change-me";

Deno.test("the command sends two tones into MediaMTX by WHIP, and gets them back by WHEP", async () => {
  using dir = tempDir();
  await using server = await startMediaMtx(dir.path);
  const [token, out] = [`${dir.path}/token`, `${dir.path}/out.wav`];
  await Deno.writeTextFile(token, `${TOKEN}\n`);
  const file = await toneFile(`${dir.path}/in.wav`, [500, 1000], 8, 44100);

  const refused = await attempt(["send", file, `${server.url}/whip`]);
  assert.match(refused.stderr, /status 401.*--token-file/);
  assert.match(
    (await attempt(["receive", `${server.url}/whep`, "--out", out])).stderr,
    /status 404/,
  );

  const sent = audiopipe(["send", file, `${server.url}/whip`, "--token-file", token]);
  await until(() => server.stdout.includes("is publishing"));
  const flags = ["--out", out, "--duration", "2", "--json"];
  const stats = JSON.parse((await audiopipe(["receive", `${server.url}/whep`, ...flags])).text);
  await sent;
  assert.equal(stats.lost, 0);
  const samples = shorts(await ffmpeg(["-i", out, "-f", "s16le", "-"]));
  assert.equal(samples.length, 2 * 96_000);
  const [left, right] = [channel(samples, 0), channel(samples, 1)];
  assert(toneLength(left, 500) >= 1900 && toneLength(right, 1000) >= 1900);
  assert.equal(toneLength(left, 1000) + toneLength(right, 500), 0);
  // That is its word for a session that was deleted.
  await until(() => server.stdout.match(/closed: terminated/g)?.length === 2);
});

Deno.test("a listener's session ends when the publisher's does, with all of its sound", async () => {
  using dir = tempDir();
  await using server = await startMediaMtx(dir.path);
  const { readable, writable } = new TransformStream();
  const sender = await sendWhip(`${server.url}/whip`, { format: MONO, readable }, { token: TOKEN });
  await until(() => server.stdout.includes("is publishing"));
  const listener = await receiveWhep(`${server.url}/whep`, { output: "mix", channels: 1 });
  await until(() => listener.stats.received > 0 && sender.stats.roundTripTime !== null);
  await ReadableStream.from([tone(1000, 1000)]).pipeTo(writable);
  await sender.finished;
  const floats = new Float32Array((await new Response(listener.readable).bytes()).buffer);
  assert(Math.abs(toneLength(floats, 1000, 48000, 0.12) - 1000) <= 10);
  await listener.finished;
});

// It is here because a peer is given up only after 30 seconds.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { call } from "../../src/live/mod.ts";
import { answerRequest, receiveWhep, sendWhip } from "../../src/webrtc/mod.ts";
import { census, heldSince } from "../faults/census.ts";
import { outcome } from "../faults/support.ts";
import { until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { MONO, serve, startProgram } from "../webrtc/support.ts";

const PEER = fileURLToPath(import.meta.resolve("./vanishing_peer.ts"));

/** Connects in every way to another process. `strike` gets the sessions and that process's id. */
async function withPeer(strike) {
  const sessions = {};
  await using server = serve(async (request) => {
    const devices = request.url.endsWith("devices");
    const { response, session } = await answerRequest(request, { devices });
    sessions[devices ? "answer with devices" : "answer with PCM"] = session;
    return response;
  });
  await using peer = await startProgram(["run", "-A", PEER, server.url, `${server.url}/devices`]);
  const { url, port, pid } = JSON.parse(peer.firstLine);
  sessions.microphone = await sendWhip(url, "mic");
  sessions.stream = await sendWhip(url, { format: MONO, readable: new ReadableStream() });
  sessions.speaker = await receiveWhep(url);
  sessions.recording = await receiveWhep(url, { output: "mix" });
  sessions.call = await call(`rtp://127.0.0.1:${port}`);
  await Promise.all(Object.values(sessions).map((session) => session.connected));
  await until(() => sessions.call.stats.rtcp > 0);
  await strike(sessions, pid);
}

Deno.test("a peer that is killed fails every session with network, and all is freed", async () => {
  await using _server = await startSoundServer();
  // Deno and the native libraries keep some threads and files from their first use on.
  await withPeer((sessions) => Promise.all(Object.values(sessions).map((it) => it.close())));
  const before = census();
  await withPeer(async (sessions, pid) => {
    Deno.kill(pid, "SIGKILL");
    const names = Object.keys(sessions);
    const ends = names.map(async (
      name,
    ) => [name, await outcome(sessions[name].finished, name, 60_000)]);
    assert.deepEqual(await Promise.all(ends), names.map((name) => [name, "network"]));
    assert.equal(names.length, 7);
  });
  assert.deepEqual(await heldSince(before), []);
});

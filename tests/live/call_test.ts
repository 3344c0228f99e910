// The sockets are real. Most of the time is virtual, and moves while they are served.
import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { call, createSrtpKey, receiveRtp, rtpSdp, sendRtp } from "../../src/live/mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { MONO, tone } from "../jitter/simulation.ts";
import { bye, hex, isControl, packetsOf, receiverReport } from "../rtp/rtcp/wire.ts";
import { run } from "../support/process.ts";
import { pause } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { amplitude, rtp, until } from "./signals.ts";
import { freePair, host, plainSocket, socketPair, to } from "./sockets.ts";

const ANY = { port: 0 };
const QUICK = { echoCancellation: false, complexity: 0 };
const card = () => new VirtualProvider({ format: MONO, clock: "manual", periodFrames: 480 });

/** The median of the last 200 ms, in steps of 10: a buffer that catches up shifts a tone's phase. */
function levelHeard(provider, hertz) {
  const heard = new Float32Array(provider.played.buffer).subarray(-9600);
  const level = (_, i) => amplitude(heard.subarray(480 * i, 480 * (i + 1)), hertz);
  return Float64Array.from({ length: 20 }, level).sort()[10];
}

async function pass(duration, ...cards) {
  for (let time = 0; time < duration; time += 20) {
    for (const each of cards) await each.advance(20);
    // Deno looks at its sockets only when it has nothing else to do.
    await pause(0);
  }
}

/** Ends `sessions`, which takes a speaker a little time. */
async function hangUp(provider, ...sessions) {
  await provider.advanceUntil(Promise.all(sessions.map((session) => session.close())));
}

/** A packet of A-law, as a telephone sends it. */
const silence = (ssrc, sequence) =>
  rtp(new Uint8Array(160).fill(0xd5), {
    payloadType: 8,
    ssrc,
    sequence,
    timestamp: 160 * sequence,
  });

async function ring(socket, port, count = 2, ssrc = 7) {
  for (let i = 0; i < count; i++) await socket.send(silence(ssrc, i), port);
}

async function converse(scheme, both, dialling) {
  const [a, b] = [card(), card()];
  const keys = [];
  const onKeyPress = ({ key }) => keys.push(key);
  const waiting = await call(to(ANY, scheme), { ...both, listen: true, provider: a, onKeyPress });
  const pressedEarly = waiting.pressKeys("9");
  await pass(100, a);
  assert.deepEqual([waiting.stats.peer, waiting.stats.sent], [null, 0]);
  const caller = await call(to(waiting, scheme), { ...both, ...dialling, provider: b, onKeyPress });
  a.speak(tone(400, 4000));
  b.speak(tone(1000, 4000));
  await pass(500, a, b);
  await Promise.all([waiting.connected, caller.connected, pressedEarly]);
  const pressed = caller.pressKeys("1#a");
  await pass(2700, a, b);
  await pressed;

  assert.equal(keys.join(""), "91#A");
  assert(levelHeard(a, 1000) > 0.25 && levelHeard(a, 400) < 0.02);
  assert(levelHeard(b, 400) > 0.25 && levelHeard(b, 1000) < 0.02);
  assert.equal(waiting.stats.peer, to(caller, scheme));
  assert.equal(waiting.stats.bitrate, caller.stats.bitrate);
  for (const { stats } of [waiting, caller]) {
    assert.deepEqual([stats.lost, stats.reportedLoss, stats.rtcpMalformed], [0, 0, 0]);
    assert(stats.roundTripTime !== null && stats.roundTripTime < 100, stats.roundTripTime);
    assert.equal(stats.srtp?.rejected, both.key && 0);
    assert(!JSON.stringify(stats).includes(both.key));
  }
  await hangUp(b, caller);
  await pass(700, a);
  await Promise.all([waiting.finished, caller.finished]);
  await assert.rejects(caller.pressKeys("1"), { code: "closed" });
}

Deno.test("in a call both hear, dial and measure, and one hangs up for both", async () => {
  await Promise.all([
    converse("rtp", QUICK, {}),
    converse("srtp", { echoCancellation: false, key: createSrtpKey() }, { codec: "pcmu" }),
    converse("rtp", { ...QUICK, rtcp: "next-port" }, { payloadType: 101 }),
  ]);
});

Deno.test("a call hears its peer at another of its addresses, and no stranger", async () => {
  await using provider = new VirtualProvider();
  await using phone = await plainSocket();
  await using twin = await plainSocket(phone.port, undefined, "127.0.0.2");
  await using stranger = await plainSocket(0, undefined, "127.0.0.2");
  await using session = await call(to(phone), { ...QUICK, provider });
  await ring(stranger, session.port, 3, 8);
  await ring(twin, session.port);
  await session.connected;
  await session.close();
  assert.deepEqual([session.stats.received, session.stats.ignored], [2, 3]);
  assert.deepEqual([twin.got, stranger.got], [[], []]);
});

Deno.test("a waiting call answers its first caller in kind, and nobody else", async () => {
  const provider = card();
  await using stray = await plainSocket();
  await using first = await plainSocket();
  await using second = await plainSocket();
  const waiting = await call(to(ANY), { ...QUICK, listen: true, provider });
  await ring(stray, waiting.port, 1, 5);
  await ring(first, waiting.port);
  await waiting.connected;
  assert.equal(waiting.stats.peer, to(first));
  await ring(second, waiting.port, 10, 8);
  await second.send(bye(8), waiting.port);
  await pass(1000, provider);
  const { sent, speakers } = waiting.stats;
  await pass(200, provider);
  assert(waiting.stats.sent > sent);
  await hangUp(provider, waiting);
  assert.deepEqual([stray.got, second.got, speakers.map(({ ssrc }) => ssrc)], [[], [], [7]]);
  assert.deepEqual([first.got[0].data[1] & 127, first.got[0].data.length], [8, 172]);
  await until(() => isControl(first.got.at(-1).data));
  assert.equal(packetsOf(first.got.at(-1).data).at(-1).type, 203);
});

Deno.test("a peer that reported and then vanishes ends the call, and one on hold does not", async () => {
  const provider = new VirtualProvider({ format: MONO, clock: "manual", periodFrames: 4800 });
  await using phone = await plainSocket();
  const options = { codec: "pcma", frameDuration: 120, echoCancellation: false, provider };
  const [held, left] = [await call(to(phone), options), await call(to(phone), options)];
  for (const { port } of [held, left]) await ring(phone, port);
  await Promise.all([held.connected, left.connected]);
  await phone.send(receiverReport(7, left.stats.ssrc), left.port);
  await provider.advance(32_000);
  await assert.rejects(left.finished, { code: "network", message: /nothing has come .* 30 s/ });
  await hangUp(provider, held);
  await held.finished;
});

Deno.test("with a wrong key nothing is played or answered, and the warning blames the key", async () => {
  const [a, b] = [card(), card()];
  const warnings = [];
  const onWarning = ({ message }) => warnings.push(message);
  const secret = (provider) => ({ ...QUICK, provider, key: createSrtpKey(), onWarning });
  const waiting = await call(to(ANY, "srtp"), { ...secret(a), listen: true });
  const caller = await call(to(waiting, "srtp"), secret(b));
  b.speak(tone(1000, 1000));
  await pass(800, a, b);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /key is the likely cause/);
  await hangUp(a, waiting);
  await hangUp(b, caller);
  const { srtp, received, sent } = waiting.stats;
  assert(srtp.rejected > 30 && srtp.accepted + received + sent === 0 && warnings.length === 1);
  assert(a.played.every((byte) => byte === 0));
  await assert.rejects(waiting.connected, { code: "closed" });
});

Deno.test("abort, a lost device and a listener that throws each end a call and free its port", async () => {
  await using phone = await plainSocket();
  const localPort = await freePair();
  for (const how of ["abort", "unplug", "listener"]) {
    await using provider = new VirtualProvider();
    const controller = new AbortController();
    const onKeyPress = () => assert.fail("listener");
    const options = { ...QUICK, provider, localPort, onKeyPress, signal: controller.signal };
    const session = await call(to(phone), options);
    const keys = assert.rejects(session.pressKeys("1".repeat(99)), { code: "closed" });
    if (how === "abort") controller.abort(new Error("abort"));
    else if (how === "unplug") provider.unplug();
    else {
      await ring(phone, localPort);
      const event = { payloadType: 101, ssrc: 7, sequence: 2, timestamp: 320 };
      await phone.send(rtp(hex("018a0320"), event), localPort);
    }
    const reason = how === "unplug" ? { code: "device-lost" } : { message: how };
    await Promise.all([keys, assert.rejects(session.finished, reason)]);
  }
});

Deno.test("wrong options of a call, a sender and its keys are refused, and no key is shown", async () => {
  await using phone = await plainSocket();
  await using provider = new VirtualProvider();
  const key = createSrtpKey();
  const refused = (message) => (error) => {
    assert.equal(error.code, "invalid-option");
    assert.match(error.message, message);
    return !error.message.includes(key.slice(0, 12));
  };
  for (
    const [url, options, message] of [
      [to(phone), { device: "x" }, /no option "device"/],
      [to(phone), { inputDevice: "" }, /inputDevice must/],
      [to(phone), { codec: "g729" }, /codec must be one of/],
      [to(phone), { codec: "pcmu", bitrate: 8000 }, /bitrate .* for Opus/],
      [to(phone), { codec: "pcmu", payloadType: 8 }, /payloadType .* for Opus/],
      [to(phone), { keyPayloadType: 111 }, /must differ/],
      [to(phone), { rtcp: true }, /rtcp must be one of/],
      [to(phone), { rtcp: "next-port", localPort: 65535 }, /no next port/],
      [to(phone), { minDelay: 600 }, /minDelay/],
      [to(phone), { onKeyPress: "1" }, /onKeyPress must be a function/],
      [to(phone), { key }, /not encrypted/],
      [to(phone, "srtp"), {}, /none was given/],
      [`${to(phone, "srtp")}?key=${key}`, { key }, /hold nothing else/],
      [to(ANY), {}, /port from 1/],
      [to(ANY), { listen: true, localPort: phone.port }, /localPort must be left out/],
      [`rtp://0.0.0.0:${phone.port}`, {}, /pass listen/],
    ]
  ) await assert.rejects(call(url, { ...options, provider }), refused(message));

  const source = { format: MONO, readable: ReadableStream.from([]) };
  await assert.rejects(sendRtp(to(phone), source, { noiseSuppression: true }), refused(/"mic"/));
  await using sender = await sendRtp(to(phone), "mic", { provider });
  for (const keys of ["1 2", "e", 12, "1".repeat(257)]) {
    await assert.rejects(sender.pressKeys(keys), refused(/keys must/));
  }
  await assert.rejects(sender.pressKeys("1", { duration: 5 }), refused(/duration must/));
  const signal = AbortSignal.timeout(30);
  await assert.rejects(sender.pressKeys("1".repeat(99), { signal }), { name: "TimeoutError" });
  await sender.pressKeys("");
});

Deno.test("the description of G.711 names its keys, and that of SRTP no secret", () => {
  const options = { codec: "pcma", key: createSrtpKey(), rtcp: "same-port" };
  assert.deepEqual(rtpSdp("srtp://127.0.0.1:5004", "mic", options).split("\r\n").slice(5), [
    "m=audio 5004 RTP/SAVP 8 101",
    "a=rtpmap:8 PCMA/8000",
    "a=rtpmap:101 telephone-event/8000",
    "a=fmtp:101 0-15",
    "a=ptime:20",
    "a=rtcp-mux",
    "",
  ]);
});

Deno.test("a sender gives a plain socket and its neighbour no RTCP, until it is sent some", async () => {
  await Promise.all(["lower", "upper"].map(async (from) => {
    const provider = card();
    await using pair = await socketPair();
    const sender = await sendRtp(to(pair), "mic", { provider, complexity: 0 });
    await pass(2000, provider);
    assert(pair.lower.got.length > 90 && !pair.lower.got.some(({ data }) => isControl(data)));
    assert.deepEqual(pair.upper.got, []);

    const { ssrc, bitrate } = sender.stats;
    await pair[from].send(hex("81c90001 00000009"), pair.lower.got[0].port);
    await pair[from].send(receiverReport(9, ssrc, { fraction: 64 }), pair.lower.got[0].port);
    await until(() => pass(200, provider).then(() => sender.stats.rtcpSent > 0));
    await sender.close();
    const { rtcp, rtcpMalformed, reportedLoss, reportedJitter, rtcpSent } = sender.stats;
    assert.deepEqual([rtcp, rtcpMalformed, reportedLoss, reportedJitter], [2, 1, 0.25, 2]);
    assert(sender.stats.bitrate < bitrate && rtcpSent >= 2);
    await until(() => pair[from].got.filter(({ data }) => isControl(data)).length === rtcpSent);
  }));
});

Deno.test("a receiver reports the loss on the way, and leaves the next port to its neighbour", async () => {
  const provider = card();
  const port = await freePair();
  const receiver = await receiveRtp(to({ port }), { provider });
  const neighbour = await receiveRtp(to({ port: port + 1 }), { provider });
  let [senderPort, count] = [0, 0];
  await using relay = await plainSocket(0, (data, from) => {
    if (from === port) return relay.send(data, senderPort);
    senderPort = from;
    if (isControl(data) || ++count % 5 !== 0) relay.send(data, port);
  });
  const sender = await sendRtp(to(relay), "mic", { provider, complexity: 0 });
  await pass(3000, provider);
  await until(() => pass(200, provider).then(() => sender.stats.roundTripTime !== null));
  await until(() => pass(200, provider).then(() => receiver.stats.roundTripTime !== null));
  await sender.close();
  assert(Math.abs(sender.stats.reportedLoss - 0.2) < 0.04, sender.stats.reportedLoss);
  assert(sender.stats.bitrate < 48_000);
  assert(receiver.stats.speakers.length === 1);
  // The sender's BYE frees its place long before it would expire.
  await pass(2500, provider);
  assert.deepEqual([receiver.stats.speakers, neighbour.stats.rtcp], [[], 0]);
  await hangUp(provider, receiver, neighbour);
});

Deno.test("a receiver that may use one port alone hears a sender, and sends it no report", async () => {
  const port = await freePair();
  // With a sound server the socket is the system's own, which Deno does not watch over.
  await using _server = await startSoundServer();
  const live = JSON.stringify(import.meta.resolve("../../src/live/mod.ts"));
  const input = new TextEncoder().encode(`import { receiveRtp } from ${live};
    const receiver = await receiveRtp("${to({ port })}");
    while (receiver.stats.received < 50) await new Promise((resolve) => setTimeout(resolve, 20));
    await receiver.close();
    await receiver.finished;
    console.log(receiver.stats.rtcpSent);`);
  const args = ["run", "--no-prompt", "--allow-ffi", "-R", `--allow-net=${host}:${port}`, "-"];
  await using phone = await plainSocket();
  let sequence = 0;
  const ringing = setInterval(() => phone.send(silence(7, sequence++), port), 20);
  const { text, stderr } = await run(Deno.execPath(), args, { input });
  clearInterval(ringing);
  assert.deepEqual([text, stderr, phone.got], ["0\n", "", []]);
});

Deno.test("on a sound server, two calls on Workers connect over IPv6, report and end together", async () => {
  await using _server = await startSoundServer();
  const handles = openHandles();
  await using waiting = await call("rtp://[::1]:0", { listen: true, inputDevice: "microphone" });
  await using caller = await call(`rtp://[::1]:${waiting.port}`, { echoCancellation: false });
  await until(() => caller.stats.reportedLoss !== null && caller.stats.received > 0);
  assert.equal(waiting.stats.peer, `rtp://[::1]:${caller.port}`);
  await waiting.close();
  await caller.finished;
  assert.equal(openHandles(), handles);
});

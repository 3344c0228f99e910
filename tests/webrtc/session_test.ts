import assert from "node:assert/strict";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { answerOffer } from "../../src/webrtc/mod.ts";
import { bindUdp, closeUdp } from "../../src/live/udp.ts";
import { channel, pause, shorts, tones, until } from "../support/signals.ts";
import { connect, dial, MONO, OFFER, readShorts, tone, toneLength } from "./support.ts";

Deno.test("each side hears the other's tone in its own format, and a hang-up ends both", async () => {
  await Promise.all([111, 0].map(async (payloadType) => {
    const formats = { format: { ...MONO, sampleRate: 16000 }, outputFormat: { sampleRate: 22050 } };
    await using call = await connect(formats, { payloadType });
    const { caller, session } = call;
    const heard = [session, caller].map(({ input }) => readShorts(input.readable));
    // Written before the connection is up.
    await Promise.all([
      session.output.play(tone(1000, 400, 22050)),
      caller.output.play(tone(500, 400)),
    ]);
    await pause(200);
    await caller.close();
    await session.finished;
    assert(toneLength(await heard[0], 500, 16000) >= 300);
    assert(toneLength(await heard[1], 1000) >= 300);
    assert.equal(toneLength(await heard[1], 500), 0);
    assert.deepEqual([session.stats.received, session.stats.lost], [caller.stats.sent, 0]);
    await assert.rejects(session.output.play(tone(1000, 20, 22050)), { code: "closed" });
  }));
});

Deno.test("a long reply is paced, and an interruption drops the rest of it", async () => {
  await using call = await connect();
  const { caller, session } = call;
  const heard = readShorts(caller.input.readable);
  const reply = session.output.play(tone(1000, 10_000));
  await until(() => session.stats.duration >= 200);
  const sent = session.stats.duration;
  session.output.clear();
  const result = await reply;
  assert(result.interrupted && Math.abs(result.heard - sent) <= 40, `${result.heard} of ${sent}`);
  await session.output.play(tone(2000, 200));
  await session.output.close();
  await session.close();
  assert(toneLength(await heard, 1000) < sent + 200);
  assert(toneLength(await heard, 2000) >= 120);
});

Deno.test("a session with the devices opens them only once connected, and carries both ways", async () => {
  await using provider = new VirtualProvider();
  let opened = 0;
  const openCallback = provider.openCallback.bind(provider);
  provider.openCallback = (...args) => (opened++, openCallback(...args));
  const options = { devices: true, provider, echoCancellation: false };
  await using _idle = (await answerOffer(OFFER, options)).session;
  await pause(30);
  assert.equal(opened, 0);

  await using call = await connect(options);
  const heard = readShorts(call.caller.input.readable);
  await until(() => opened === 2);
  provider.speak(tones([1000, 1000], 19_200, 48000));
  await call.caller.output.play(tone(500, 400));
  await pause(200);
  await call.session.close();
  assert(toneLength(await heard, 1000) >= 250);
  assert(toneLength(channel(shorts(provider.played), 0), 500) >= 250);
});

Deno.test("a caller who never connects is freed, and so is what waited for them", async () => {
  const { session } = await answerOffer(OFFER, { connectTimeout: 50, format: MONO });
  const greeting = assert.rejects(session.output.play(tone(1000, 2000)), { code: "closed" });
  await assert.rejects(session.connected, { code: "network", message: /within 50 ms/ });
  await assert.rejects(session.finished, { code: "network" });
  assert.equal((await readShorts(session.input.readable)).length, 0);
  await greeting;
  await (await answerOffer(OFFER, { maxSessions: 1 })).session.close();
});

Deno.test("a caller whose certificate is not the offer's is never heard", async () => {
  let session;
  await using _caller = await dial(async (offer) => {
    const other = offer.replace(/(sha-256 ).*/, `$1${Array(32).fill("AB").join(":")}`);
    const answered = await answerOffer(other, { connectTimeout: 2000 });
    session = answered.session;
    return answered.answer;
  });
  await assert.rejects(session.finished, { code: "network", message: /certificate/ });
  assert.equal(session.stats.received, 0);
});

Deno.test("a signal ends a session with its reason, and the other side learns of it", async () => {
  const abort = new AbortController();
  await using call = await connect({ signal: abort.signal });
  await Promise.all([call.session.connected, call.caller.connected]);
  abort.abort(new Error("enough"));
  await assert.rejects(call.session.finished, /enough/);
  await call.caller.finished;
  await assert.rejects(answerOffer(OFFER, { signal: abort.signal }), /enough/);
});

Deno.test("sessions share one port if it is named, and a port in use is an error", async () => {
  const socket = await bindUdp({ host: "127.0.0.1", port: 0 });
  const options = { host: "127.0.0.1", port: socket.address().port };
  await assert.rejects(answerOffer(OFFER, options), { code: "network", message: /in use/ });
  await closeUdp(socket);
  await using first = await connect(options);
  await using second = await connect(options);
  await until(() => first.session.stats.received > 2 && second.session.stats.received > 2);
  const { answer, session } = await answerOffer(OFFER, options);
  await session.close();
  assert.match(answer, new RegExp(`127.0.0.1 ${options.port} typ host`));
  for (const { caller, session } of [first, second]) {
    assert.deepEqual(session.stats.speakers.map(({ ssrc }) => ssrc), [caller.stats.ssrc]);
  }
});

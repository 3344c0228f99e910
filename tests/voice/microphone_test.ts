import assert from "node:assert/strict";
import { openInput, openOutput, play, record } from "../../mod.ts";
import { roomOf } from "../../src/engine/echo/room.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { marked, shorts } from "../support/signals.ts";
import { concat, readAll } from "../support/streams.ts";
import { bytesOf, EchoingCard, floats, level, mono, noise, scaled, speech } from "./support.ts";

/** A card in a room, and a microphone that cancels from `listen` on. */
function scene({ rate = 16000, micRate = 16000, periodFrames = 128, ...card } = {}) {
  const provider = new EchoingCard({ rate, periodFrames, ...card });
  const { clock } = provider;
  const seconds = () => provider.frames / rate;
  let microphone, read, openedAt;
  return {
    provider,
    seconds,
    wait: (duration) => clock.advance(duration),
    say: (from, length, options) =>
      clock.advanceUntil(
        play(bytesOf(speech("far", rate, length, from)), { provider, raw: mono(rate), ...options }),
      ),
    async output(samples) {
      const output = await openOutput({ provider, format: mono(rate) });
      output.writable.getWriter().write(samples).catch(() => {});
      return output;
    },
    async listen() {
      const options = { provider, format: mono(micRate), echoCancellation: true };
      microphone = await openInput(options);
      openedAt = seconds();
      read = readAll(microphone.readable);
    },
    /** Gives the dB by which the echo, or else `signal`, is down between two times. */
    async finish(...outputs) {
      for (const output of outputs) output.clear();
      for (const output of outputs) await clock.advanceUntil(output.close());
      await microphone.close();
      const out = floats(await read);
      return (from, to, signal = provider.echo) =>
        level(signal.subarray(from * rate, to * rate)) -
        level(out.subarray((from - openedAt) * micRate, (to - openedAt) * micRate));
    },
  };
}

const assertDown = (decibels, what = "the echo") =>
  assert(decibels >= 27, `${what} is ${decibels.toFixed(1)} dB down`);

Deno.test("each of two replies is cancelled from its start, wherever the clocks put it", async () => {
  const cases = [
    [{ delay: 0 }, {}],
    [{ delay: 200, rate: 44100, periodFrames: 512 }, {}],
    [{ delay: 620, driverDelay: 600 }, {}],
    [{ delay: 0, rate: 48000, periodFrames: 384 }, { mode: "callback" }],
  ];
  for (const [card, options] of cases) {
    const room = scene(card);
    await room.listen();
    const times = [];
    for (const [reply, pause] of [203, 151].entries()) {
      await room.wait(pause + card.delay);
      times.push(room.seconds());
      await room.say(2 * reply, 1.5, options);
    }
    await room.wait(card.delay + 100);
    times.push(room.seconds());
    const down = await room.finish();
    for (let i = 0; i < 2; i++) {
      assertDown(down(times[i], times[i + 1]), JSON.stringify([card, options, i]));
    }
  }
});

Deno.test("what was queued before the microphone opened is cancelled, and a talker is heard over it", async () => {
  const room = scene();
  const output = await room.output(speech("far", 16000, 8));
  await room.wait(1000);
  await room.listen();
  await room.wait(3000);
  room.provider.say(speech("near", 16000, 1.5));
  await room.wait(1500);
  const down = await room.finish(output);
  assertDown(down(1, 4));
  assert(down(4, 5.5, room.provider.talker) < 6);
});

Deno.test("a volume, a pause and a clear that rewrite the queue rewrite the reference", async () => {
  const room = scene();
  await room.listen();
  const output = await openOutput({ provider: room.provider, format: mono(16000), latency: 9000 });
  const writer = output.writable.getWriter();
  writer.write(speech("far", 16000, 8));
  const steps = [
    () => output.volume = 2,
    () => output.pause(),
    () => output.resume(),
    () => (output.clear(), writer.write(speech("near", 16000, 2))),
  ];
  await room.wait(1500);
  for (const step of steps) {
    step();
    await room.wait(1001);
  }
  const down = await room.finish(output);
  for (const from of [1.5, 3.5, 4.5]) assertDown(down(from, from + 1), `the echo after ${from} s`);
});

Deno.test("a talker who has interrupted is not held down by the sound that was cleared", async () => {
  const room = scene();
  await room.listen();
  const output = await room.output(noise(5 * 16000, -15));
  await room.wait(600);
  output.clear();
  const [lane] = roomOf(room.provider).lanes;
  assert(Math.abs((lane.end - lane.runStart) / 48 - 600) < 20);
  await room.wait(400);
  room.provider.say(speech("near", 16000, 0.5));
  await room.wait(500);
  assert((await room.finish(output))(1, 1.5, room.provider.talker) < 2);
});

Deno.test("two outputs at once are both cancelled", async () => {
  const room = scene();
  await room.listen();
  const music = await room.output(scaled(speech("near", 16000, 5), -6));
  await room.wait(1503);
  await room.say(0, 2);
  assertDown((await room.finish(music))(1.5, 3.5));
});

Deno.test("the echo is found again soon after a device has skipped without a word", async () => {
  const room = scene();
  await room.listen();
  const output = await room.output(speech("far", 16000, 9));
  await room.wait(7000);
  room.provider.delayEcho(40);
  await room.wait(1200);
  const down = (await room.finish(output))(7.35, 8.1);
  assert(down > 36, `the echo is ${down} dB down`);
});

Deno.test("with a headset, only the first second of sound holds the microphone down", async () => {
  const room = scene({ gain: 0 });
  await room.listen();
  for (const from of [0, 1, 2]) await room.say(from, 0.5);
  await room.wait(500);
  room.provider.say(noise(16000, -20));
  const from = room.seconds();
  await room.say(2, 0.5, { volume: 0.1 });
  assert((await room.finish())(from, from + 0.4, room.provider.talker) < 6);
});

Deno.test("a speaker copies nothing while no microphone cancels, or one on another virtual card", async () => {
  const [room, other] = [scene(), scene()];
  const written = () => roomOf(room.provider).lanes.map(({ end }) => end);
  await other.listen();
  await room.say(0, 0.1);
  assert.deepEqual(written(), []);
  await room.listen();
  await room.say(0, 0.1);
  await Promise.all([room.finish(), other.finish()]);
  const before = written();
  assert(before[0] > 0);
  await room.say(0, 0.1);
  assert.deepEqual(written(), before);
});

const card = () => new VirtualProvider({ clock: "manual", periodFrames: 96 });

Deno.test("a microphone that cancels gives nothing from a pause, and all up to its close", async () => {
  const provider = new VirtualProvider({ clock: "manual", format: mono(16000), periodFrames: 32 });
  const input = await openInput({ provider, echoCancellation: true });
  const read = readAll(input.readable);
  input.pause();
  provider.speak(noise(1664, -10));
  await provider.advance(104);
  input.resume();
  provider.speak(new Float32Array(800));
  provider.speak(noise(160, -10));
  await provider.advance(60);
  assert(input.delay >= 8);
  await input.close();
  const out = floats(await read);
  assert(level(out.subarray(0, 800)) < -50);
  assert(level(out.subarray(928, 960)) > -14);
});

Deno.test("record takes the options, and a microphone that does not open stops listening", async () => {
  const provider = card();
  provider.speak(Int16Array.from(noise(2 * 48000, -35), (sample) => 32767 * sample));
  const chunks = [];
  const target = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
  const options = { provider, type: "raw", format: mono(8000), duration: 800 };
  await provider.advanceUntil(record(target, { ...options, noiseSuppression: true }));
  assert.equal(concat(chunks).length, 4 * 6400);
  assert(level(floats(concat(chunks)).subarray(4000)) < -65);

  await assert.rejects(openInput({ provider, autoGainControl: "yes" }), { code: "invalid-option" });
  provider.openInput = () => Promise.reject(new Error("busy"));
  await assert.rejects(openInput({ provider, echoCancellation: true }), /busy/);
  assert(!roomOf(provider).hasListeners);
});

Deno.test("chunkDuration gives chunks of one length, and silence completes the last", async () => {
  for (const chunkDuration of [2.5, 20, 300]) {
    const provider = card();
    const input = await openInput({ provider, chunkDuration, maxDelay: 10 });
    const signal = marked(2 * 48 * 634);
    provider.speak(signal);
    const read = Array.fromAsync(input.readable);
    await provider.advance(634);
    await input.close();
    const chunks = await read;
    assert.deepEqual([...new Set(chunks.map(({ length }) => length))], [chunkDuration * 48 * 4]);
    assert.equal(chunks.length, Math.ceil(634 / chunkDuration));
    const samples = shorts(concat(chunks));
    assert.deepEqual(samples.subarray(0, signal.length), signal);
    assert(samples.subarray(signal.length).every((sample) => sample === 0));
  }
});

Deno.test("a chunkDuration that is no whole number of frames is refused", async () => {
  const refusal = { code: "invalid-option", message: /chunkDuration/ };
  const provider = new VirtualProvider({ clock: "manual", format: mono(22050) });
  await assert.rejects(openInput({ provider, chunkDuration: 10 }), refusal);
  await assert.rejects(openInput({ provider, chunkDuration: 0 }), refusal);
  await (await openInput({ provider, chunkDuration: 512 / 22.05 })).close();
});

import assert from "node:assert/strict";
import { openSounds } from "../../../mod.ts";
import { largestStep, levelAt, marked } from "../../support/signals.ts";
import { MONO, rig, sine, worstError } from "./support.ts";

const near = (actual, expected, tolerance = 1e-6) =>
  assert(Math.abs(actual - expected) <= tolerance, `${actual} is not ${expected}`);
/** The largest step of a level of 1 that takes 10 ms at 48 kHz to come or go, and a margin. */
const SMOOTH = 1.6 / 480;

Deno.test("a sound at the device's rate is heard bit for bit, each time that it is played", async () => {
  await using card = await rig();
  const pcm = Float32Array.from(marked(2 * 499), (sample) => sample / 32768);
  const sound = await card.sounds.load(pcm, { sampleRate: 48000, channels: 2 });
  near(sound.duration, 499 / 48);
  const expected = new Float32Array(2 * 960);
  expected.set(pcm);
  for (let round = 0; round < 3; round++) {
    const voice = sound.play();
    assert(voice.playing);
    await card.advance(20);
    assert(!voice.playing);
    near(voice.position, sound.duration);
    assert.deepEqual(card.played().slice(-expected.length), expected);
  }
});

Deno.test("voices add up by their gain, and a pan of ±1 is one side only", async () => {
  await using card = await rig();
  const sound = await card.steady(0.5);
  const heard = async (...voices) => {
    for (const options of voices) sound.play(options);
    await card.advance(10);
    return [...card.played().slice(-2)];
  };
  assert.deepEqual(await heard({ pan: -1 }), [0.5, 0]);
  assert.deepEqual(await heard({ pan: 1, gain: 0.5 }), [0, 0.25]);
  assert.deepEqual(await heard({ gain: 0.25 }, { pan: -1 }), [0.625, 0.125]);
  const [far, close] = await heard({ pan: 0.5 });
  near(far, 0.5 * Math.SQRT1_2);
  near(close, 0.5);
  card.sounds.volume = 0.5;
  assert.deepEqual(await heard({}), [0.25, 0.25]);
});

Deno.test("a rate changes pitch and length alike, in mono and stereo and from any sample rate", async () => {
  for (
    const [sampleRate, channels, rate] of [
      [48000, 1, 1.1],
      [48000, 2, 0.37],
      [44100, 2, 1],
      [8000, 1, 2.6],
      [96000, 1, 3],
      [384000, 2, 1],
    ]
  ) {
    await using card = await rig({ periodFrames: 333 });
    const tone = sine(700, sampleRate / 5, sampleRate);
    const samples = Float32Array.from(
      { length: tone.length * channels },
      (_, i) => tone[Math.floor(i / channels)] * (i % channels ? -1 : 1),
    );
    (await card.sounds.load(samples, { sampleRate, channels })).play({ rate });
    await card.advance(200 / rate + 20);
    const frames = 9600 / rate;
    const expected = (i) => 0.5 * Math.sin(2 * Math.PI * 700 * rate * (i + 100) / 48000);
    const sign = channels === 2 ? -1 : 1;
    assert(worstError(card.left().slice(100, frames - 100), expected) < 5e-4);
    assert(worstError(card.right().slice(100, frames - 100), (i) => sign * expected(i)) < 5e-4);
    near(card.left().findLastIndex(Boolean), frames, 25);
  }
});

Deno.test("a tone that a high rate lifts past the device's range does not fold back", async () => {
  for (const [frequency, rate] of [[18000, 2], [11000, 3.3], [4000, 9], [2300, 16]]) {
    await using card = await rig();
    const sound = await card.sounds.load(sine(frequency, 4800), MONO);
    sound.play({ rate, loop: true });
    await card.advance(50);
    assert(worstError(card.left().slice(100), () => 0) < 5e-4, `${frequency} Hz at ${rate}`);
  }
});

Deno.test("a loop has no seam, however short it is and whatever its rate", async () => {
  for (const [sampleRate, frames, rate] of [[48000, 499, 1], [44100, 499, 1], [22050, 7, 0.83]]) {
    await using card = await rig();
    const frequency = sampleRate / frames;
    const format = { sampleRate, channels: 1 };
    const sound = await card.sounds.load(sine(frequency, frames, sampleRate), format);
    const voice = sound.play({ loop: true, rate });
    await card.advance(500);
    const expected = (i) => 0.5 * Math.sin(2 * Math.PI * frequency * rate * (i + 50) / 48000);
    assert(worstError(card.left().slice(50), expected) < 5e-4);
    near(voice.position, card.sounds.time * rate % sound.duration, 1e-3);
  }
});

Deno.test("a scheduled start falls on its frame, and one that is late starts at once", async () => {
  for (const [sampleRate, periodFrames] of [[48000, 240], [44100, 1000], [16000, 37]]) {
    await using card = await rig({ sampleRate, periodFrames });
    const tick = await card.steady(0.5, 1);
    await card.advance(50);
    const first = Math.ceil((card.sounds.time + card.sounds.delay) * sampleRate / 1000);
    const frames = [0, 2, 255, 256, 999, 3001].map((offset) => first + offset);
    for (const frame of frames) tick.play({ at: frame * 1000 / sampleRate });
    tick.play({ at: card.sounds.time + 100 }).stop(500);
    await card.advance(300);
    const before = card.left().length;
    tick.play({ at: 1 });
    await card.advance(50);
    const heard = [...card.left().keys()].filter(((left) => (i) => left[i] !== 0)(card.left()));
    assert.deepEqual(heard, [...frames, before]);
  }
});

Deno.test("no change to a voice makes a click, at any period", async () => {
  for (const periodFrames of [32, 240, 2048]) {
    await using card = await rig({ periodFrames });
    const voice = (await card.steady(1)).play({ loop: true, start: 3 });
    for (
      const [change, left, right] of [
        [() => {}, 1, 1],
        [() => voice.gain = 0.1, 0.1, 0.1],
        [() => voice.fade(1, 0), 1, 1],
        [() => voice.pan = 1, 0, 1],
        [() => voice.pan = 0, 1, 1],
        [() => voice.rate = 2.3, 1, 1],
        [() => card.sounds.volume = 0.25, 0.25, 0.25],
        [() => card.sounds.volume = 1, 1, 1],
        [() => voice.stop(), 0, 0],
      ]
    ) {
      change();
      await card.advance(50);
      near(card.left().at(-1), left, 1e-5);
      near(card.right().at(-1), right, 1e-5);
    }
    assert(Math.max(largestStep(card.left()), largestStep(card.right())) < SMOOTH);
    assert(card.left()[0] < SMOOTH, "a start in the middle of a sound fades in");
    assert.equal(card.left()[512], 1, "and a long period does not stretch that");
  }
});

Deno.test("a change of rate keeps the wave whole", async () => {
  await using card = await rig();
  const voice = (await card.sounds.load(sine(100, 480), MONO)).play({ loop: true });
  for (const rate of [1.01, 3, 0.2, 1, 2]) {
    await card.advance(35);
    voice.rate = rate;
  }
  await card.advance(100);
  assert(largestStep(card.left()) < 1.01 * 0.5 * 2 * Math.PI * 300 / 48000);
  near(levelAt(card.left().slice(-4800), 200, 48000), 0.5, 1e-3);
});

Deno.test("a fade is a straight line from the gain that was set before it", async () => {
  await using card = await rig();
  const voice = (await card.steady(1)).play({ loop: true, gain: 0, at: 20 });
  voice.fade(0.8, 100);
  assert.equal(voice.gain, 0.8);
  await card.advance(150);
  const rising = (i) => 0.8 * Math.min(1, Math.max(0, i + 1 - 960) / 4800);
  assert(worstError(card.left(), rising) < 1e-5);

  voice.gain = 0;
  voice.fade(0.8, 100);
  await card.advance(60);
  near(card.left().at(-1), 0.4, 1e-5);
  voice.gain = 0;
  await card.advance(100);
  assert.equal(card.left().at(-1), 0, "setting the gain ends a fade");

  voice.gain = 1;
  await card.advance(10);
  voice.stop(200);
  voice.stop(5000);
  assert(!voice.playing);
  await card.advance(100);
  near(card.left().at(-1), 0.5, 1e-5);
  await card.provider.advanceUntil(voice.finished);
  assert.equal(card.left().at(-1), 0);
  near(card.sounds.time, 520, 25);
});

Deno.test("many loud voices are limited to full scale, and not clipped", async () => {
  await using card = await rig();
  const sound = await card.sounds.load(sine(500, 9600), MONO);
  for (let i = 0; i < 64; i++) sound.play();
  await card.advance(200);
  assert(worstError(card.left(), () => 0) <= 1);
  const settled = card.left().slice(4800);
  near(levelAt(settled, 500, 48000), 1, 0.01);
  assert(levelAt(settled, 1500, 48000) < 0.001);
});

Deno.test("past maxVoices the oldest fades out, but music only when there is nothing else", async () => {
  await using card = await rig({ maxVoices: 3 });
  const sound = await card.steady(1, 48000);
  const play = async (gain, loop = false) => {
    const voice = sound.play({ gain, loop, start: 1 });
    await card.advance(20);
    return voice;
  };
  const music = await play(0.5, true);
  const [first, second] = [await play(0.25), await play(0.125)];
  const third = await play(0.0625);
  assert.deepEqual([music, first, second, third].map((v) => v.playing), [true, false, true, true]);
  assert.equal(card.left().at(-1), 0.6875);
  first.gain = 16;
  first.stop();
  await card.provider.advanceUntil(first.finished);
  assert.equal(card.left().at(-1), 0.6875, "a voice that was taken has no hold on its slot");

  for (let i = 0; i < 3; i++) await play(0.01, true);
  assert(!music.playing);
  near(card.left().at(-1), 0.03);
  assert(largestStep(card.left()) < SMOOTH / 2);
});

Deno.test("a voice that is already stopping is taken before an older one", async () => {
  await using card = await rig({ maxVoices: 2 });
  const sound = await card.steady(0.25, 48000);
  const oldest = sound.play();
  sound.play().stop(900);
  await card.advance(20);
  sound.play();
  await card.advance(20);
  assert.deepEqual([oldest.playing, card.left().at(-1)], [true, 0.5]);
});

Deno.test("a flood of voices in every short period leaves the newest playing", async () => {
  await using card = await rig({ maxVoices: 4, periodFrames: 48 });
  const sound = await card.steady(0.01, 48000);
  for (let turn = 1; turn <= 50; turn++) {
    for (let i = 0; i < 100; i++) sound.play({ gain: turn / 10 });
    await card.advance(1);
  }
  await card.advance(30);
  near(card.left().at(-1), 4 * 0.05);
});

Deno.test("a signal ends the wait of drained, and the voices play on", async () => {
  await using card = await rig();
  const voice = (await card.steady(0.5, 4800)).play({ loop: true });
  const abort = new AbortController();
  const wait = card.sounds.drained({ signal: abort.signal });
  abort.abort(new Error("enough"));
  await assert.rejects(wait, /enough/);
  await card.advance(200);
  assert(voice.playing);
});

Deno.test("a pause holds the voices and the clock, and drained waits for the last frame", async () => {
  await using card = await rig();
  const voice = (await card.steady(0.5, 4800)).play();
  await card.advance(30);
  card.sounds.pause();
  await card.advance(20);
  const { time } = card.sounds;
  await card.advance(500);
  assert.deepEqual([card.sounds.time, card.left().at(-1), voice.playing], [time, 0, true]);
  near(voice.position, time);
  card.sounds.resume();
  await card.provider.advanceUntil(card.sounds.drained());
  near(card.left().filter(Boolean).length, 4800, 2);
  assert.equal(card.sounds.underruns, 0);
});

Deno.test("disposing a sound stops only its voices, and stopAll stops the rest", async () => {
  await using card = await rig();
  const [gone, kept] = [await card.steady(0.5), await card.steady(0.25)];
  const voices = [gone, gone, kept].map((sound) => sound.play({ loop: true, gain: 0.5 }));
  await card.advance(10);
  gone[Symbol.dispose]();
  assert.throws(() => gone.play(), { code: "closed" });
  await card.advance(20);
  assert.deepEqual(voices.map((voice) => voice.playing), [false, false, true]);
  assert.equal(card.left().at(-1), 0.125);
  card.sounds.stopAll();
  await card.provider.advanceUntil(card.sounds.drained());
  await card.advance(10);
  assert.equal(card.left().at(-1), 0);
  assert(largestStep(card.left()) < SMOOTH);
});

Deno.test("a disposed sound keeps its memory for as long as it has a fade to play", async () => {
  await using card = await rig();
  const gone = await card.steady(0.5);
  gone.play({ loop: true });
  await card.advance(10);
  card.sounds.pause();
  gone[Symbol.dispose]();
  await card.advance(300);
  await card.steady(-1);
  card.sounds.resume();
  await card.advance(30);
  assert(card.left().slice(-1440).some(Boolean));
  assert(Math.min(...card.left()) > -1e-6, "the fade was made of the next sound");
});

Deno.test("a value that is NaN or out of range throws at the call, and changes nothing", async () => {
  await using card = await rig();
  const sound = await card.steady(0.5);
  const voice = sound.play({ loop: true });
  const refused = (call, name) =>
    assert.throws(call, { code: "invalid-option", message: RegExp(name) });
  const outside = {
    gain: [-0.1, 17],
    pan: [-1.1, 1.1],
    rate: [0, -1, 17],
    start: [-1, 11],
    at: [-1],
  };
  for (const [name, values] of Object.entries(outside)) {
    for (const value of [...values, NaN, Infinity, "1", null]) {
      refused(() => sound.play({ [name]: value }), name);
      if (name in voice) refused(() => voice[name] = value, name);
    }
  }
  refused(() => sound.play({ loop: 1 }), "loop");
  refused(() => sound.play({ volume: 1 }), "volume");
  refused(() => voice.fade(NaN, 10), "gain");
  refused(() => voice.fade(0), "duration");
  refused(() => voice.stop(-1), "duration");
  refused(() => card.sounds.stopAll(NaN), "duration");
  refused(() => card.sounds.volume = NaN, "volume");
  await card.advance(30);
  assert.deepEqual([voice.gain, voice.pan, voice.rate, voice.playing], [1, 0, 1, true]);
  assert.equal(worstError(card.played(), () => 0.5), 0);
  for (const options of [{ maxVoices: 0 }, { maxVoices: 1025 }, { volume: -1 }, { voices: 3 }]) {
    await assert.rejects(openSounds(options), { code: "invalid-option" });
  }
});

Deno.test("an empty sound ends at once, and samples that are not numbers are silent", async () => {
  await using card = await rig();
  const empty = await card.sounds.load(new Float32Array(0), MONO);
  await card.provider.advanceUntil(empty.play({ loop: true, rate: 1.5 }).finished);
  const broken = await card.sounds.load(Float32Array.of(NaN, Infinity, NaN), MONO);
  for (const rate of [1, 0.7]) broken.play({ rate, loop: true });
  (await card.steady(0.5)).play();
  await card.advance(20);
  assert.deepEqual(card.played().filter((sample) => sample !== 0), new Float32Array(960).fill(0.5));
});

Deno.test("closing ends every wait, and a lost device or an abort rejects it", async () => {
  const reason = new Error("enough");
  for (const how of ["close", "unplug", "abort"]) {
    const controller = new AbortController();
    await using card = await rig({ signal: controller.signal });
    const { sounds, provider } = card;
    const sound = await card.steady(0.5);
    const voice = sound.play({ loop: true });
    const stalled = sounds.load(new ReadableStream());
    const waits = Promise.allSettled([voice.finished, sounds.drained(), sounds.finished, stalled]);
    await card.advance(20);
    if (how === "close") sounds.close();
    else if (how === "unplug") provider.unplug();
    else controller.abort(reason);
    const results = (await provider.advanceUntil(waits)).map((r) => r.reason?.code ?? r.reason);
    const thrown = { close: "closed", unplug: "device-lost", abort: reason }[how];
    assert.deepEqual(results, [...Array(3).fill(how === "close" ? undefined : thrown), thrown]);
    assert.throws(() => sound.play(), (error) => (error.code ?? error) === thrown);
    assert(!voice.playing);
    voice.stop();
  }
});

Deno.test("a lost device that nobody has heard of is reported by close", async () => {
  const card = await rig();
  card.provider.unplug();
  await card.advance(300);
  await assert.rejects(card.sounds.close(), { code: "device-lost" });
  await card.sounds.close();
});

Deno.test("with reopen, loops go on and the effects played in between are left out", async () => {
  await using card = await rig({ reopen: true });
  const sound = await card.steady(0.125, 48000);
  sound.play({ loop: true });
  await card.advance(20);
  card.provider.unplug();
  await card.advance(300);
  const missed = sound.play();
  card.provider.plug();
  await card.advance(300);
  assert(!missed.playing);
  assert(card.left().length > 4800);
  assert.equal(worstError(card.left().slice(-4800), () => 0.125), 0);
});

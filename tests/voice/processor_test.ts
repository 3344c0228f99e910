import assert from "node:assert/strict";
import { VoiceProcessor, VoiceProcessorStream } from "../../src/voice/mod.ts";
import { cut, readAll } from "../support/streams.ts";
import { bytesOf, echoOf, floats, level, mix, mono, noise, scaled, speech } from "./support.ts";

const RATE = 16000;
const ECHO = { echoCancellation: true };
const part = (samples, from, to) => samples.subarray(from * RATE, to * RATE);

/** The whole output, in blocks of `sizes`. */
async function processed(options, heard, played = null, sizes = [heard.length]) {
  using voice = await VoiceProcessor.create({ sampleRate: RATE, ...options });
  const out = new Float32Array(heard.length);
  for (let at = 0, i = 0; at < heard.length; at += sizes[i++ % sizes.length]) {
    const block = (samples) => samples?.subarray(at, at + sizes[i % sizes.length]);
    voice.process(block(heard), block(played), block(out));
  }
  return out;
}

function bestLag(input, output, most) {
  const match = (lag) => input.reduce((sum, sample, i) => sum + sample * (output[i + lag] ?? 0), 0);
  const matches = Array.from({ length: most }, (_, lag) => match(lag));
  return matches.indexOf(Math.max(...matches));
}

Deno.test("the output lags by the delay that it tells, at any rate", async () => {
  const all = { ...ECHO, noiseSuppression: true, autoGainControl: true };
  const cases = [8000, 11025, 16000, 32000, 48000, 96000].map((rate) => [rate, ECHO]);
  for (const [sampleRate, options] of [...cases, [16000, all], [22050, {}]]) {
    using voice = await VoiceProcessor.create({ sampleRate, ...options });
    const heard = speech("near", sampleRate, 0.15);
    const out = heard.slice();
    voice.process(out, null, out);
    const lag = bestLag(heard.subarray(0, sampleRate / 10), out, voice.delayFrames + 200);
    // The canceller's filters delay some tones by a little more than others.
    const allowed = Math.ceil(sampleRate / 20000);
    assert(
      Math.abs(lag - voice.delayFrames) <= allowed,
      `${sampleRate}: ${lag}, ${voice.delayFrames}`,
    );
    assert.equal(voice.delay, voice.delayFrames * 1000 / sampleRate);
  }
});

Deno.test("the output is the same however the input is cut", async () => {
  const sampleRate = 44100;
  const played = speech("far", sampleRate, 1.6);
  const heard = mix(played.length, echoOf(played, sampleRate, 30), speech("near", sampleRate, 1));
  const options = { sampleRate, ...ECHO, autoGainControl: true };
  const whole = await processed(options, heard, played);
  assert.deepEqual(await processed(options, heard, played, [1, 0, 440, 7, 5000, 128]), whole);
});

Deno.test("the echo goes, and a talker stays", async () => {
  const played = mix(5 * RATE, speech("far", RATE, 3));
  const talker = mix(5 * RATE, [speech("near", RATE, 1.5), 3.5 * RATE]);
  const heard = mix(5 * RATE, echoOf(played, RATE, 80), talker);
  const out = await processed(ECHO, heard, played);
  assert(level(part(out, 1, 3)) < level(part(heard, 1, 3)) - 27);
  assert(Math.abs(level(part(out, 3.5, 5)) - level(part(talker, 3.5, 5))) < 1);
});

Deno.test("NaN, infinity, clipping and a missing reference do no lasting harm", async () => {
  const clean = mix(8 * RATE, speech("far", RATE, 7));
  const talker = [speech("near", RATE, 0.7), 7.3 * RATE];
  const faults = {
    "NaN and infinity"(heard, played) {
      heard.set([NaN, Infinity, 1e38], RATE);
      played.set([NaN, -Infinity, -1e38], 1.5 * RATE);
    },
    "clipping": (heard) => heard.set(scaled(part(heard, 1, 2), 50), RATE),
    "no reference": (_, played) => played.fill(0, RATE, 3 * RATE),
  };
  const room = mix(8 * RATE, echoOf(clean, RATE, 40), talker);
  for (const [name, spoil] of Object.entries(faults)) {
    const [heard, played] = [room.slice(), clean.slice()];
    spoil(heard, played);
    const out = await processed(ECHO, heard, played);
    assert(out.every(Number.isFinite), name);
    assert(level(part(out, 5, 7)) < level(part(heard, 5, 7)) - 25, name);
    assert(level(part(out, 7.3, 8)) > level(part(heard, 7.3, 8)) - 3, name);
  }
});

Deno.test("noise goes, and speech stays, also after NaN", async () => {
  const talker = mix(3 * RATE, [speech("near", RATE, 1.5), 1.5 * RATE]);
  const heard = mix(3 * RATE, talker, noise(3 * RATE, -40));
  heard[100] = NaN;
  const out = await processed({ noiseSuppression: true }, heard);
  assert(level(part(out, 0.7, 1.4)) < -60);
  assert(Math.abs(level(part(out, 1.5, 3)) - level(part(talker, 1.5, 3))) < 2);
});

Deno.test("quiet and loud speech come out at one level, unclipped, and noise is not raised", async () => {
  const options = { autoGainControl: true };
  for (const gain of [-20, 0, 14]) {
    const heard = mix(8 * RATE, scaled(speech("far", RATE, 8), gain), noise(8 * RATE, -80));
    const out = await processed(options, heard);
    assert(Math.abs(level(part(out, 5, 8)) + 20) < 3, `${gain}: ${level(part(out, 5, 8))}`);
    assert(out.every((sample) => Math.abs(sample) <= 1));
  }
  assert(Math.abs(level(await processed(options, noise(4 * RATE, -55))) + 55) < 0.1);
  const noisy = mix(8 * RATE, scaled(speech("far", RATE, 7), -10), noise(8 * RATE, -52));
  assert(level(part(await processed(options, noisy), 7.2, 8)) < -43);
});

Deno.test("speech gives a start and an end, with the sound from before the start", async () => {
  const heard = mix(3 * RATE, [speech("near", RATE, 0.7), RATE], noise(3 * RATE, -60));
  const events = [];
  const onSpeech = (event) => events.push(event);
  using voice = await VoiceProcessor.create({ sampleRate: RATE, onSpeech, preRoll: 200 });
  const out = new Float32Array(heard.length);
  let toldAt;
  for (let at = 0; at < heard.length; at += 200) {
    voice.process(heard.subarray(at, at + 200), null, out.subarray(at, at + 200));
    assert.equal(voice.speaking, events.length === 1);
    if (voice.speaking) toldAt ??= at + 200;
  }
  assert.deepEqual(events.map(({ type }) => type), ["start", "end"]);
  const [start, end] = events;
  assert(start.position > 950 && start.position < 1100, `${start.position}`);
  assert(end.position > 1600 && end.position < 1900, `${end.position}`);
  assert(toldAt / RATE < 1.2);
  // The blocks that follow the start go on exactly where its sound ends.
  const first = Math.round((start.position - 200) * RATE / 1000) + voice.delayFrames;
  assert.deepEqual(start.audio, out.slice(first, toldAt));
  assert.deepEqual(end.audio, out.slice(first, first + end.audio.length));
  assert(first + end.audio.length > 1.7 * RATE);
});

Deno.test("the echo of its own speech starts nothing and raises no gain, and a talker does", async () => {
  const played = mix(6 * RATE, scaled(speech("far", RATE, 6), 6));
  const talker = [scaled(speech("near", RATE, 1.5), 10), 4.5 * RATE];
  const heard = mix(6 * RATE, scaled(echoOf(played, RATE, 50), 6), talker, noise(6 * RATE, -70));
  const starts = [];
  const onSpeech = ({ type, position }) => type === "start" && starts.push(position);
  await processed({ ...ECHO, onSpeech }, heard, played);
  const out = await processed({ ...ECHO, autoGainControl: true }, heard, played);
  assert(starts[0] > 4450 && starts[0] < 5000, `${starts}`);
  assert(level(part(out, 2, 4.4)) < level(part(heard, 2, 4.4)) - 25);
});

Deno.test("a wrong argument is named", async () => {
  const refuses = (options, message) =>
    assert.rejects(VoiceProcessor.create(options), { code: "invalid-option", message });
  await refuses(undefined, /must be an object/);
  await refuses({}, /sampleRate/);
  await refuses({ sampleRate: RATE, echoCancelation: true }, /no option "echoCancelation"/);
  await refuses({ sampleRate: RATE, noiseSuppression: 1 }, /noiseSuppression must be true or/);
  await refuses({ sampleRate: RATE, preRoll: NaN }, /preRoll/);
  const voice = await VoiceProcessor.create({ sampleRate: RATE });
  const block = new Float32Array(10);
  assert.throws(() => voice.process(new Int16Array(10), block, block), /heard must be a Float32/);
  assert.throws(() => voice.process(block, block.subarray(1), block), /length of played/);
  assert.throws(() => voice.process(block, block), /out must be a Float32Array/);
  voice.close();
  assert.throws(() => voice.process(block, block, block), { code: "closed" });
});

Deno.test("the stream gives as many frames as it got, in step with them, however they are cut", async () => {
  for (const [rate, frames] of [[48000, 9001], [96000, 19999], [8000, 1777], [44100, 1]]) {
    const heard = speech("near", rate, 1).slice(0, frames);
    const stream = new VoiceProcessorStream(mono(rate), ECHO);
    const chunks = cut(bytesOf(heard), [3, 1001, 4096]);
    const out = floats(await readAll(ReadableStream.from(chunks).pipeThrough(stream)));
    assert.equal(out.length, frames);
    if (frames > 1) assert(Math.abs(bestLag(heard, mix(frames + 9, [out, 9]), 20) - 9) <= 2);
  }
});

Deno.test("the stream cancels what addPlayed gives, in another format, and ends speech at its end", async () => {
  const format = { sampleRate: RATE, channels: 2, sampleFormat: "s16" };
  const talker = [speech("near", RATE, 0.6), 2.4 * RATE];
  const heard = mix(3 * RATE, echoOf(mix(3 * RATE, speech("far", RATE, 2)), RATE, 40), talker);
  const stereo = Int16Array.from({ length: 2 * heard.length }, (_, i) => 32767 * heard[i >> 1]);
  const types = [];
  const onSpeech = ({ type }) => types.push(type);
  const stream = new VoiceProcessorStream(format, { ...ECHO, playedFormat: mono(24000), onSpeech });
  stream.addPlayed(speech("far", 24000, 2));
  const bytes = await readAll(ReadableStream.from([stereo]).pipeThrough(stream));
  const out = Float32Array.from(new Int16Array(bytes.buffer), (sample) => sample / 32768);
  assert(level(part(out, 2, 4)) < level(part(heard, 1, 2)) - 25);
  assert.deepEqual(types, ["start", "end"]);
  assert.throws(() => stream.addPlayed(new Float32Array(1)), { code: "closed" });
});

Deno.test("the stream tells of a cut frame, and of played sound that it cannot take", async () => {
  const plain = new VoiceProcessorStream(mono(RATE));
  assert.throws(() => plain.addPlayed(new Float32Array(1)), { code: "invalid-state" });
  const cutShort = ReadableStream.from([new Uint8Array(10)]).pipeThrough(plain);
  await assert.rejects(readAll(cutShort), { code: "truncated" });

  const stream = new VoiceProcessorStream(mono(1000), ECHO);
  assert.throws(() => stream.addPlayed(new Float32Array(600_001)), { code: "limit-exceeded" });
  await stream.readable.cancel();
});

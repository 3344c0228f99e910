import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { WavEncoderStream } from "../../../mod.ts";
import { ClipPool } from "../../../src/player/sounds/clip.ts";
import { VoiceMix } from "../../../src/player/sounds/voice_mix.ts";
import { VoiceTable } from "../../../src/player/sounds/voice_table.ts";
import { succeed, tempDir } from "../../support/process.ts";
import { largestStep, levelAt, marked, pause, S16, until } from "../../support/signals.ts";
import { MONO, rig, sine, worstError } from "./support.ts";

const FLOATS = { ...MONO, sampleFormat: "f32" };
const bytesOf = (samples) => new Uint8Array(samples.buffer);
const wavOf = (samples, format) =>
  new Response(ReadableStream.from([samples]).pipeThrough(new WavEncoderStream(format))).bytes();

/** Sends what a test hands it, to one listener. */
function station() {
  let body;
  const state = { left: false, send: (samples) => body.enqueue(bytesOf(samples)) };
  const first = bytesOf(new Float32Array(48000).fill(0.5));
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () =>
    new Response(
      new ReadableStream({
        start: (controller) => (body = controller).enqueue(first),
        cancel: () => void (state.left = true),
      }),
    ));
  return Object.assign(state, {
    url: `http://127.0.0.1:${server.addr.port}/`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  });
}

Deno.test("files that ffmpeg wrote are heard as it decodes them, loaded or streamed", async () => {
  using dir = tempDir();
  for (const [name, channels] of [["a.ogg", 2], ["a.mp3", 1]]) {
    const path = `${dir.path}/${name}`;
    const tone = ["-f", "lavfi", "-i", "sine=600:r=48000:d=0.2"];
    const { stdout } = await succeed("ffmpeg", [...tone, "-ac", `${channels}`, path])
      .then(() => succeed("ffmpeg", ["-i", path, "-f", "f32le", "-"]));
    const decoded = new Float32Array(stdout.slice().buffer);
    for (const [how, source] of [["load", path], ["stream", pathToFileURL(path)]]) {
      await using card = await rig();
      const sound = await card.sounds[how](source);
      assert.equal(Math.round(sound.duration), 200);
      const voice = sound.play();
      await card.provider.advanceUntil(voice.finished);
      const heard = card.left().slice(0, 9000);
      assert(worstError(heard, (i) => decoded[i * channels]) < 1e-4, `${how} ${name}`);
    }
  }
});

Deno.test("a sound of six channels is heard in stereo", async () => {
  await using card = await rig();
  const samples = Float32Array.from({ length: 6 * 480 }, (_, i) => i % 6 === 4 ? 0.5 : 0);
  (await card.sounds.load(samples, { sampleRate: 48000, channels: 6 })).play();
  await card.advance(10);
  assert(card.left()[9] > 0.1 && card.right()[9] === 0);
});

Deno.test("a sound too long for memory is refused with the way to stream it", async () => {
  await using card = await rig();
  const refusal = { code: "limit-exceeded", message: /4194 s of it.*sounds\.stream\(\)/ };
  const raw = { sampleRate: 8000, channels: 1, sampleFormat: "u8" };
  const long = new Uint8Array(2 ** 25 + 8);
  await assert.rejects(card.sounds.load(long, { raw }), refusal);
  assert.equal((await card.sounds.stream(long, { raw })).duration, long.length / 8);

  let canceled = false;
  const endless = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(1 << 20)),
    cancel: () => void (canceled = true),
  });
  await assert.rejects(card.sounds.load(endless, { raw }), refusal);
  assert(canceled);
});

Deno.test("a source that cannot be played is refused with its cause", async () => {
  await using card = await rig();
  const { sounds } = card;
  for (const how of ["load", "stream"]) {
    await assert.rejects(sounds[how]("no such sound.ogg"), { code: "not-found" });
    await assert.rejects(sounds[how](42), { code: "invalid-option" });
    await assert.rejects(sounds[how]("a.wav", { loop: true }), { code: "invalid-option" });
    await assert.rejects(sounds[how]("a.wav", { signal: AbortSignal.abort(7) }), (e) => e === 7);
  }
  await assert.rejects(sounds.stream(new Response("")), { message: /path, URL, Blob/ });
  await assert.rejects(sounds.load(new Float32Array(9)), {
    message: /sampleRate: 48000/,
  });
  await assert.rejects(sounds.load("a.wav", MONO), { code: "invalid-option" });
  await assert.rejects(sounds.load(new Int16Array(9), MONO), {
    code: "invalid-option",
  });
});

Deno.test("a stream that is longer than its ring loops bit for bit, beside a second voice", async () => {
  await using card = await rig({ periodFrames: 2400 });
  const frames = 300_001;
  const pcm = marked(2 * frames);
  const music = await card.sounds.stream(new Blob([await wavOf(pcm, S16)]));
  const looped = music.play({ loop: true, pan: -1 });
  const once = music.play({ start: 5000, pan: 1, at: 1000 });
  await card.advance(13_000);
  assert.equal(worstError(card.left(), (i) => pcm[2 * (i % frames)] / 32768), 0);
  const rest = (i) => (pcm[2 * (240_000 + 600 + i) + 1] ?? 0) / 32768;
  assert.equal(worstError(card.right().slice(48000 + 600), rest), 0);
  assert(Math.abs(looped.position - card.sounds.time % music.duration) < 0.1);
  assert.deepEqual([looped.playing, once.playing, card.sounds.underruns], [true, false, 0]);
  await once.finished;
});

Deno.test("a stream at another sample rate loops with no seam, at any rate", async () => {
  await using card = await rig();
  const wav = await wavOf(sine(44100 / 499, 499 * 20, 44100), { ...FLOATS, sampleRate: 44100 });
  const music = await card.sounds.stream(wav);
  music.play({ loop: true, rate: 1.5, at: 100 });
  await card.advance(1000);
  const expected = (i) => 0.5 * Math.sin(2 * Math.PI * 1.5 * 44100 / 499 * (i + 200) / 48000);
  assert(worstError(card.left().slice(5000), expected) < 5e-4);
});

Deno.test("a stream that stalls fades out and in, loses nothing, and holds up no effect", async () => {
  await using radio = station();
  await using card = await rig();
  const voice = (await card.sounds.stream(radio.url, { raw: FLOATS })).play({ pan: -1 });
  (await card.sounds.load(sine(1000, 48), MONO)).play({ loop: true, pan: 1 });
  await pause(50);
  await card.advance(1200);
  assert.deepEqual([card.left().at(-1), card.sounds.underruns], [0, 1]);
  assert(voice.position > 950 && voice.position <= 1000);
  radio.send(new Float32Array(48000).fill(0.5));
  await until(() => card.advance(5).then(() => card.left().at(-1) === 0.5));
  assert(voice.position < 1100);
  assert(largestStep(card.left()) < 0.5 / 400);
  assert(Math.abs(levelAt(card.right(), 1000, 48000) - 0.5) < 1e-4);
  voice.stop();
  await until(() => card.advance(50).then(() => radio.left));
});

Deno.test("a stream lets go of its server when it is taken, disposed or closed", async () => {
  for (const how of ["taken", "disposed", "closed"]) {
    await using radio = station();
    await using card = await rig({ maxVoices: 1 });
    const music = await card.sounds.stream(radio.url, { raw: FLOATS });
    const effect = await card.steady(0.5);
    if (how !== "disposed") music.play();
    if (how === "taken") effect.play();
    else if (how === "disposed") music[Symbol.dispose]();
    else await card.provider.advanceUntil(card.sounds.close());
    await until(() => card.advance(50).then(() => radio.left));
  }
});

Deno.test("a stream that breaks plays what it had, and its voice tells why", async () => {
  using dir = tempDir();
  await using card = await rig();
  const path = `${dir.path}/music.wav`;
  await Deno.writeFile(path, (await wavOf(new Float32Array(4800).fill(0.5), FLOATS)).slice(0, -2));
  const warnings = [];
  const music = await card.sounds.stream(path, { onWarning: ({ code }) => warnings.push(code) });
  await Deno.remove(path);
  const { finished } = music.play({ loop: true });
  await assert.rejects(card.provider.advanceUntil(finished), { code: "not-found" });
  assert.equal(card.left().filter(Boolean).length, 4799);
  assert.deepEqual(warnings, ["truncated"]);

  const empty = await card.sounds.stream(new Uint8Array(0), { raw: FLOATS });
  await card.provider.advanceUntil(empty.play({ loop: true }).finished);
});

Deno.test("the memory of a sound goes to the next once it is closed, and not before", () => {
  const pool = new ClipPool();
  const mix = new VoiceMix(new VoiceTable(1), 48000);
  const make = (capacity) => {
    const clip = pool.make({ ...MONO, capacity, streamed: false });
    mix.learn(clip.spec);
    return clip;
  };
  const first = make(1000);
  mix.sweep();
  assert.notEqual(make(1000).spec.memory, first.spec.memory);
  first.close();
  mix.sweep();
  const next = make(900);
  assert.equal(next.spec.memory, first.spec.memory);
  assert.deepEqual([next.closed, next.written, pool.holds(first)], [false, 0, false]);
});

Deno.test("sounds that are left open let the process exit, and a wait keeps it alive", async () => {
  const script = `
    import { openSounds } from "${import.meta.resolve("../../../mod.ts")}";
    const sounds = await openSounds();
    const raw = { sampleRate: 8000, channels: 1, sampleFormat: "s16" };
    const music = await sounds.stream(new Uint8Array(1600), { raw });
    await music.play().finished;
    music.play({ loop: true });
    console.log(sounds.time >= 100);`;
  const options = { input: new TextEncoder().encode(script), env: { SDL_AUDIODRIVER: "dummy" } };
  const { text } = await succeed(
    Deno.execPath(),
    ["run", "--allow-ffi", "--allow-read", "-"],
    options,
  );
  assert.equal(text.trim(), "true");
});

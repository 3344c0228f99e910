import assert from "node:assert/strict";
import { openAudio, openInput, record } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { tempDir } from "../support/process.ts";
import { levelAt, marked, S16, shorts, tones } from "../support/signals.ts";
import { readAll } from "../support/streams.ts";

const card = () => new VirtualProvider({ clock: "manual", periodFrames: 96 });

Deno.test("an input gives any format, and the device's own for what is left out", async () => {
  const provider = card();
  const input = await openInput({ provider, format: { sampleRate: 16000, channels: 1 } });
  assert.equal(input.format.sampleFormat, "s16");
  provider.speak(tones([440, 440], 48000, 48000));
  const read = readAll(input.readable);
  await provider.advance(1000);
  await input.close();
  const samples = shorts(await read);
  assert.equal(samples.length, 16000);
  assert(Math.abs(levelAt(samples, 440, 16000) - 8000) < 5);
});

Deno.test("a layout alone tells the count of channels", async () => {
  await using input = await openInput({ provider: card(), format: { layout: ["FL", "FR", "FC"] } });
  assert.equal(input.format.channels, 3);
});

Deno.test("a reader that falls behind loses the oldest audio, and it is counted", async () => {
  const provider = card();
  const input = await openInput({ provider, maxDelay: 300 });
  const signal = marked(2 * 48000);
  provider.speak(signal);
  await provider.advance(1000);
  assert.deepEqual([input.droppedFrames, input.delay], [700 * 48, 300]);
  await input.close();
  assert.deepEqual(shorts(await readAll(input.readable)), signal.slice(2 * 700 * 48));
});

Deno.test("nothing from before or during a pause arrives after it", async () => {
  const provider = card();
  const input = await openInput({ provider });
  const signal = marked(2 * 48000);
  provider.speak(signal);
  await provider.advance(50);
  input.pause();
  const read = readAll(input.readable);
  await provider.advance(430);
  input.resume();
  await provider.advance(520);
  await input.close();
  assert.deepEqual(shorts(await read), signal.slice(2 * 480 * 48));
  assert.equal(input.droppedFrames, 0);
  assert.throws(() => input.resume(), { code: "closed" });
});

Deno.test("an input goes on after an unplug if asked to, and can close while it waits", async () => {
  const provider = card();
  const input = await openInput({ provider, reopen: true });
  const read = readAll(input.readable);
  provider.unplug();
  await provider.advance(2000);
  provider.plug();
  const signal = marked(2 * 960);
  provider.speak(signal);
  await provider.advance(500);
  provider.unplug();
  await provider.advance(500);
  await input.close();
  assert.deepEqual(shorts(await read).slice(0, signal.length), signal);
});

Deno.test("a signal fails the read that waits", async () => {
  const stop = new AbortController();
  const input = await openInput({ provider: card(), signal: stop.signal });
  const read = input.readable.getReader().read();
  stop.abort(new Error("stop"));
  await assert.rejects(read, /stop/);
  await input.close();
});

Deno.test("record keeps exactly its duration, or what it has when it is stopped or unplugged", async () => {
  using dir = tempDir();
  const signal = marked(2 * 48000);
  for (const ending of ["duration", "signal", "unplug"]) {
    const provider = card();
    const stop = new AbortController();
    const path = `${dir.path}/${ending}.wav`;
    provider.speak(signal);
    const done = record(path, {
      provider,
      format: S16,
      duration: ending === "duration" ? 123.5 : undefined,
      signal: stop.signal,
      onProgress(position) {
        if (position === 200) ending === "signal" ? stop.abort() : provider.unplug();
      },
    });
    const outcome = await provider.advanceUntil(done).catch((error) => error.code);
    const frames = ending === "duration" ? 5928 : 9600;
    if (ending === "unplug") assert.equal(outcome, "device-lost");
    else assert.deepEqual([outcome.frames, outcome.droppedFrames], [frames, 0]);
    assert.deepEqual(
      shorts(await readAll((await openAudio(path)).readable)),
      signal.slice(0, 2 * frames),
    );
  }
});

import assert from "node:assert/strict";
import { playLivePcm } from "../../src/live/mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { channel, largestStep, levelAt, shorts, tones } from "../support/signals.ts";
import { bytesOf } from "../support/streams.ts";

/**
 * Sends a tone in real time, in chunks of `frames`, through a link that holds all back during
 * `stall`. Each second ends in a loud moment, whose delay is measured at the speaker.
 */
async function call({ sampleRate, frames, seconds, stall = [0, 0], ...options }) {
  const format = { sampleRate, channels: 1, sampleFormat: "s16" };
  const sent = tones([200], seconds * sampleRate, sampleRate, 4000)
    .map((sample, i) => i % sampleRate >= 0.95 * sampleRate ? 4 * sample : sample);
  const provider = new VirtualProvider({ clock: "manual", periodFrames: 480 });
  let link;
  const pcm = new ReadableStream({ start: (controller) => void (link = controller) });
  const player = await playLivePcm(pcm, { format, provider, ...options });
  for (let at = 0; at < sent.length; at += frames) {
    const made = Math.min(sent.length, at + frames) * 1000 / sampleRate;
    const due = made > stall[0] && made < stall[1] ? stall[1] : made;
    await provider.advance(Math.max(0, due - provider.clock.now()));
    // A transport may cut inside a sample.
    const bytes = bytesOf(sent.slice(at, at + frames));
    link.enqueue(bytes.slice(0, 1));
    link.enqueue(bytes.slice(1));
  }
  link.close();
  await provider.advanceUntil(player.finished);
  const heard = channel(shorts(provider.played), 0);
  const delay = heard.findLastIndex((sample) => sample > 12_000) / 48 - 1000 * seconds;
  return { heard, delay, stats: player.stats };
}

Deno.test("after a stall, the delay at the speaker comes back to what it was", async () => {
  const link = { sampleRate: 24000, frames: 480, seconds: 12 };
  const calm = await call({ ...link, seconds: 3 });
  assert(calm.delay < 60 && calm.stats.concealed === 0, JSON.stringify(calm.stats));
  // One stall fits within the latency and is caught up with. Most of the other is dropped.
  for (const stall of [[1000, 1300], [1000, 4000]]) {
    const { delay, heard, stats } = await call({ ...link, stall });
    assert(delay < calm.delay + 30, `${delay} ms after ${stall}, and ${calm.delay} without`);
    assert.equal(stats.dropped > 0, stall[1] === 4000);
    assert(largestStep(heard) < 1000, `${largestStep(heard)}`);
  }
});

Deno.test("a browser's chunks, short or long, play unbroken at their own pitch", async () => {
  for (const [sampleRate, frames] of [[48000, 128], [44100, 2048], [16000, 4096]]) {
    const { heard, delay, stats } = await call({ sampleRate, frames, seconds: 4 });
    const chunk = frames * 1000 / sampleRate;
    const report = `${sampleRate}: ${delay} ms, ${JSON.stringify(stats)}`;
    assert(delay < 1.25 * chunk + 50 && stats.dropped === 0, report);
    const [from, to] = [2, 3.9].map((second) => Math.round(48000 * second));
    for (let at = from; at < to; at += 960) {
      assert(levelAt(heard.slice(at, at + 960), 200, 48000) > 3000, `${at / 48} ms; ${report}`);
    }
  }
});

Deno.test("a sender that is far too fast is over within the latency of its last chunk", async () => {
  const provider = new VirtualProvider({ clock: "manual" });
  const { readable, writable } = new TransformStream();
  const format = { sampleRate: 8000, channels: 1, sampleFormat: "s16" };
  const player = await playLivePcm(readable, { format, provider });
  const writer = writable.getWriter();
  for (let second = 0; second < 20; second++) {
    await writer.write(new Int16Array(8000));
    await provider.advance(20);
  }
  await writer.close();
  await provider.advanceUntil(player.finished);
  assert(provider.clock.now() < 400 + 700 && player.stats.dropped > 900, `${provider.clock.now()}`);
});

Deno.test("a wrong chunk or an end inside a frame is reported after all before it has sounded", async () => {
  const format = { sampleRate: 48000, channels: 2, sampleFormat: "f32" };
  const sound = new Float32Array(2 * 4800).fill(0.25).fill(NaN, 1000, 1002);
  for (const [last, code] of [[Uint8Array.of(1), "truncated"], ["text", "invalid-option"]]) {
    const provider = new VirtualProvider({ clock: "manual" });
    const player = await playLivePcm(ReadableStream.from([sound, last]), { format, provider });
    await assert.rejects(provider.advanceUntil(player.finished), { code });
    assert(shorts(provider.played).filter((sample) => sample === 8192).length > 2 * 3000);
  }
  await assert.rejects(playLivePcm(new ReadableStream()), /Try { format: { sampleRate/);
});

import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { play } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { assertClose, ffmpegPcm, streamOf, through } from "../file/fixtures.ts";
import { succeed, tempDir } from "../support/process.ts";
import {
  channel,
  largestStep,
  levelAt,
  marked,
  S16,
  shorts,
  tones,
  trimmed,
} from "../support/signals.ts";
import { bytesOf } from "../support/streams.ts";
import { assertSame, joined, rig, steady, wav } from "./support.ts";

const cutAt = (samples, ...frames) =>
  [0, ...frames].map((from, index) => samples.slice(2 * from, 2 * (frames[index] ?? Infinity)));

const encoded = async (args, samples, format) =>
  (await succeed("ffmpeg", ["-v", "error", "-i", "-", ...args, "-"], {
    input: wav(samples, format),
  })).stdout;

Deno.test("three files cut from one play as the original, wherever the one of 499 frames stands", async () => {
  using dir = tempDir();
  const whole = marked(2 * 60_000);
  for (const cuts of [[499, 30_001], [30_001, 30_500], [30_001, 59_501]]) {
    await using r = await rig();
    for (const [index, part] of cutAt(whole, ...cuts).entries()) {
      const path = `${dir.path}/${index}`;
      await Deno.writeFile(path, index === 1 ? await encoded(["-f", "flac"], part) : wav(part));
    }
    for (const name of [0, 1, 2]) r.player.enqueue(`${dir.path}/${name}`);
    assertSame(await r.finish(), whole, `${cuts}`);
  }
  assert.equal(openHandles(), 0);
});

Deno.test("tracks of one rate share a resampler, also when the next is enqueued late", async () => {
  const format = { sampleRate: 44100, channels: 2 };
  const whole = tones([440, 3000], 60_000, 44100);
  const provider = new VirtualProvider({ clock: "manual" });
  await provider.advanceUntil(play(wav(whole, format), { provider }));

  await using r = await rig();
  const [first, second, third] = cutAt(whole, 30_001, 30_500).map((part) => wav(part, format));
  r.player.enqueue(first);
  await r.pass(350);
  r.player.enqueue(streamOf(second));
  r.player.enqueue(new Blob([third]));
  assertSame(await r.finish(), trimmed(shorts(provider.played)));
});

Deno.test("tracks of other rates, channels and types follow each other with no gap and no loss", async () => {
  await using r = await rig();
  const low = { sampleRate: 8000, channels: 1 };
  r.player.enqueue(wav(new Int16Array(1600).fill(4000), low));
  const cd = { sampleRate: 44100, channels: 2 };
  r.player.enqueue(await encoded(["-f", "flac"], new Int16Array(17_640).fill(4000), cd));
  const high = tones([15_000, 1000], 9600, 48000).map((sample) => sample + 9000);
  r.player.enqueue(wav(high));
  const sound = await r.finish();
  assert.equal(sound.length, 2 * 28_800);
  assert(sound.every((sample) => sample > 0));
  // The first track's 8 kHz and single channel do not bind the last.
  assertSame(sound.slice(-high.length), high);
});

Deno.test("lossy files lose their padding between tracks", async () => {
  const input = wav(tones([440, 660], 20_001, 48000));
  const mp3 = await through("ffmpeg", "-v error -y -i IN OUT", input, ".mp3");
  const opus = await through("opusenc", "--quiet IN OUT", input);
  await using r = await rig();
  const mark = steady(9999, 1);
  for (const source of [wav(mark), mp3, opus, wav(mark)]) r.player.enqueue(source);
  const sound = await r.finish();
  assert.equal(sound.length, 2 * mark.length + 4 * 20_001);
  assertClose(bytesOf(sound.slice(mark.length, mark.length + 40_002)), await ffmpegPcm(mp3), 2);
});

Deno.test("a very short first track waits for a slow second one, but not for good", async () => {
  for (const [delay, isGapless] of [[200, true], [900, false]]) {
    await using r = await rig();
    const slow = new TransformStream();
    r.player.enqueue(wav(steady(100, 10)));
    r.player.enqueue(slow.readable);
    await r.provider.advance(delay);
    assert.equal(r.sound().length, isGapless ? 0 : 960);
    streamOf(wav(steady(200, 10))).pipeTo(slow.writable);
    assert.equal((await r.finish()).length === 1920, isGapless);
  }
});

Deno.test("a cross-fade overlaps two tracks for its length, at even power and with no click", async () => {
  await using r = await rig({ crossfade: 600 });
  r.player.enqueue(wav(tones([500, 500], 96_000, 48000)));
  r.player.enqueue(wav(tones([800, 800], 88_200, 44100), { sampleRate: 44100 }));
  const left = channel(await r.finish(), 0);
  assert(Math.abs(left.length - 3400 * 48) <= 2, `${left.length}`);
  const levels = (time) =>
    [500, 800].map((tone) => levelAt(left.slice(48 * (time - 10), 48 * (time + 10)), tone, 48000));
  for (const [time, share] of [[1380, 0], [1550, 0.25], [1700, 0.5], [1850, 0.75], [2020, 1]]) {
    const expected = [Math.cos, Math.sin].map((curve) => 8000 * curve(share * Math.PI / 2));
    levels(time).forEach((level, i) => assert(Math.abs(level - expected[i]) < 80, `${time}`));
  }
  assert(largestStep(left) < 1100);
  const [first, second] = r.events.filter(({ type }) => type === "track");
  assert(Math.abs(second.time - first.time - 1400) <= 10);
});

Deno.test("a cross-fade takes at most half of a track, and loud tracks do not clip in it", async () => {
  await using r = await rig({ crossfade: 5000, card: { ...S16, sampleFormat: "f32" } });
  for (const duration of [2000, 200, 2000]) r.player.enqueue(wav(steady(32_000, duration)));
  await r.finish();
  const sound = trimmed(new Float32Array(r.provider.played.buffer));
  assert.equal(sound.length, 96 * 4000);
  assert(sound.every((sample) => sample > 0.5 && sample <= 1.000001));
});

Deno.test("ReplayGain and R128 tags set the level, and no peak passes full scale", async () => {
  const tagged = (tags, level = 8000) => {
    const args = Object.entries(tags).flatMap((tag) => ["-metadata", tag.join("=")]);
    return encoded([...args, "-f", "flac"], steady(level, 20));
  };
  const both = await tagged({ REPLAYGAIN_TRACK_GAIN: "-6.02 dB", REPLAYGAIN_ALBUM_GAIN: "+6,02" });
  const peaked = await tagged({ replaygain_track_gain: "20 dB", replaygain_track_peak: "0.5" });
  const damaged = await tagged({ replaygain_track_gain: "1e9 dB", replaygain_album_gain: "loud" });
  const id3 = ["-metadata", "replaygain_track_gain=-6.02 dB", "-f", "mp3"];
  const tone = tones([1000, 1000], 9600, 48000);
  // 11.02 dB below the -23 LUFS of R128, which lies 5 dB below ReplayGain's level.
  const r128 = ["-metadata", "R128_TRACK_GAIN=-2821", "-c:a", "libopus", "-f", "ogg"];
  const cases = [
    ["track", both, 4000],
    ["album", both, 16_000],
    [undefined, both, 8000],
    ["album", peaked, 16_000],
    ["track", damaged, 8000],
    ["track", await encoded(id3, tone), 4000, 300],
    ["track", await encoded(r128, tone), 4000, 300],
  ];
  for (const [replayGain, source, expected, tolerance = 2] of cases) {
    await using r = await rig({ replayGain });
    r.player.enqueue(source);
    const level = Math.max(...await r.finish());
    assert(Math.abs(level - expected) <= tolerance, `${replayGain}: ${level} for ${expected}`);
  }

  await using r = await rig({ replayGain: "track" });
  const loud = ["-metadata", "replaygain_track_gain=+20 dB", "-f", "flac"];
  r.player.enqueue(await encoded(loud, tone));
  const settled = channel(await r.finish(), 0).slice(2400, 7200);
  assert(levelAt(settled, 1000, 48000) > 32_000);
  assert(levelAt(settled, 3000, 48000) < 30, "a clipped tone has a third harmonic");
});

Deno.test("thousands of tracks play in order, with few of them open at a time", async () => {
  using dir = tempDir();
  const parts = [marked(96, 1), marked(96, 2), marked(96, 3)];
  parts.forEach((part, index) => Deno.writeFileSync(`${dir.path}/${index}.wav`, wav(part)));
  await using r = await rig({ latency: 100 });
  const order = Array.from({ length: 2000 }, (_, index) => index % 3);
  const tracks = order.map((index) => r.player.enqueue(`${dir.path}/${index}.wav`));
  await r.pass(200);
  assert(openHandles() <= 2);
  assert(tracks.filter(({ duration }) => duration !== null).length < 1500);
  assertSame(await r.finish(), joined(...order.map((index) => parts[index])));
});

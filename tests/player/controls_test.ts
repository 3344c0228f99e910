import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { openPlayer } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { streamOf } from "../file/fixtures.ts";
import { tempDir } from "../support/process.ts";
import { channel, largestStep, marked, S16, tones } from "../support/signals.ts";
import { check, fc } from "../support/streams.ts";
import { assertSame, joined, rig, steady, wav } from "./support.ts";

const [A, B] = [marked(96 * 2000, 1), marked(96 * 300, 2)];
const from = (samples, time) => samples.slice(96 * time);
/** The 2 ms after a seek fade in. */
const assertEndsWith = (sound, end) => assertSame(sound.slice(192 - end.length), end.slice(192));
const near = (actual, expected, by = 10) =>
  assert(Math.abs(actual - expected) <= by, `${actual} is not near ${expected}`);

Deno.test("a seek in a track's last moments goes back in it, though a stream follows and is read", async () => {
  using dir = tempDir();
  await Deno.writeFile(`${dir.path}/a.wav`, wav(A));
  for (const time of [100, 1600, 1980]) {
    await using r = await rig();
    const first = r.player.enqueue(`${dir.path}/a.wav`);
    r.player.enqueue(streamOf(wav(B)));
    await r.pass(time);
    near(r.player.position, time);
    const seeking = r.player.seek(1000);
    assert.deepEqual([r.player.position, r.player.track], [1000, first]);
    await seeking;
    const sound = await r.finish();
    assertEndsWith(sound, joined(from(A, 1000), B));
    near(sound.length / 96, time + 1300);
    assert.deepEqual(r.events.map(({ type }) => type), ["track", "end", "track", "end"]);
  }
  assert.equal(openHandles(), 0);
});

Deno.test("a seek before the first sound, or a start, plays from that very frame", async () => {
  for (const source of [() => wav(A), () => streamOf(wav(A))]) {
    await using r = await rig();
    r.player.enqueue(source());
    await Promise.all([r.player.seek(300), r.player.seek(1750)]);
    r.player.enqueue(source(), { start: 1900 });
    assertSame(await r.finish(), joined(from(A, 1750), from(A, 1900)));
  }
});

Deno.test("a pause keeps the place, and a seek or skip in it stays silent", async () => {
  await using r = await rig();
  r.player.pause();
  r.player.enqueue(wav(A));
  const second = r.player.enqueue(wav(A));
  await r.pass(200);
  assert.deepEqual([r.sound().length, r.events, r.player.paused], [0, [], true]);
  r.player.resume();
  await r.pass(300);
  r.player.pause();
  await r.pass(50);
  const { position } = r.player, { length } = r.sound();
  near(position, length / 96, 1);
  await r.pass(300);
  assert.equal(r.player.position, position);
  r.player.skip();
  await r.player.seek(1800);
  await r.pass(300);
  assert.deepEqual([r.player.track, r.player.position, r.sound().length], [second, 1800, length]);
  r.player.resume();
  assertEndsWith(await r.finish(), from(A, 1800));
});

Deno.test("seek, skip and volume make no click", async () => {
  await using r = await rig();
  r.player.enqueue(wav(tones([110, 110], 96_000, 48000)));
  r.player.enqueue(wav(tones([110, 110], 9600, 48000)));
  await r.pass(102);
  await r.player.seek(1002.3);
  await r.pass(100);
  r.player.volume = 0.5;
  await r.pass(100);
  r.player.skip();
  const left = channel(await r.finish(), 0);
  assert(largestStep(left) < 260, `${largestStep(left)}`);
  assert.equal(Math.max(...left.slice(-4800)), 4000);
  assert.deepEqual(r.details("end"), ["skipped", "ended"]);
});

Deno.test("a seek past the end goes to the next track, and with no track does nothing", async () => {
  await using r = await rig();
  await r.player.seek(5);
  r.player.skip();
  r.player.enqueue(wav(A));
  r.player.enqueue(wav(B));
  await r.pass(100);
  await r.player.seek(1e9);
  const sound = await r.finish();
  assertSame(sound.slice(-B.length), B);
  near(sound.length / 96, 400);
  assert.deepEqual([r.player.track, r.player.position], [null, 0]);
});

Deno.test("a stream seeks forward, and refuses to go back without a break in the sound", async () => {
  await using r = await rig();
  r.player.enqueue(streamOf(wav(A)));
  await r.pass(300);
  await assert.rejects(r.player.seek(0), { code: "unsupported" });
  await r.pass(100);
  await r.player.seek(1900);
  const sound = await r.finish();
  assertSame(sound.slice(0, 96 * 390), A.slice(0, 96 * 390));
  assertEndsWith(sound, from(A, 1900));
  near(sound.length / 96, 500);
});

Deno.test("skip and clear drop tracks at once, a stalled one too, and cancel their streams", async () => {
  await using r = await rig();
  let canceled = 0;
  const stalled = () => new ReadableStream({ cancel: () => void canceled++ });
  r.player.enqueue(stalled());
  const upcoming = [wav(A), stalled(), new Response(stalled())].map((it) => r.player.enqueue(it));
  await r.provider.advance(50);
  assert.deepEqual(r.player.upcoming, upcoming);
  r.player.skip();
  await r.pass(100);
  r.player.clear();
  r.player.enqueue(wav(B));
  const sound = await r.finish();
  near(sound.length / 96, 400);
  assertSame(sound.slice(-B.length), B);
  assert.equal(canceled, 3);
});

Deno.test("after any run of controls, it plays from where it says to the end", async () => {
  const sources = [marked(96 * 700, 3), marked(2 * 499, 4), marked(96 * 400, 5)];
  const control = fc.tuple(
    fc.constantFrom("seek", "seek", "skip", "pause", "resume"),
    fc.nat(800),
    fc.constantFrom(0, 0, 7, 150, 390),
  );
  const last = marked(96 * 50, 6);
  await check(
    fc.asyncProperty(fc.array(control, { maxLength: 7 }), async (controls) => {
      await using r = await rig();
      const tracks = sources.map((samples) => r.player.enqueue(wav(samples)));
      for (const [name, position, wait] of controls) {
        r.player[name](position);
        if (wait > 0) await r.provider.advance(wait);
      }
      r.player.pause();
      await r.provider.advance(20);
      const { track, position } = r.player;
      const rest = track ? sources.slice(tracks.indexOf(track)) : [];
      if (track) rest[0] = rest[0].slice(2 * Math.round(48 * position));
      const before = r.provider.played.length;
      r.player.enqueue(wav(last));
      r.player.resume();
      const expected = joined(...rest, last);
      assertEndsWith(await r.finish(), expected);
      near((r.provider.played.length - before) / 192, expected.length / 96, 20);
      assert.equal(r.details("track").length, r.details("end").length);
    }),
    30,
  );
});

Deno.test("a wrong value throws at the call", async () => {
  const code = { code: "invalid-option" };
  await using r = await rig();
  for (const value of [NaN, -1, Infinity, "1", null]) {
    assert.throws(() => r.player.seek(value), code);
    assert.throws(() => r.player.volume = value, code);
    assert.throws(() => r.player.enqueue("a.wav", { start: value }), code);
    await assert.rejects(rig({ crossfade: value }), code);
  }
  for (const source of [undefined, 5, ["a.wav"]]) {
    assert.throws(() => r.player.enqueue(source), code);
  }
  for (const options of [{ volume: 1 }, { raw: {} }, null]) {
    assert.throws(() => r.player.enqueue("a.wav", options), code);
  }
  for (const options of [{ replayGain: true }, { onTrack: 1 }, { crossFade: 1 }, { lazy: 1 }]) {
    await assert.rejects(rig(options), code);
  }
  assert.deepEqual([r.player.track, r.player.volume], [null, 1]);
});

Deno.test("close, abort, a lost device and a callback's error end every wait and free every file", async () => {
  using dir = tempDir();
  await Deno.writeFile(`${dir.path}/a.wav`, wav(A));
  const reason = new Error("enough");
  const endings = [
    [(r) => r.player.close(), undefined],
    [(_, controller) => controller.abort(reason), reason],
    [(r) => r.provider.unplug(), { code: "device-lost" }],
    [(r) => r.player.skip(), reason],
  ];
  for (const [end, expected] of endings) {
    const controller = new AbortController();
    await using r = await rig({ signal: controller.signal, onEnd: () => assert.fail(reason) });
    for (let i = 0; i < 3; i++) r.player.enqueue(`${dir.path}/a.wav`);
    await r.pass(100);
    const waits = [r.player.drained(), r.player.finished];
    const settled = waits.map((wait) => expected ? assert.rejects(wait, expected) : wait);
    end(r, controller);
    await r.provider.advanceUntil(Promise.all(settled));
    assert.throws(() => r.player.enqueue("a.wav"), expected ?? { code: "closed" });
    await assert.rejects(r.player.drained(), expected ?? { code: "closed" });
    r.player.pause(), r.player.resume(), r.player.skip(), r.player.volume = 0;
    await r.provider.advance(20);
    assert.equal(openHandles(), 0);
  }
});

Deno.test("a signal ends a wait and leaves the music playing", async () => {
  await using r = await rig();
  r.player.enqueue(wav(B));
  const controller = new AbortController();
  const waiting = r.player.drained({ signal: controller.signal });
  await r.pass(50);
  controller.abort();
  await assert.rejects(waiting, { name: "AbortError" });
  assertSame(await r.finish(), B);
});

Deno.test("a missing device fails the opening, or with lazy the first track", async () => {
  const provider = new VirtualProvider({ clock: "manual" });
  provider.unplug();
  await assert.rejects(openPlayer({ provider }), { code: "device-not-found" });
  await using player = await openPlayer({ provider, lazy: true });
  player.enqueue(wav(B));
  await assert.rejects(player.drained(), { code: "device-not-found" });
});

/** A provider whose cards `make` gives, one for each opening. */
function changing(make) {
  const { clock } = new VirtualProvider({ clock: "manual" });
  const cards = [];
  const openOutput = (request) => {
    const card = make(request, cards.length);
    const schedule = clock.schedule.bind(clock), now = clock.now.bind(clock);
    Object.assign(card.clock, { schedule, now });
    cards.push(card);
    return card.openOutput(request);
  };
  return { name: "changing", clock, cards, devices: () => Promise.resolve([]), openOutput };
}

Deno.test("a device that takes any format gets a track's own, but no poor one for a whole queue", async () => {
  const phone = { sampleRate: 8000, channels: 1 }, cd = { sampleRate: 44100, channels: 2 };
  const cases = [[false, [cd, cd], cd], [true, [phone], phone], [true, [phone, cd], S16]];
  for (const [lazy, formats, expected] of cases) {
    const provider = changing(({ format }) => new VirtualProvider({ format, clock: "manual" }));
    await using player = await openPlayer({ provider, lazy });
    for (const format of formats) player.enqueue(wav(steady(1000, 1), format));
    await provider.clock.advanceUntil(player.drained());
    const { sampleRate, channels } = provider.cards.at(-1).format;
    assert.deepEqual([sampleRate, channels], [expected.sampleRate, expected.channels]);
  }
});

Deno.test("with reopen, the queue plays to its end on a device of another rate", async () => {
  const provider = changing((_, count) =>
    new VirtualProvider({ format: { ...S16, sampleRate: count ? 44100 : 48000 }, clock: "manual" })
  );
  await using player = await openPlayer({ provider, reopen: true });
  player.enqueue(wav(steady(1000, 1500)));
  await provider.clock.advance(200);
  provider.cards[0].unplug();
  await provider.clock.advanceUntil(player.drained());
  const frames = new Int16Array(provider.cards[1].played.buffer).filter(Boolean).length / 2;
  near(frames / 44.1, 1300, 15);
});

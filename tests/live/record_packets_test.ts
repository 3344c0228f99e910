import assert from "node:assert/strict";
import { openAudio, OpusEncoderStream } from "../../mod.ts";
import { packetFrames } from "../../src/codec/opus/packet.ts";
import { recordPackets } from "../../src/live/mod.ts";
import { PacketRecorder } from "../../src/live/packet_recorder.ts";
import { ReplayClock } from "../../src/live/replay_clock.ts";
import { succeed, tempDir } from "../support/process.ts";
import { levelAt, S16, shorts, tones, until } from "../support/signals.ts";
import { check, fc } from "../support/streams.ts";

const VOICE = await Array.fromAsync(
  ReadableStream.from([tones([440, 440], 48000, 48000)]).pipeThrough(new OpusEncoderStream(S16)),
).then((packets) => packets.slice(0, 50));

/** 20 ms that carry their own number, and are unlike any filling. */
const numbered = (n) => Uint8Array.of(0xfc, n >> 8, n);

/** Records `{ at, sequence?, timestamp? }` on a virtual clock. Gives each one's place in ms. */
function placesOf(events, startTime) {
  const places = [];
  let ticks = 0;
  const recorder = new PacketRecorder((packet) => {
    if (packet[0] === 0xfc && packet.length === 3) places[packet[1] << 8 | packet[2]] = ticks / 48;
    ticks += packetFrames(packet);
  }, startTime);
  const clock = new ReplayClock();
  const byArrival = events.map((event, n) => ({ ...event, n })).sort((a, b) => a.at - b.at);
  for (const { at, n, ...position } of byArrival) {
    recorder.release(clock.at(at));
    recorder.push(numbered(n), clock.arrive(at, position.timestamp), position);
  }
  recorder.finish();
  assert.equal(recorder.writtenTicks, ticks);
  return places;
}

/** When each packet of some spurts of talk is spoken. */
const talk = (...spurts) =>
  spurts.flatMap(([start, end]) =>
    Array.from({ length: (end - start) / 20 }, (_, i) => start + 20 * i)
  );

Deno.test("timestamps place packets exactly, through jitter, disorder and wrapping", async () => {
  const times = talk([0, 1000], [1200, 2000], [61_000, 61_500], [61_540, 62_000]);
  const delays = fc.array(fc.integer({ min: 0, max: 65 }), { minLength: 7, maxLength: 30 });
  await check(
    fc.property(delays, fc.boolean(), (delays, hasSequence) => {
      let at = 0;
      const events = times.map((time, i) => ({
        // A transport that does not number its packets keeps them in order.
        at: at = Math.max(hasSequence ? 0 : at, time + (i > 0 ? delays[i % delays.length] : 0)),
        timestamp: (2 ** 32 - 50_000 + 48 * time) % 2 ** 32,
        sequence: hasSequence ? (65500 + i) % 65536 : undefined,
      }));
      assert.deepEqual(placesOf(events), times);
    }),
    30,
  );
});

Deno.test("with no timestamps, a pause keeps its time and a stall leaves no gap", () => {
  const times = talk([0, 2000], [5000, 9000], [9400, 10_000], [70_000, 71_000]);
  // Nothing gets through from 6 to 8 s.
  const arrival = (time, i) => Math.max(time + i * 7 % 30, time >= 6000 ? 8000 : 0);
  let at = 0;
  const places = placesOf(times.map((time, i) => ({ at: at = Math.max(at, arrival(time, i)) })));
  const errors = places.map((place, i) => Math.abs(place - times[i]));
  assert(Math.max(...errors) <= 5, `${Math.max(...errors)}`);
  assert.equal(places.filter((place, i) => i > 0 && place - places[i - 1] !== 20).length, 3);
});

Deno.test("a pause through which the timestamps stand still keeps its time too", () => {
  const times = talk([0, 2000], [5000, 6000], [6500, 8000]);
  const events = times.map((at, i) => ({ at, sequence: i, timestamp: 960 * i }));
  assert.deepEqual(placesOf(events), times);
});

Deno.test("stored packets that are read at any speed keep pauses of minutes", () => {
  const times = talk([0, 20], [600_000, 660_000], [660_100, 661_000], [2_000_000, 2_000_040]);
  for (const interval of [0, 0.01, 1]) {
    // The disk is slow once.
    const at = (i) => i * interval + (i > 1000 ? 700 : 0);
    assert.deepEqual(
      placesOf(times.map((time, i) => ({ at: at(i), timestamp: 48 * time }))),
      times,
    );
  }
});

Deno.test("hours of short pauses and a slow clock keep to the time of arrival", () => {
  const spurts = Array.from({ length: 2000 }, (_, i) => [3601 * i, 3601 * i + 200]);
  const times = talk(...spurts).map((time) => time * 1.0002);
  assert(Math.abs(placesOf(times.map((at) => ({ at }))).at(-1) - times.at(-1)) <= 3);
});

Deno.test("a live sender's wild timestamp or new start takes the time that really passed", () => {
  const times = talk([0, 2000], [3000, 4000]);
  for (const jump of [600_000 * 48, 2 ** 31 - 7, -(2 ** 30)]) {
    const events = times.map((at) => ({ at, timestamp: 48 * at + (at >= 3000 ? jump : 0) }));
    assert.deepEqual(placesOf(events), times);
  }
});

Deno.test("speakers that share a start are in step", () => {
  assert.deepEqual(placesOf([{ at: 7500 }, { at: 7520 }], 5000), [2500, 2520]);
});

Deno.test("whatever comes, no packet is written twice and the file stays bounded", async () => {
  const event = fc.record({
    at: fc.integer({ min: 0, max: 3000 }),
    sequence: fc.oneof(fc.constant(undefined), fc.nat(40), fc.integer()),
    timestamp: fc.oneof(fc.constant(undefined), fc.nat(200_000), fc.integer()),
  });
  await check(
    fc.property(fc.array(event, { maxLength: 40 }), (events) => {
      const places = placesOf(events).filter(() => true);
      assert.equal(new Set(places).size, places.length);
      assert(places.every((place) => place < 25 * 3600_000));
    }),
    100,
  );
});

Deno.test("other decoders hear the sound, the loss and the pause where they were", async () => {
  using dir = tempDir();
  const path = `${dir.path}/ann.opus`;
  const packets = [0, 10_007.5].flatMap((start, spurt) =>
    VOICE.map((data, i) => ({ data, sequence: 50 * spurt + i, timestamp: 48 * (start + 20 * i) }))
  );
  const sent = [...packets.toSpliced(20, 1), packets[99], { data: new Uint8Array(0) }];
  const result = await recordPackets(path, ReadableStream.from(sent), { tags: { artist: "Ann" } });
  const counts = { received: 99, lost: 1, late: 0, duplicate: 1, ignored: 1 };
  assert.deepEqual(result, { duration: 11_001, ...counts });
  assert.doesNotMatch((await succeed("opusinfo", [path])).text, /warning/i);
  for (const decoder of ["opus", "libopus"]) {
    const flags = ["-v", "error", "-c:a", decoder, "-i", path, "-ac", "1", "-f", "s16le", "-"];
    const heard = shorts((await succeed("ffmpeg", flags)).stdout);
    const part = (from, to) => heard.slice(48 * from, 48 * to);
    assert.equal(heard.length, 48 * 11_001);
    for (const from of [100, 600, 10_050, 10_750]) {
      assert(Math.abs(levelAt(part(from, from + 200), 440, 48000) - 8000) < 400);
    }
    assert(part(1100, 9990).every((sample) => Math.abs(sample) <= 1));
  }
  await using file = await openAudio(path);
  const stored = (await Array.fromAsync(file.packets)).filter(({ length }) => length > 20);
  assert.deepEqual([file.tags.artist, stored.slice(-50)], ["Ann", VOICE]);
});

Deno.test("a recording is on disk while nobody speaks, and a signal or a failure keeps it", async () => {
  using dir = tempDir();
  const path = `${dir.path}/a.ogg`;
  const lengthOf = async (path) => {
    await using file = await openAudio(path);
    return file.duration;
  };
  const stop = new AbortController();
  let cancelled = false;
  const silent = new ReadableStream({
    start: (controller) => VOICE.forEach((packet) => controller.enqueue(packet)),
    cancel: () => void (cancelled = true),
  });
  const recording = recordPackets(path, silent, { signal: stop.signal });
  await until(async () => await lengthOf(path).catch(() => 0) === 993.5);
  stop.abort();
  assert.deepEqual([(await recording).duration, cancelled], [993.5, true]);

  const again = () => ReadableStream.from([...VOICE.slice(0, 10), "text"]);
  await assert.rejects(recordPackets(path, again()), { code: "already-exists" });
  assert.equal(await lengthOf(path), 993.5);
  await assert.rejects(recordPackets(path, again(), { overwrite: true }), /a packet must be/);
  assert.equal(await lengthOf(path), 193.5);
  await assert.rejects(recordPackets(`${dir.path}/a.wav`, again()), /as Ogg Opus/);
  const container = ReadableStream.from([await Deno.readFile(path)]);
  await assert.rejects(recordPackets(new WritableStream(), container), /an Ogg container/);
});

// What every job on the engine relies on, under a clock that the test drives.
import assert from "node:assert/strict";
import { audioFormat, openOutput, openRenderer } from "../../mod.ts";
import { Engine } from "../../src/engine/engine.ts";
import { Microphone } from "../../src/engine/microphone.ts";
import { Speaker } from "../../src/engine/speaker.ts";
import { playPackets } from "../../src/live/mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { encode, tone } from "../jitter/simulation.ts";
import { channel, largestStep, S16, shorts } from "../support/signals.ts";

const module = (code) => `data:text/javascript,${encodeURIComponent(code)}`;
const STEADY = module("export const render = (samples) => samples.fill(0.5);");
const newCard = (options) => new VirtualProvider({ clock: "manual", periodFrames: 96, ...options });
const left = (card) => channel(shorts(card.played), 0);

/** The card's own contract, with each port that it has opened at hand. */
function watched(card, { callbacks }) {
  const ports = [];
  const keep = async (opening) => {
    const port = await opening;
    let status;
    ports.push({ reset: () => status = "reset" });
    const bound = (value) => typeof value === "function" ? value.bind(port) : value;
    return new Proxy(port, { get: (_, key) => key === "status" && status || bound(port[key]) });
  };
  const provider = {
    name: "watched",
    clock: card.clock,
    devices: () => card.devices(),
    openOutput: (request) => keep(card.openOutput(request)),
    ...callbacks && { openCallback: (...args) => keep(card.openCallback(...args)) },
  };
  return { provider, ports };
}

Deno.test("one engine serves an input and an output, with the times of capture and hearing", async () => {
  const card = newCard();
  using engine = new Engine(card, assert.ifError);
  const format = audioFormat(S16);
  const device = { request: { device: null, format, period: 2 }, callback: true };
  const times = { captured: [], heard: [] };
  const source = {
    format,
    read(out, frames, turn) {
      // Each period is marked with its number, to be found again in what the card has played.
      const mark = times.heard.push(turn.heardAt);
      new Int16Array(out.bytes.buffer, 0, 2 * frames).fill(mark);
      return frames;
    },
  };
  const pace = () => ({ depth: 4, lookahead: 4, guard: 0, reserve: 0, smooth: false });
  const take = (pcm, at) => pcm.some(Boolean) && times.captured.push(at);
  const speaker = await Speaker.open(engine, source, { ...device, volume: 1, pace });
  const microphone = await Microphone.open(engine, { ...device, format: () => format, take });
  await card.advance(20);
  card.speak(new Int16Array(2 * 96).fill(1000));
  await card.advance(20);

  assert.equal(times.captured.length, 1);
  assert(Math.abs(times.captured[0] - 20) <= 2, `${times.captured}`);
  assert(Math.abs(times.heard[9] - left(card).indexOf(10) / 48) <= 2, `${times.heard}`);
  await card.advanceUntil(Promise.all([speaker.close(), microphone.close()]));
});

Deno.test("a renderer's volume and pause act on its sound, without a click", async () => {
  const provider = newCard();
  const renderer = await openRenderer(STEADY, { provider, volume: 0.5 });
  const levelAfter = async (change) => {
    change();
    await provider.advance(40);
    return left(provider).at(-1);
  };
  assert.equal(await levelAfter(() => {}), 8192);
  assert.equal(await levelAfter(() => renderer.volume = 0.25), 4096);
  assert.equal(await levelAfter(() => renderer.pause()), 0);
  const { playedFrames } = renderer;
  await provider.advance(100);
  assert.equal(renderer.playedFrames, playedFrames);
  assert.equal(await levelAfter(() => renderer.resume()), 4096);
  assert(largestStep(left(provider).slice(480)) < 100);
  await provider.advanceUntil(renderer.close());
});

const PACKETS = await encode(tone(400, 2000));
const JOBS = {
  "a renderer": (provider) => openRenderer(STEADY, { provider }),
  "live packets": (provider) => {
    const start = (controller) =>
      PACKETS.forEach((packet, index) =>
        provider.clock.schedule(() => controller.enqueue(packet), 20 * index, true)
      );
    return playPackets(new ReadableStream({ start }), { delivery: "live", provider });
  },
};

for (const [job, open] of Object.entries(JOBS)) {
  for (const callbacks of [true, false]) {
    Deno.test(`${job}, by ${callbacks ? "callback" : "queue"}: a device that was reset is opened again`, async () => {
      const card = newCard();
      const { provider, ports } = watched(card, { callbacks });
      const running = await open(provider);
      await card.advance(300);
      ports[0].reset();
      await card.advance(500);
      assert.equal(ports.length, 2);
      assert(Math.max(...left(card).slice(-480)) > 3000);
      await card.advanceUntil(running.close());
      await running.finished;
    });
  }
}

Deno.test("NaN and infinity never reach a device, nor spoil the sound after them", async () => {
  const format = { sampleRate: 48000, channels: 1, sampleFormat: "f32" };
  const poison = (value, index) => [NaN, Infinity, -Infinity][index] ?? value;
  const poisoning = module(`let count = 0; export function render(samples) {
    samples.set(samples.fill(0.5).map((value) => (${poison})(value, count++ - 1000))); }`);
  const written = new Float32Array(9600).fill(0.5).map((value, i) => poison(value, i - 1000));
  const write = (mode) => async (provider) => {
    const output = await openOutput({ provider, format, mode });
    output.writable.getWriter().write(written);
    return output;
  };
  const render = (provider) => openRenderer(poisoning, { provider, format });
  for (const sampleRate of [48000, 44100]) {
    for (const open of [write("queue"), write("callback"), render]) {
      const card = newCard({ format: { ...format, sampleRate } });
      const playing = await open(card);
      await card.advance(100);
      const heard = new Float32Array(card.played.buffer);
      assert(heard.every(Number.isFinite));
      assert(heard.slice(2000).every((sample) => Math.abs(sample - 0.5) < 0.001));
      await card.advanceUntil(playing.close());
    }
  }
});

Deno.test("an output that is paused near its end is looked at no more often than an idle one", async () => {
  const card = newCard();
  let timers = 0;
  const schedule = (...args) => (timers++, card.clock.schedule(...args));
  const { provider } = watched(card, { callbacks: false });
  provider.clock = { now: () => card.clock.now(), schedule };
  const output = await openOutput({ format: S16, provider });
  const writer = output.writable.getWriter();
  writer.write(new Int16Array(2 * 9600).fill(1000));
  const closed = writer.close();
  await card.advance(50);
  output.pause();
  await card.advance(200);
  timers = 0;
  await card.advance(1000);
  assert(timers <= 25, `${timers}`);
  output.resume();
  await card.advanceUntil(closed);
  assert.equal(output.playedFrames, 9600);
});

import assert from "node:assert/strict";
import { succeed } from "../support/process.ts";

const source = (name) => import.meta.resolve(`../../src/${name}.ts`);

/** What a script prints, run in a process of its own in which it can call `gc`. */
async function numberFrom(script, ...v8Flags) {
  const args = ["run", `--v8-flags=${["--expose-gc", ...v8Flags]}`, "-"];
  const input = new TextEncoder().encode(script);
  return parseFloat((await succeed(Deno.execPath(), args, { input })).text);
}

Deno.test("dropped converters and huge chunks leave no memory behind", async () => {
  const script = `
    import { PcmConverter } from "${source("pcm/converter")}";
    const to = { sampleRate: 48000, channels: 2, sampleFormat: "s16" };
    const make = (sampleRate) => new PcmConverter({ ...to, sampleRate, sampleFormat: "f32" }, to);
    function held() {
      gc(); gc();
      const { heapUsed, external } = Deno.memoryUsage();
      return heapUsed + external;
    }
    const kept = make(44100);
    const before = held();
    for (let i = 0; i < 100_000; i++) make(i % 200 ? 44100 : 48001 + i);
    (() => kept.convert(new Float32Array(4e6), new Uint8Array(kept.maxOutputBytes(16e6))))();
    console.log(held() - before, kept.pendingBytes);`;
  const bytes = await numberFrom(script);
  // The shared filter tables are at most 4 MiB.
  assert.ok(bytes < 6e6, `${bytes} bytes`);
});

Deno.test("converting, following drift and mixing allocate nothing once warm", async () => {
  const script = `
    import { PcmConverter } from "${source("pcm/converter")}";
    import { MixBus } from "${source("dsp/mix_bus")}";
    import { Resampler } from "${source("pcm/resampler")}";
    const from = { sampleRate: 44100, channels: 2, sampleFormat: "s16" };
    const to = { sampleRate: 48000, channels: 1, sampleFormat: "s24" };
    const converter = new PcmConverter(from, to);
    const drift = new Resampler({ channels: 1, fromRate: 48000, toRate: 48000, adjustable: true });
    const bus = new MixBus(1, 48000);
    const typed = new Int16Array(64), ragged = new Uint8Array(101), room = new Uint8Array(1000);
    const voice = new Float32Array(32), mixed = new Float32Array(40);
    drift.speed = 1.0005;
    function round() {
      converter.convert(typed, room);
      for (let i = 0; i < 4; i++) converter.convert(ragged, room);
      drift.process(voice, mixed);
      bus.begin(40);
      bus.add(voice, 0.5, 0.25);
      bus.finish(mixed);
    }
    function bytesPerRound() {
      gc();
      const before = Deno.memoryUsage().heapUsed;
      for (let i = 0; i < 2000; i++) round();
      return (Deno.memoryUsage().heapUsed - before) / 2000;
    }
    console.log(Math.min(...Array.from({ length: 30 }, bytesPerRound)));`;
  // With a young generation this large, no collection can hide an allocation.
  const bytes = await numberFrom(script, "--min-semi-space-size=32,--no-concurrent-recompilation");
  assert.ok(bytes < 4, `${bytes} bytes a round`);
});

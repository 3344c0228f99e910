// `play` and `drained` of an output, on a clock that the test drives.
import assert from "node:assert/strict";
import { Mixer, openOutput, OpusEncoderStream, PcmConverterStream } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { succeed } from "../support/process.ts";
import { channel, marked, S16, shorts, tones } from "../support/signals.ts";
import { bytesOf, check, cut, cuts, fc, readAll } from "../support/streams.ts";

const SPEECH = { sampleRate: 24000, channels: 1, sampleFormat: "s16" };
/** So many milliseconds of `SPEECH`. */
const hum = (duration, level = 8000) => new Int16Array(24 * duration).fill(level);
const loudFrames = (provider, level = 4000) =>
  channel(shorts(provider.played), 0).filter((sample) => sample > level).length;

async function rig(options, card) {
  const provider = new VirtualProvider({ clock: "manual", periodFrames: 96, ...card });
  return { provider, output: await openOutput({ provider, format: SPEECH, ...options }) };
}

/** A source that gives `chunks` and then waits for ever. */
function stalled(...chunks) {
  const source = new ReadableStream({
    start: (controller) => chunks.forEach((chunk) => controller.enqueue(chunk)),
    cancel: () => void (source.cancelled = true),
  });
  return source;
}

for (const mode of ["queue", "callback"]) {
  const test = (title, body) => Deno.test(`${mode}: ${title}`, body);

  test("a reply is heard to its last frame before `play` resolves, however it is cut", async () => {
    const rates = fc.constantFrom(8000, 22050, 24000, 48000, 96000);
    await check(
      fc.asyncProperty(rates, cuts(900), async (sampleRate, sizes) => {
        const format = { ...SPEECH, sampleRate };
        const input = bytesOf(marked(2001));
        const expected = await readAll(
          ReadableStream.from([input]).pipeThrough(new PcmConverterStream(format, S16)),
        );
        const { provider, output } = await rig({ mode, format });
        const result = await provider.advanceUntil(output.play(cut(input, sizes)));
        assert.deepEqual(result, { heard: 2001_000 / sampleRate, interrupted: false });
        // Callback mode fades out after the last frame.
        assert.deepEqual(provider.played.slice(0, expected.length), expected);
        assert(provider.clock.now() < result.heard + 8);
        assert(Math.abs(output.playedFrames - 2001) <= 1 && !output.writable.locked);
      }),
      10,
    );
  });

  test("an interruption tells how much of that reply was heard, and cancels it", async () => {
    const { provider, output } = await rig({ mode });
    await provider.advanceUntil(output.play(hum(300, 1000)));
    await provider.advance(700);
    const [second, third] = [stalled(hum(5000)), stalled(hum(100))];
    const results = Promise.all([output.play(second), output.play(third)]);
    await provider.advance(1234);
    output.clear();
    const [cutShort, unheard] = await results;
    await provider.advance(50);
    assert(Math.abs(cutShort.heard - loudFrames(provider) / 48) < 2, `${cutShort.heard}`);
    assert(Math.abs(cutShort.heard - 1234) < 5 && cutShort.interrupted);
    assert.deepEqual(unheard, { heard: 0, interrupted: true });
    assert(second.cancelled && third.cancelled);
    const next = await provider.advanceUntil(output.play(hum(100)));
    assert.deepEqual([next, output.underruns], [{ heard: 100, interrupted: false }, 0]);
  });

  test("a wait inside a reply is an underrun, and no part of what was heard", async () => {
    const { provider, output } = await rig({ mode });
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    const result = output.play(readable);
    await writer.write(hum(100));
    await provider.advance(400);
    await writer.write(hum(100));
    await provider.advance(50);
    output.clear();
    assert(Math.abs((await result).heard - 150) < 5);
    assert.equal(output.underruns, 1);
  });

  test("a signal ends the wait of drained, and the reply plays on", async () => {
    const { provider, output } = await rig({ mode });
    const result = output.play(hum(100));
    const abort = new AbortController();
    const wait = output.drained({ signal: abort.signal });
    abort.abort(new Error("enough"));
    await assert.rejects(wait, /enough/);
    assert.deepEqual(await provider.advanceUntil(result), { heard: 100, interrupted: false });
  });

  test("replies in a line play as one sound, and each resolves at its own end", async () => {
    const { provider, output } = await rig({ mode });
    const input = marked(3 * 2400);
    const times = [0, 1, 2].map((i) =>
      output.play(input.slice(2400 * i, 2400 * (i + 1))).then(() => provider.clock.now())
    );
    await provider.advanceUntil(output.drained());
    const expected = await readAll(
      ReadableStream.from([input]).pipeThrough(new PcmConverterStream(SPEECH, S16)),
    );
    assert.deepEqual(provider.played.slice(0, expected.length), expected);
    for (const [i, time] of (await Promise.all(times)).entries()) {
      assert(time >= 100 * (i + 1) && time < 100 * (i + 1) + 6, `${time}`);
    }
  });

  test("`drained` waits for what was written, with its end, and stays open", async () => {
    const { provider, output } = await rig({ mode, latency: 20 });
    const writer = output.writable.getWriter();
    for (let round = 1; round <= 3; round++) {
      writer.write(hum(100));
      await provider.advanceUntil(output.drained());
      assert.deepEqual([output.playedFrames, output.delay], [2400 * round, 0]);
      await provider.advance(30);
    }
    assert.equal(output.underruns, 0);
  });
}

Deno.test("the count of frames does not wander over many replies at an odd ratio", async () => {
  const { provider, output } = await rig({}, { format: { ...S16, sampleRate: 44100 } });
  // Each is worth 185.59 frames of the card, which a resampler by itself rounds up every time.
  for (let i = 0; i < 100; i++) await provider.advanceUntil(output.play(new Int16Array(101)));
  assert.equal(output.playedFrames, 100 * 101);
});

Deno.test("the end of a reply does not wait for a next one that has barely begun", async () => {
  const { provider, output } = await rig();
  const first = output.play(hum(100));
  output.play(stalled(new Int16Array(2)));
  assert.equal((await provider.advanceUntil(first)).interrupted, false);
  assert(provider.clock.now() < 110);
  output.clear();
});

Deno.test("a signal interrupts a reply, and only takes one that waits out of the line", async () => {
  const { provider, output } = await rig();
  const [sounding, waiting] = [new AbortController(), new AbortController()];
  const first = output.play(stalled(hum(1000)), { signal: sounding.signal });
  const second = output.play(hum(1000), { signal: waiting.signal });
  const never = output.play(hum(1000), { signal: AbortSignal.abort() });
  await provider.advance(100);
  waiting.abort();
  for (const result of [second, never]) {
    assert.deepEqual(await result, { heard: 0, interrupted: true });
  }
  await provider.advance(100);
  sounding.abort();
  assert(Math.abs((await first).heard - 200) < 5);
  await provider.advance(100);
  assert(loudFrames(provider) < 205 * 48);
});

Deno.test("a reply that fails is heard that far, and leaves the output as good as new", async () => {
  async function* failing() {
    yield hum(50);
    throw new Error("the model went away");
  }
  const cases = [
    [failing(), /went away/],
    [[hum(50), Uint8Array.of(1)], { code: "truncated" }],
    [[hum(50), new Float32Array(2)], { code: "invalid-option" }],
  ];
  for (const [source, error] of cases) {
    const { provider, output } = await rig({}, { format: SPEECH });
    await assert.rejects(provider.advanceUntil(output.play(source)), error);
    assert.equal(output.playedFrames, 1200);
    await provider.advanceUntil(output.play(hum(50)));
    await provider.advanceUntil(output.close());
    assert.deepEqual(shorts(provider.played).filter(Boolean), hum(100));
  }
});

Deno.test("a reply that failed in the line and was then cleared does not pass for complete", async () => {
  const { provider, output } = await rig();
  output.play(hum(200));
  const failed = output.play([new Float32Array(2)]);
  await provider.advance(50);
  output.clear();
  assert.deepEqual(await failed, { heard: 0, interrupted: true });
});

Deno.test("close, a pause, an abort and a lost device leave no reply waiting", async () => {
  const start = async (options) => {
    const { provider, output } = await rig(options);
    const source = stalled(hum(200));
    const result = output.play(source).catch((error) => error.code ?? error);
    await provider.advance(50);
    return { provider, output, source, result };
  };
  const closed = await start();
  await closed.provider.advanceUntil(closed.output.close());
  assert(Math.abs((await closed.result).heard - 200) < 1 && (await closed.result).interrupted);
  await assert.rejects(closed.output.play(hum(1)), { code: "closed" });

  const paused = await start();
  paused.output.pause();
  await paused.provider.advance(1000);
  await paused.output.close();
  assert(Math.abs((await paused.result).heard - 50) < 5);

  const stop = new AbortController();
  const aborted = await start({ signal: stop.signal });
  stop.abort("stop");
  assert.equal(await aborted.result, "stop");

  const lost = await start();
  lost.provider.unplug();
  await lost.provider.advance(1000);
  assert.equal(await lost.result, "device-lost");
  for (const { source } of [closed, paused, aborted, lost]) assert(source.cancelled);
});

Deno.test("a reply goes on, and ends, on the next device", async () => {
  const { provider, output } = await rig({ reopen: true });
  const result = output.play([hum(1000), hum(1000)]);
  await provider.advance(100);
  provider.unplug();
  await provider.advance(500);
  provider.plug();
  assert.deepEqual(await provider.advanceUntil(result), { heard: 2000, interrupted: false });
  // The moment until the loss is noticed is skipped.
  assert(Math.abs(loudFrames(provider) / 48 - 2000) < 40);
});

Deno.test("each reply in Opus or MP3 is decoded to its end by itself", async () => {
  const pcm = tones([440, 880], 24000, 48000);
  const flags = "-v error -f s16le -ar 48000 -ac 2 -i - -f mp3 -".split(" ");
  const chunks = {
    opus: await Array.fromAsync(ReadableStream.from([pcm]).pipeThrough(new OpusEncoderStream(S16))),
    mp3: cut((await succeed("ffmpeg", flags, { input: bytesOf(pcm) })).stdout, [1001]),
  };
  for (const encoding of ["opus", "mp3"]) {
    const { provider, output } = await rig({ encoding, format: undefined, latency: 50 });
    const { heard } = await provider.advanceUntil(output.play(chunks[encoding]));
    assert(heard >= 500 && heard <= 560, `${heard}`);
    assert.equal(output.playedFrames, heard * 48);
    assert(shorts(provider.played).findLastIndex(Boolean) >= 48000);
    const second = output.play(chunks[encoding]);
    while (output.playedFrames < 48 * (heard + 200)) await provider.advance(2);
    output.clear();
    assert(Math.abs((await second).heard - 200) < 6);

    const before = output.playedFrames;
    const writer = output.writable.getWriter();
    for (const chunk of chunks[encoding]) writer.write(chunk);
    await provider.advanceUntil(output.drained());
    assert(Math.abs((output.playedFrames - before) / 48 - heard) < 6);
    await provider.advanceUntil(writer.close());
  }
});

Deno.test("a wrong reply, or an output that another writes to, is named", async () => {
  const { output } = await rig();
  await assert.rejects(output.play("hello.wav"), /the reply must be a chunk of sound/);
  await assert.rejects(output.play(new Response("")), /response's body/);
  await assert.rejects(output.play(hum(1), { gain: 1 }), /no option "gain"/);
  const writer = output.writable.getWriter();
  await assert.rejects(output.play(hum(1)), { code: "invalid-state", message: /has a writer/ });
  writer.releaseLock();
  await using _mixer = new Mixer(output);
  await assert.rejects(output.play(hum(1)), /belongs to a Mixer/);
  await assert.rejects(output.drained(), /belongs to a Mixer/);
});

// The timing logic of an output, on a clock that the test drives.
import assert from "node:assert/strict";
import { openOutput, OpusEncoderStream, PcmConverterStream } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { succeed } from "../support/process.ts";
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
import { bytesOf, check, cut, cuts, fc, readAll } from "../support/streams.ts";

const steady = (frames, level = 16000) => new Int16Array(2 * frames).fill(level);
const left = (provider) => channel(shorts(provider.played), 0);

async function rig(options, card) {
  const provider = new VirtualProvider({ clock: "manual", periodFrames: 96, ...card });
  const output = await openOutput({ provider, format: S16, ...options });
  return { provider, output, writer: output.writable.getWriter() };
}

for (const mode of ["queue", "callback"]) {
  const test = (title, body) => Deno.test(`${mode}: ${title}`, body);

  test("any cutting and latency give what the converter gives", async () => {
    const format = { sampleRate: 44100, channels: 1, sampleFormat: "s24", byteOrder: "big" };
    const input = bytesOf(marked(6000));
    const expected = await readAll(
      ReadableStream.from([input]).pipeThrough(new PcmConverterStream(format, S16)),
    );
    await check(
      fc.asyncProperty(cuts(3000), fc.integer({ min: 6, max: 300 }), async (sizes, latency) => {
        const { provider, output, writer } = await rig({ mode, format, latency });
        writer.releaseLock();
        await provider.advanceUntil(ReadableStream.from(cut(input, sizes)).pipeTo(output.writable));
        assert.deepEqual(provider.played.slice(0, expected.length), expected);
        assert.deepEqual([output.playedFrames, output.underruns], [4000, 0]);
      }),
      15,
    );
  });

  test("it holds the writer back to the latency, and `delay` counts what waits", async () => {
    const { provider, output, writer } = await rig({ mode, latency: 20 });
    let done = false;
    writer.write(steady(4800)).then(() => done = true);
    for (let time = 1; time < 80; time++) {
      await provider.advance(1);
      assert(Math.abs(output.delay - (100 - time)) <= 2 && !done);
    }
    await provider.advance(5);
    assert(done);
    assert.equal(output.playedFrames, 84 * 48);
  });

  test("a deep queue delays neither the first sample nor a change of volume", async () => {
    const { provider, output, writer } = await rig({ mode });
    await writer.write(steady(24000));
    await provider.advance(2);
    assert.deepEqual(left(provider), new Int16Array(96).fill(16000));
    output.volume = 0.25;
    await provider.advance(6);
    output.volume = 0.5;
    await provider.advance(12);
    assert.equal(left(provider).at(-1), 8000);
    assert(largestStep(left(provider)) <= 26);
  });

  test("pause fades, stands still, and goes on from the same frame", async () => {
    const { provider, output, writer } = await rig({ mode });
    const rising = Int16Array.from({ length: 2 * 9600 }, (_, i) => 10000 + (i >> 1));
    await writer.write(rising);
    await provider.advance(50);
    output.pause();
    await provider.advance(1000);
    assert.equal(output.playedFrames, 2400 + 96);
    output.resume();
    await provider.advanceUntil(writer.close());
    const heard = trimmed(left(provider), 1);
    assert(largestStep(heard) < 300);
    assert.deepEqual(heard.slice(-7000), channel(rising, 0).slice(-7000));
    assert.deepEqual([output.playedFrames, output.underruns], [9600, 0]);
  });

  test("clear drops the queue, the write in progress and those behind it", async () => {
    const { provider, output, writer } = await rig({ mode });
    const writes = [steady(48000), steady(48000), steady(1000)].map((pcm) => writer.write(pcm));
    await provider.advance(100);
    assert.deepEqual(output.clear(), { playedFrames: 4896, droppedFrames: 97000 - 4896 });
    await Promise.all(writes);
    await provider.advance(100);
    assert(largestStep(left(provider)) < 200);
    const next = marked(2 * 500);
    await writer.write(next);
    await provider.advanceUntil(writer.close());
    assert.deepEqual(trimmed(shorts(provider.played).slice(2 * 4896)), next);
    assert.equal(output.underruns, 0);
  });

  test("an abort, by stream or by signal, is silent within two periods", async () => {
    for (const bySignal of [false, true]) {
      const stop = new AbortController();
      const { provider, output, writer } = await rig({ mode, signal: stop.signal });
      // Keeps the card running, so that what follows the abort is recorded.
      await openOutput({ provider, format: S16 });
      const write = assert.rejects(writer.write(steady(480000)), /stop/);
      await provider.advance(10);
      if (bySignal) stop.abort(new Error("stop"));
      else writer.abort(new Error("stop"));
      await provider.advance(100);
      await Promise.all([write, output.close()]);
      assert(trimmed(left(provider), 1).length <= 480 + 2 * 96);
    }
  });

  test("close plays what was written before it, and refuses what comes after", async () => {
    const { provider, output, writer } = await rig({ mode, latency: 20 });
    const before = [writer.write(steady(4800)), writer.write(steady(4800))];
    const closed = output.close();
    const after = assert.rejects(writer.write(steady(4800)), { code: "closed" });
    await provider.advanceUntil(Promise.all([closed, after, ...before, output.close()]));
    assert.deepEqual(trimmed(left(provider), 1), new Int16Array(9600).fill(16000));
  });

  test("closing a paused output does not wait for a resume", async () => {
    const { provider, output, writer } = await rig({ mode });
    const write = assert.rejects(writer.write(steady(480000)), { code: "closed" });
    await provider.advance(10);
    output.pause();
    await Promise.all([output.close(), write]);
  });

  test("what was queued when the device went away is played on the next", async () => {
    const { provider, output, writer } = await rig({ mode, reopen: true, latency: 50 });
    const signal = marked(2 * 20000);
    const bytes = bytesOf(signal);
    // The device goes away while half a frame is pending.
    await writer.write(bytes.slice(0, 4002));
    await provider.advance(10);
    provider.unplug();
    const rest = Promise.all([writer.write(bytes.slice(4002)), writer.close()]);
    await provider.advance(1000);
    provider.plug();
    await provider.advanceUntil(rest);
    const heard = trimmed(shorts(provider.played));
    // A Worker tells of the loss a little later, and that moment is skipped.
    const skipped = signal.length - heard.length;
    assert(skipped >= 0 && skipped <= (mode === "queue" ? 0 : 2 * 480));
    assert.deepEqual(heard.slice(960), signal.slice(960 + skipped));
    assert.equal(output.playedFrames, 20000);
  });

  test("a lost device is reported within a second", async () => {
    const { provider, writer } = await rig({ mode });
    let code;
    writer.write(steady(480000)).catch((error) => code = error.code);
    await provider.advance(10);
    provider.unplug();
    await provider.advance(1000);
    assert.equal(code, "device-lost");
  });
}

Deno.test("in callback mode both edges of an underrun are faded", async () => {
  for (const frames of [960, 961, 1050, 1055]) {
    const { provider, output, writer } = await rig({ mode: "callback" });
    await writer.write(steady(frames));
    await provider.advance(22);
    await writer.write(steady(960));
    await provider.advance(10);
    assert(largestStep(left(provider)) < 250, `${frames}`);
    assert.equal(left(provider).at(-1), 16000);
    assert.equal(output.underruns, 1);
  }
});

Deno.test("an end inside a frame or a wrong chunk is reported after all before it has sounded", async () => {
  for (
    const [last, code] of [[Uint8Array.of(1, 2, 3), "truncated"], [
      new Float32Array(2),
      "invalid-option",
    ]]
  ) {
    const { provider, output, writer } = await rig();
    writer.releaseLock();
    const piped = ReadableStream.from([steady(1000), last]).pipeTo(output.writable);
    await assert.rejects(provider.advanceUntil(piped), { code });
    assert.equal(trimmed(left(provider), 1).length, 1000);
    await output.close();
  }
});

Deno.test("the pipe writer plays, and completing it closes", async () => {
  const provider = new VirtualProvider({ clock: "manual" });
  const output = await openOutput({ provider, format: S16, latency: 10 });
  const signal = marked(2 * 5000);
  output.writer.write(signal);
  await provider.advanceUntil(output.writer.flush());
  assert(output.playedFrames >= 5000 - 480);
  output.writer.complete();
  await provider.advanceUntil(output.writer.readerCompleted);
  assert.deepEqual(trimmed(shorts(provider.played)), signal);
});

Deno.test("clear accounts for every frame written, at any rate and however often", async () => {
  for (const sampleRate of [8000, 24000, 44100, 96000]) {
    const { provider, output, writer } = await rig({ format: { ...S16, sampleRate } });
    let dropped = 0;
    for (let round = 1; round <= 4; round++) {
      const write = writer.write(steady(12345));
      await provider.advance(7 * round);
      const { playedFrames, droppedFrames } = output.clear();
      dropped += droppedFrames;
      assert.equal(playedFrames + dropped, round * 12345);
      await write;
    }
  }
});

Deno.test("clear drops what the pipe writer holds, and close plays it", async () => {
  const provider = new VirtualProvider({ clock: "manual", periodFrames: 96 });
  const output = await openOutput({ provider, format: S16, latency: 20 });
  for (let chunk = 0; chunk < 10; chunk++) {
    output.writer.write(steady(4800));
    if (chunk < 9) output.writer.flush();
  }
  await provider.advance(50);
  assert.deepEqual(output.clear(), { playedFrames: 2496, droppedFrames: 48000 - 2496 });
  const next = marked(2 * 30000);
  output.writer.write(next);
  await provider.advanceUntil(output.close());
  assert.deepEqual(shorts(provider.played).slice(2 * 2496).filter(Boolean), next);
});

Deno.test("`delay` counts what the pipe writer holds, and packets that wait to be decoded", async () => {
  const provider = new VirtualProvider({ clock: "manual", periodFrames: 96 });
  await using piped = await openOutput({ provider, format: S16, latency: 20 });
  piped.writer.write(steady(48000));
  assert.equal(piped.delay, 1000);
  piped.clear();
  assert.equal(piped.delay, 0);

  const opus = await rig({ encoding: "opus", latency: 20 });
  const writes = Array.from({ length: 50 }, () => opus.writer.write(Uint8Array.of(0xf8, 255, 254)));
  assert.equal(opus.output.delay, 1000);
  await opus.provider.advanceUntil(writes[25]);
  assert(Math.abs(opus.output.delay + opus.output.playedFrames / 48 - 1000) <= 40);
  opus.output.clear();
  assert(opus.output.delay < 10);
  await opus.provider.advanceUntil(opus.output.close());
});

Deno.test("close does not wait for a resume or a device, when nothing would come of it", async () => {
  const paused = await rig();
  await paused.writer.write(steady(4800));
  const first = paused.output.close().catch((error) => error.code);
  paused.output.pause();
  await paused.output.close();
  assert.equal(await first, "closed");

  const { provider, output, writer } = await rig({ reopen: true });
  await writer.write(steady(480));
  await provider.advance(200);
  provider.unplug();
  await provider.advance(200);
  await output.close();
  assert.equal(output.playedFrames, 480);
});

Deno.test("an output decodes Opus packets and MP3 bytes, also after a clear", async () => {
  const pcm = tones([440, 880], 48000, 48000);
  const flags = "-v error -f s16le -ar 48000 -ac 2 -i - -f mp3 -".split(" ");
  const chunks = {
    opus: await Array.fromAsync(ReadableStream.from([pcm]).pipeThrough(new OpusEncoderStream(S16))),
    mp3: cut((await succeed("ffmpeg", flags, { input: bytesOf(pcm) })).stdout, [1001]),
  };
  for (const encoding of ["opus", "mp3"]) {
    const { provider, output, writer } = await rig({ encoding, format: undefined });
    const first = chunks[encoding].map((chunk) => writer.write(chunk));
    while (output.playedFrames === 0) await provider.advance(2);
    const { playedFrames } = output.clear();
    await Promise.all(first);
    const second = chunks[encoding].map((chunk) => writer.write(chunk));
    await provider.advanceUntil(Promise.all([...second, writer.close()]));
    assert(playedFrames < 1000 && Math.abs(output.playedFrames - playedFrames - 49000) <= 1500);
    const right = channel(shorts(provider.played), 1).slice(-30000, -6000);
    assert(Math.abs(levelAt(right, 880, 48000) - 8000) < 600);
  }
  const { provider, output, writer } = await rig({ encoding: "opus" });
  const ogg = new TextEncoder().encode("OggS\0\x02".padEnd(60, "\0"));
  const work = Promise.all([writer.write(ogg), writer.close()]);
  await assert.rejects(provider.advanceUntil(work), /container/);
  await output.close();
});

Deno.test("a device that forces a long period gets two of them", async () => {
  const { output } = await rig({ latency: 5 }, { periodFrames: 960 });
  assert.deepEqual([output.periodFrames, output.latency], [960, 40]);
});

Deno.test("a wrong option is named before any device is touched", async () => {
  const provider = { devices: assert.fail, openOutput: assert.fail };
  const wrong = [{ latency: 0 }, { mode: "push" }, { volume: -1 }, { device: 3 }, {
    periodFrames: 1.5,
  }];
  wrong.push({ latancy: 5 }, { provider: "alsa" }, { encoding: "aac" }, { format: undefined });
  for (const option of wrong) {
    await assert.rejects(openOutput({ provider, format: S16, ...option }), {
      code: "invalid-option",
      message: new RegExp(Object.keys(option)[0]),
    });
  }
});

Deno.test("a name must fit one device, and a whole name wins over a part", async () => {
  const opened = [];
  const provider = {
    name: "rack",
    devices: () =>
      Promise.resolve(["USB 1", "USB 10", "Café"].map((name) => ({ kind: "output", name }))),
    openOutput: ({ device }) => Promise.resolve(opened.push(device) && null),
  };
  for (const device of ["usb 1", "10", "CAFE\u0301"]) {
    await assert.rejects(
      openOutput({ provider, format: S16, device }),
      /no audio output that rack/,
    );
  }
  assert.deepEqual(opened, ["USB 1", "USB 10", "Café"]);
  await assert.rejects(openOutput({ provider, format: S16, device: "usb" }), /"USB 1", "USB 10"/);
});

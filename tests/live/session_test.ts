import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { playPackets, receiveRtp, sendRtp } from "../../src/live/mod.ts";
import { Recordings } from "../../src/live/recordings.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { run } from "../support/process.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { readAll } from "../support/streams.ts";
import { amplitude, pitch, sounding, until } from "./signals.ts";
import { encode, MONO, tone } from "../jitter/simulation.ts";

const ANY_PORT = "rtp://127.0.0.1:0";
const to = ({ port }) => `rtp://127.0.0.1:${port}`;
const source = (samples, format = MONO) => ({ format, readable: ReadableStream.from([samples]) });
const floats = (bytes) => new Float32Array(bytes.buffer);
const recorder = (options) => receiveRtp(ANY_PORT, { output: "mix", channels: 1, ...options });
const packets = await encode(tone(400, 1000));

function test(name, fn) {
  Deno.test(name, async () => {
    const before = openHandles();
    await fn();
    assert.equal(openHandles(), before);
  });
}

function endless() {
  const state = { pulled: 0, cancelled: Promise.withResolvers() };
  const readable = new ReadableStream({
    pull(controller) {
      state.pulled += 100;
      controller.enqueue(tone(400, 100));
    },
    cancel: state.cancelled.resolve,
  });
  return { format: MONO, readable, state };
}

test("a stream takes its own length to send, and all of it arrives", async () => {
  await using receiver = await recorder();
  const start = performance.now();
  await using sender = await sendRtp(to(receiver), source(tone(400, 1000)));
  await sender.finished;
  assert(performance.now() - start >= 1000);
  await receiver.close();
  const heard = sounding(floats(await readAll(receiver.readable)));
  assert(Math.abs(heard.length / 48 - 1000) < 5 && Math.abs(pitch(heard) - 400) < 1);
  assert.deepEqual([sender.stats.sent, receiver.stats.received, receiver.stats.lost], [51, 51, 0]);
});

test("sending and receiving go on while the main thread is blocked", async () => {
  await using receiver = await recorder();
  await using sender = await sendRtp(to(receiver), source(tone(400, 1500)));
  await until(() => sender.stats.sent > 0);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1000);
  await sender.finished;
  await receiver.close();
  assert(Math.abs(sounding(floats(await readAll(receiver.readable))).length / 48 - 1500) < 5);
});

test("an endless source is held back, and cancelled by close", async () => {
  await using receiver = await recorder();
  const { state, ...pcm } = endless();
  const sender = await sendRtp(to(receiver), pcm);
  await until(() => sender.stats.duration > 200);
  await sender.close();
  await Promise.all([sender.finished, state.cancelled.promise]);
  assert(state.pulled - sender.stats.duration <= 2400);
});

test("surround at another rate is sent as stereo", async () => {
  await using receiver = await recorder();
  const centre = tone(400 * 48000 / 44100, 300);
  const samples = new Int16Array(6 * centre.length).map((_, i) =>
    i % 6 === 2 ? centre[i / 6 | 0] * 32767 : 0
  );
  const format = { sampleRate: 44100, channels: 6, sampleFormat: "s16" };
  await (await sendRtp(to(receiver), source(samples, format))).finished;
  await receiver.close();
  assert(
    Math.abs(
      pitch(sounding(floats(await readAll(receiver.readable)), 0.03).subarray(960, -960)) - 400,
    ) < 2,
  );
});

test("each speaker is offered as a stream of its own, over IPv6 too", async () => {
  await using receiver = await receiveRtp("rtp://[::1]:0", { output: "speakers", channels: 1 });
  const expected = await Promise.all([300, 700].map(async (hertz) => {
    const sender = await sendRtp(`rtp://[::1]:${receiver.port}`, source(tone(hertz, 300)));
    await sender.finished;
    return [sender.stats.ssrc, hertz];
  }));
  await receiver.close();
  const heard = new Map();
  for await (const { ssrc, readable } of receiver.speakers) {
    const samples = floats(await readAll(readable)).subarray(2400, 12000);
    heard.set(ssrc, Math.round(pitch(samples)));
  }
  assert.deepEqual(heard, new Map(expected));
});

test("a signal stops both ends, and a recording keeps what it has", async () => {
  const controller = new AbortController();
  const { signal } = controller;
  const receiver = await recorder({ signal });
  const { state, ...pcm } = endless();
  const sender = await sendRtp(to(receiver), pcm, { signal });
  await until(() => receiver.stats.received >= 5);
  controller.abort("enough");
  const isReason = (error) => error === "enough";
  await assert.rejects(sender.finished, isReason);
  await assert.rejects(receiver.finished, isReason);
  assert.equal(await state.cancelled.promise, "enough");
  let bytes = 0;
  await assert.rejects(async () => {
    for await (const chunk of receiver.readable) bytes += chunk.length;
  }, isReason);
  assert(bytes >= 5 * 960 * 4);
  await assert.rejects(recorder({ signal }), isReason);
});

test("what came before a source's failure is sent, and the failure reported", async () => {
  await using receiver = await recorder();
  const readable = ReadableStream.from((function* () {
    yield tone(400, 100);
    throw new Error("disk gone");
  })());
  const sender = await sendRtp(to(receiver), { format: MONO, readable });
  await assert.rejects(sender.finished, /disk gone/);
  assert.equal(sender.stats.sent, 6);
  const cut = await sendRtp(to(receiver), source(new Uint8Array(7)));
  await assert.rejects(cut.finished, { code: "truncated" });
  const wrong = await sendRtp(to(receiver), source("text"));
  await assert.rejects(wrong.finished, { code: "invalid-option" });
});

test("a port in use says so, and cancelling a recording frees it", async () => {
  const first = await recorder();
  const again = () => receiveRtp(to(first), { output: "mix" });
  await assert.rejects(again(), { code: "network", message: /port is in use/ });
  await first.readable.cancel();
  await (await again()).close();
});

test("wrong URLs and options are refused before anything starts", async () => {
  const code = "invalid-option";
  const host = "127.0.0.1";
  for (
    const url of [`udp://${host}:5004`, `rtp://${host}`, `rtp://${host}:5004?ttl=1`, "5004", 5]
  ) {
    await assert.rejects(receiveRtp(url), { code, message: /rtp:\/\/HOST:PORT/ });
  }
  await assert.rejects(sendRtp(ANY_PORT, "mic"), { code, message: /port from 1/ });
  const url = `rtp://${host}:5004`;
  for (
    const options of [{ frame: 20 }, { frameDuration: 7 }, { payloadType: 0 }, { lowDelay: 1 }]
  ) {
    await assert.rejects(sendRtp(url, "mic", options), { code });
  }
  for (const wrong of ["file.wav", null, { format: MONO }]) {
    await assert.rejects(sendRtp(url, wrong), { code, message: /source/ });
  }
  await assert.rejects(receiveRtp(ANY_PORT, { output: "file" }), { code });
  await assert.rejects(playPackets(ReadableStream.from([]), {}), {
    code,
    message: /"live", "lossless"/,
  });
});

Deno.test("without the network permission, the error names the flag", async () => {
  const live = JSON.stringify(new URL("../../src/live/mod.ts", import.meta.url).href);
  const input = new TextEncoder().encode(`import { receiveRtp } from ${live};
    await receiveRtp("${ANY_PORT}", { output: "mix" }).catch((error) => console.log(String(error)));`);
  const args = ["run", "--no-prompt", "--allow-read", "--allow-ffi", "-"];
  assert.match(
    (await run(Deno.execPath(), args, { input })).text,
    /permission-denied.*--allow-net/,
  );
});

Deno.test("recordings that are not read have a limit", async () => {
  const recordings = new Recordings();
  const outlet = recordings.add();
  const chunk = new Uint8Array(2 ** 20);
  for (let i = 0; i < 128; i++) outlet.write(chunk);
  assert.equal(recordings.overflow(), undefined);
  outlet.write(chunk);
  assert.equal(recordings.overflow().code, "limit-exceeded");
  await outlet.readable.cancel();
  assert.equal(recordings.overflow(), undefined);
});

test("a lost device ends the receiver and the sender with device-lost", async () => {
  await using provider = new VirtualProvider();
  const receiver = await receiveRtp(ANY_PORT, { provider });
  const sender = await sendRtp(to(receiver), "mic", { provider });
  await until(() => receiver.stats.received > 0);
  provider.unplug();
  await assert.rejects(receiver.finished, { code: "device-lost" });
  await assert.rejects(sender.finished, { code: "device-lost" });
});

for (const delivery of ["lossless", "live"]) {
  test(`a source that is too fast is ${delivery === "live" ? "cut" : "held back"} when ${delivery}`, async () => {
    await using provider = new VirtualProvider({ format: MONO, clock: "manual" });
    const player = await playPackets(ReadableStream.from(packets), {
      delivery,
      provider,
      latency: 100,
    });
    await provider.advanceUntil(player.finished);
    const length = sounding(floats(provider.played)).length / 48;
    assert.equal(player.stats.received, 50);
    assert(
      delivery === "live" ? length > 60 && length < 200 : Math.abs(length - 994) < 3,
      `${length}`,
    );
  });

  test(`a ${delivery} player ends on close, abort or a bad chunk, and lets go of its source`, async () => {
    await using provider = new VirtualProvider();
    for (const how of ["close", "abort", "chunk"]) {
      const cancelled = Promise.withResolvers();
      const readable = new ReadableStream({
        start: (controller) => controller.enqueue(how === "chunk" ? "text" : packets[0]),
        cancel: cancelled.resolve,
      });
      const controller = new AbortController();
      const player = await playPackets(readable, { delivery, provider, signal: controller.signal });
      if (how === "close") await Promise.all([player.close(), player.finished]);
      else {
        if (how === "abort") controller.abort();
        await assert.rejects(
          player.finished,
          how === "abort" ? { name: "AbortError" } : { code: "invalid-option" },
        );
      }
      await cancelled.promise;
    }
  });
}

test("on a sound server, a stream reaches the speaker and the microphone sends it on", async () => {
  await using server = await startSoundServer();
  const listening = await server.listen();
  await using player = await receiveRtp(ANY_PORT);
  await using receiver = await recorder();
  await using microphone = await sendRtp(to(receiver), "mic");
  await until(() => microphone.stats.sent > 0);
  await (await sendRtp(to(player), source(tone(1000, 1000)))).finished;
  await Promise.all([listening.stop(), microphone.close(), player.close()]);
  await receiver.close();
  const heard = floats(await readAll(receiver.readable));
  let loud = 0;
  for (let at = 0; at + 480 < heard.length; at += 480) {
    if (amplitude(heard.subarray(at, at + 480), 1000) > 0.15) loud += 10;
  }
  assert(loud > 500, `the tone came back for ${loud} ms`);
});

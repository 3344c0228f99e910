import assert from "node:assert/strict";
import { loadSamples, saveSamples, WavEncoderStream } from "../../mod.ts";
import { succeed, tempDir } from "../support/process.ts";
import { channel, levelAt, S16, tones } from "../support/signals.ts";
import { bytesOf, readAll } from "../support/streams.ts";

const SPEECH = { sampleRate: 16000, channels: 1 };
const ffmpeg = async (flags, input) =>
  (await succeed("ffmpeg", ["-v", "error", ...flags], { input })).stdout;

Deno.test("what ffmpeg writes loads at the rate and in the channels that are asked for", async () => {
  using dir = tempDir();
  const paths = ["wav", "aiff", "flac", "mp3", "opus"].map((type) => `${dir.path}/a.${type}`);
  const pcm = bytesOf(tones([440, 880], 44100, 44100, 8192));
  await ffmpeg([..."-f s16le -ar 44100 -ac 2 -i -".split(" "), ...paths], pcm);
  for (const path of paths) {
    const mono = await loadSamples(path, SPEECH);
    assert.deepEqual([mono.length, mono.buffer.byteLength], [16000, 64000], path);
    for (const hertz of [440, 880]) assert(Math.abs(levelAt(mono, hertz, 16000) - 0.125) < 0.01);
    // A stream does not tell its length in advance.
    const stream = (await Deno.open(path)).readable;
    const stereo = await loadSamples(stream, { sampleRate: 48000, channels: 2 });
    assert.deepEqual([stereo.length, stereo.buffer.byteLength], [96000, 384000], path);
    assert(Math.abs(levelAt(channel(stereo, 1), 880, 48000) - 0.25) < 0.02, path);
  }
});

Deno.test("saved samples are what ffmpeg reads, and replace no file unasked", async () => {
  using dir = tempDir();
  const whole = Float32Array.from({ length: 3 * 50001 + 1 }, (_, i) => Math.sin(i) / 2);
  const samples = whole.subarray(1);
  const options = { sampleRate: 22050, channels: 3 };
  const path = `${dir.path}/a.wav`;
  await saveSamples(path, samples, options);
  assert(Buffer.from(await ffmpeg(["-i", path, "-f", "f32le", "-"])).equals(bytesOf(samples)));
  await assert.rejects(saveSamples(path, new Float32Array(3), options), { code: "already-exists" });
  assert.equal((await loadSamples(path, options)).length, samples.length);
  await saveSamples(path, new Float32Array(0), { ...options, overwrite: true });
  assert.equal((await loadSamples(path, options)).length, 0);

  const ragged = saveSamples(`${dir.path}/b.wav`, whole, options);
  await assert.rejects(ragged, /length of samples must be a multiple of 3/);
  assert.deepEqual([...Deno.readDirSync(dir.path)].map(({ name }) => name), ["a.wav"]);
});

Deno.test("a sound past the limit is refused: at once if it tells its length", async () => {
  using dir = tempDir();
  const path = `${dir.path}/long.wav`;
  // 1,500 s that take 1.5 MB here, and would take 4.6 GB as they are asked for.
  const as = { sampleFormat: "u8" };
  await saveSamples(path, new Float32Array(1_500_000), { sampleRate: 1000, channels: 1, as });
  await assert.rejects(loadSamples(path, { sampleRate: 384000, channels: 2 }), {
    code: "limit-exceeded",
    message: /349525 ms that fill the 1 GiB.*openAudio/,
  });

  let cancelled = false;
  const radio = new ReadableStream({
    pull: (controller) => controller.enqueue(new Uint8Array(4000)),
    cancel: () => void (cancelled = true),
  });
  await assert.rejects(loadSamples(radio, { ...SPEECH, raw: S16, maxDuration: 2000 }), {
    code: "limit-exceeded",
    message: /2000 ms that maxDuration allows/,
  });
  assert(cancelled);
  const second = await readAll(
    ReadableStream.from([new Int16Array(96000)]).pipeThrough(new WavEncoderStream(S16)),
  );
  assert.equal((await loadSamples(second, { ...SPEECH, maxDuration: 1000 })).length, 16000);
});

Deno.test("a signal ends the loading of a stream that has stalled", async () => {
  const stop = new AbortController();
  const stalled = new ReadableStream({ pull: () => stop.abort(new Error("enough")) }, {
    highWaterMark: 0,
  });
  await assert.rejects(
    loadSamples(stalled, { ...SPEECH, raw: S16, signal: stop.signal }),
    /enough/,
  );
});

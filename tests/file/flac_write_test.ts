import assert from "node:assert/strict";
import { findResidual } from "../../src/codec/flac/predictor.ts";
import { FlacEncoderStream, saveAudio } from "../../src/file/mod.ts";
import { succeed, tempDir } from "../support/process.ts";
import { bytesOf, concat, readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { deepSweep, flac, SAMPLE_FORMATS } from "./flac.ts";

async function save(pcm, format, options = {}) {
  using folder = tempDir();
  const path = `${folder.path}/out.flac`;
  await saveAudio(path, f.streamOf(pcm, [1, 9999, 70_000]), { format, ...options });
  return await Deno.readFile(path);
}

/** With `-w`, a checksum of the audio that is wrong or missing fails it. */
function decode(file, { bits = 16, flags = "-w" } = {}) {
  const raw = `--force-raw-format --endian=little --sign=${bits === 8 ? "unsigned" : "signed"}`;
  return f.through("flac", `-s ${flags} -d -c ${raw} IN`, file);
}

/** Sound, silence, noise, the widest swings, a fall from top to bottom and unused low bits, a block of each. */
function hardCases(channels, bits) {
  const size = bits / 8;
  const block = (byteAt) =>
    Uint8Array.from(
      { length: 4096 * channels * size },
      (_, i) => byteAt(Math.floor(i / size), i % size === size - 1) ^ (bits === 8 ? 128 : 0),
    );
  const isHigh = (sample) => (sample + Math.floor(sample / channels / 50)) % 2 === 1;
  const sound = deepSweep(4096, channels, bits);
  return concat([
    sound,
    block(() => 0),
    f.noise(sound.length),
    block((sample, isTop) => isTop ? (isHigh(sample) ? 0x7f : 0x80) : isHigh(sample) ? 0xff : 0),
    block((sample, isTop) => !isTop ? 1 : sample === 999 * channels ? 0x80 : 0x7f),
    deepSweep(4096, channels, bits - 3),
    sound.subarray(0, 5 * channels * size),
  ]);
}

Deno.test("flac gets back every bit, at every depth and for any count of channels", async () => {
  const shapes = [
    [8, 2, 8000],
    [16, 1, 11_025],
    [16, 2, 39_000],
    [24, 2, 352_800],
    [24, 8, 48000],
    [
      32,
      2,
      700_001,
    ],
  ];
  for (const [bits, channels, sampleRate] of shapes) {
    const pcm = hardCases(channels, bits);
    const file = await save(pcm, { sampleRate, channels, sampleFormat: SAMPLE_FORMATS[bits] });
    f.assertSame(await decode(file, { bits }), pcm, `${bits} bits, ${channels} channels:`);
    const read = await f.load(file, { strict: true });
    assert.deepEqual([read.file.frames, read.file.format.sampleRate], [6 * 4096 + 5, sampleRate]);
    const stated = await f.through("metaflac", "--show-total-samples IN", file);
    assert.equal(+new TextDecoder().decode(stated), 6 * 4096 + 5);
  }
});

Deno.test("every way to pair two channels is exact, and within 2 % of the size that flac reaches", async () => {
  const [a, b] = [1, 2].map((seed) => f.random(seed));
  const pairs = [(x, y) => [x, x + y], (x, y) => [x + y, x], (x, y) => [x + y, x - y]];
  const pcm = bytesOf(
    Int16Array.from(
      pairs.flatMap((pair) =>
        Array.from(
          { length: 40_960 },
          (_, i) => pair(Math.round(9000 * Math.sin(i / 9)) + a(500), b(400)),
        ).flat()
      ),
    ),
  );
  const file = await save(pcm, f.STEREO);
  f.assertSame(await decode(file), pcm);
  const theirs = (await flac(pcm, "-5")).length;
  assert.ok(file.length < 1.02 * theirs, `${file.length} bytes against ${theirs}`);
});

Deno.test("no residual leaves the range that RFC 9639 allows, though flac would forgive it", () => {
  const fits = (...samples) =>
    findResidual(Int32Array.from(samples), 2, { weights: [1], shift: 0 }, new Uint32Array(2));
  assert.deepEqual([fits(-1, -(2 ** 31)), fits(0, -(2 ** 31)), fits(-1, 2 ** 31 - 1)], [
    true,
    false,
    false,
  ]);
});

Deno.test("any length is kept, from none to thousands of blocks", async () => {
  const format = { sampleRate: 8000, channels: 1, sampleFormat: "u8" };
  for (const frames of [0, 1, 17, 4096, 2050 * 4096]) {
    const pcm = new Uint8Array(frames).fill(7, frames / 2);
    const file = await save(pcm, format);
    f.assertSame((await f.load(file, { strict: true })).pcm, pcm);
    await f.through("flac", "-s -t IN", file);
  }
});

Deno.test("floats become 24 bits, and G.711 and big-endian samples are kept exactly", async () => {
  const pcm = f.sweep(5000);
  for (
    const [name, format] of [["f32le", { sampleFormat: "f32" }], ["s16be", { byteOrder: "big" }], [
      "mulaw",
      { sampleFormat: "mulaw" },
    ]]
  ) {
    const given = await f.through("ffmpeg", `-v error -f s16le -i IN -f ${name} -`, pcm);
    const bits = name === "f32le" ? 24 : 16;
    const expected = await f.through("ffmpeg", `-v error -f ${name} -i IN -f s${bits}le -`, given);
    f.assertSame(await decode(await save(given, { ...f.STEREO, ...format })), expected, name);
  }
});

Deno.test("tags and speakers are written as other programs read them", async () => {
  const format = { ...f.STEREO, channels: 3, layout: ["LFE", "FL", "FR"] };
  const tags = { title: "Größe", artist: ["One", "Two"], replaygain_track_gain: "-3 dB" };
  const file = await save(bytesOf(Int16Array.of(3, 1, 2)), format, { tags });
  f.assertSame(await f.ffmpegPcm(file), bytesOf(Int16Array.of(1, 2, 3)));
  assert.equal((await f.ffprobe(file)).streams[0].channel_layout, "2.1");
  const listed = new TextDecoder().decode(
    await f.through("metaflac", "--no-utf8-convert --export-tags-to=- IN", file),
  );
  assert.match(listed, /^TITLE=Größe\nARTIST=One\nARTIST=Two\nREPLAYGAIN_TRACK_GAIN=-3 dB\n/);
});

Deno.test("a stream is whole FLAC of unknown length, also when its PCM ends inside a frame", async () => {
  const pcm = f.sweep(10_000);
  const file = await readAll(
    f.streamOf(pcm, [3, 5000]).pipeThrough(new FlacEncoderStream(f.STEREO)),
  );
  f.assertSame(await decode(file, { flags: "--no-warnings-as-errors" }), pcm);
  const chunks = [];
  const cut = f.streamOf(concat([pcm, Uint8Array.of(1)])).pipeThrough(
    new FlacEncoderStream(f.STEREO),
  );
  await assert.rejects(async () => {
    for await (const chunk of cut) chunks.push(chunk);
  }, { code: "truncated" });
  f.assertSame(concat(chunks), file);
});

Deno.test("what FLAC cannot hold is refused, and leaves no file", async () => {
  using folder = tempDir();
  const attempt = (options) => saveAudio(`${folder.path}/a.flac`, f.streamOf(f.sweep(9)), options);
  await assert.rejects(attempt({ format: { ...f.STEREO, channels: 9 } }), {
    code: "unsupported",
    message: /8 channels/,
  });
  await assert.rejects(attempt({ format: f.STEREO, tags: { lyrics: "a".repeat(2 ** 24) } }), {
    code: "limit-exceeded",
  });
  assert.deepEqual([...Deno.readDirSync(folder.path)], []);
});

Deno.test("the command writes FLAC with only the right to read and write, and records it", async () => {
  using folder = tempDir();
  const main = new URL("../../src/cli/main.ts", import.meta.url).href;
  const audiopipe = (flags, line) =>
    succeed(Deno.execPath(), ["run", "--no-prompt", ...flags, main, ...line.split(" ")], {
      cwd: folder.path,
    });
  await Deno.writeFile(`${folder.path}/a.wav`, await f.ffmpeg("-metadata title=T -f wav OUT"));
  await audiopipe(["-R", "-W"], "convert a.wav a.flac");
  const converted = await Deno.readFile(`${folder.path}/a.flac`);
  f.assertSame(await decode(converted), f.sweep(48000));
  assert.equal((await f.ffprobe(converted)).format.tags.TITLE, "T");
  await audiopipe(
    ["-A"],
    "record b.flac --provider virtual --duration 0.1 --rate 8000 --channels 1 --format s16",
  );
  assert.equal((await decode(await Deno.readFile(`${folder.path}/b.flac`))).length, 1600);
});

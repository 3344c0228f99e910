import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { check, concat, cuts, fc, readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";

const OGG = await f.opusenc([], { seconds: 6.01 });
const { pcm: PCM } = await f.load(OGG);
const PAGES = f.oggPages(OGG);

Deno.test("files from opusenc decode as opusdec decodes them", async () => {
  const cases = [
    [["--framesize", "2.5"], { seconds: 0.5 }],
    [["--framesize", "60", "--max-delay", "0"], { seconds: 0.5, channels: 1 }],
    [["--bitrate", "8"], { seconds: 1.003, rate: 16000, channels: 1 }],
    [["--hard-cbr", "--bitrate", "102"], {}],
    [["--hard-cbr", "--bitrate", "204"], {}],
    [["--bitrate", "2048"], { channels: 8, seconds: 0.6 }],
    [[], { channels: 3, seconds: 0.2 }],
    [[], { seconds: 1 / 48000 }],
  ];
  for (const [args, shape] of cases) {
    const ogg = await f.opusenc(args, shape);
    const { file, pcm, frames } = await f.load(ogg, { strict: true });
    f.assertClose(pcm, await f.opusdecPcm(ogg), 1, `${args}`);
    assert.equal(file.frames, frames);
  }
});

Deno.test("120 ms packets, unmapped channels and tiny pages from ffmpeg decode as there", async () => {
  for (
    const [args, channels] of [["-frame_duration 120", 2], ["-mapping_family 255", 4], [
      "-page_duration 1",
      1,
    ]]
  ) {
    const ogg = await f.ffmpeg(`-c:a libopus ${args} -f ogg -`, { channels, seconds: 0.51 });
    const { file, pcm } = await f.load(ogg, { strict: true });
    f.assertClose(pcm, await f.ffmpegPcm(ogg, "s16le", "libopus"), 1, args);
    assert.equal(file.format.layout === null, channels === 4);
  }
});

Deno.test("the header's gain is applied, and floats are not rounded", async () => {
  const head = PAGES[0].slice();
  f.viewOf(head).setInt16(28 + 16, -1541, true);
  const ogg = concat([f.reseal(head), ...PAGES.slice(1)]);
  f.assertClose((await f.load(ogg)).pcm, await f.opusdecPcm(ogg), 2);
  const { pcm } = await f.load(OGG, { as: { sampleFormat: "f32" } });
  f.assertSame(pcm, await f.through("opusdec", "--quiet --float IN -", OGG));
});

Deno.test("any cutting of the file gives the same audio", async () => {
  const ogg = await f.opusenc(["--max-delay", "100"], { seconds: 0.5 });
  const { pcm } = await f.load(ogg);
  await check(
    fc.asyncProperty(cuts(300), async (sizes) => {
      f.assertSame((await f.load(f.streamOf(ogg, sizes), { strict: true })).pcm, pcm);
    }),
    20,
  );
});

Deno.test("each link of a chain is trimmed on its own and takes the first one's format", async () => {
  const mono = await f.opusenc([], { seconds: 0.777, channels: 1 });
  const chain = concat([OGG, mono, OGG, OGG]);
  const doubled = new Int16Array((await f.opusdecPcm(mono)).buffer).reduce(
    (pairs, sample, i) => pairs.fill(sample, 2 * i, 2 * i + 2),
    new Int16Array(2 * 37296),
  );
  const expected = concat([PCM, doubled, PCM, PCM]);
  for (const source of [f.streamOf(chain), chain]) {
    f.assertClose((await f.load(source, { strict: true })).pcm, expected);
  }
  assert.equal((await f.load(chain)).file.frames, expected.length / 4);
  await f.assertSeeks(chain, expected, [700_000, 288_000, 288_480, 325_000, 330_000, 0, 902_000]);
});

Deno.test("long files joined with the same serial number are measured right", async () => {
  const long = await f.longOgg(100, 64);
  const short = concat(
    f.oggPages(OGG).map((page) => {
      page.set(long.subarray(14, 18), 14);
      return f.reseal(page);
    }),
  );
  for (
    const [links, frames] of [[[long, long, long], 3 * 4_799_688], [
      [short, long],
      288_480 + 4_799_688,
    ], [[long, short], 288_480 + 4_799_688]]
  ) {
    await using file = await openAudio(concat(links));
    assert.equal(file.frames, frames);
  }
});

Deno.test("a broadcast joined in the middle starts there, with no warning", async () => {
  const ogg = concat([...PAGES.slice(0, 2), ...PAGES.slice(5)]);
  const { file, pcm, frames } = await f.load(ogg, { strict: true });
  assert.deepEqual([file.frames, frames], [288_480 - 144_000, 288_480 - 144_000]);
  f.assertClose(pcm.subarray(-400_000), PCM.subarray(-400_000));
  await f.assertSeeks(ogg, pcm, [100_000, 5, 60_000]);
});

Deno.test("a capture that starts with no headers, even inside a page, plays from its next link", async () => {
  for (const lead of [concat(PAGES.slice(4)), OGG.subarray(20_000)]) {
    const { pcm, codes, file } = await f.load(concat([lead, OGG]));
    f.assertSame(pcm, PCM);
    assert.deepEqual([codes, file.frames], [["corrupt"], 288_480]);
  }
});

Deno.test("streams multiplexed beside the Opus are passed over", async () => {
  const video = "-f lavfi -i testsrc=s=160x120:d=8 -map 1:v -map 0:a -map 0:a -c:v libtheora";
  const ogg = await f.ffmpeg(`${video} -c:a:0 libvorbis -c:a:1 libopus -f ogg OUT`, { seconds: 5 });
  const expected = await f.through(
    "ffmpeg",
    "-v error -c:a:1 libopus -i IN -map 0:a:1 -f s16le -",
    ogg,
  );
  const { file, pcm } = await f.load(ogg, { strict: true });
  f.assertClose(pcm, expected);
  assert.equal(file.frames, 240_000);
  await f.assertSeeks(ogg, pcm, [200_000, 100, 120_000]);
});

Deno.test("a link of another codec is skipped and named, and seeking still works", async () => {
  const chain = concat([OGG, await f.ffmpeg("-c:a libspeex -ar 16000 -f ogg -"), OGG]);
  const { file, pcm } = await f.load(chain);
  f.assertSame(pcm, concat([PCM, PCM]));
  assert.match(file.warnings.join(), /unsupported.*Speex/);
  await using again = await openAudio(chain);
  await again.seek(9000);
  f.assertClose(await readAll(again.readable), pcm.subarray(9 * 48000 * 4));
});

Deno.test("a damaged or missing page is skipped and reported once, and the rest plays", async () => {
  const flip = (at) => PAGES[4].map((byte, i) => i === at ? byte ^ 0x55 : byte);
  for (const middle of [flip(0), flip(26), flip(30), flip(900), new Uint8Array()]) {
    const ogg = concat(PAGES.with(4, middle));
    const seen = [];
    const { pcm, frames, file } = await f.load(f.streamOf(ogg), { onWarning: (w) => seen.push(w) });
    assert.deepEqual([frames, seen.map(({ code }) => code)], [288_480 - 48_000, ["corrupt"]]);
    assert.deepEqual(file.warnings, seen);
    f.assertClose(pcm.subarray(-400_000), PCM.subarray(-400_000));
    await assert.rejects(f.load(ogg, { strict: true }), { code: "corrupt" });
  }
});

Deno.test("megabytes of false page headers are got past", async () => {
  const fake = concat([f.text("OggS\0"), new Uint8Array(27).fill(255)]);
  const flood = concat([...Array(2 ** 17).fill(fake), new Uint8Array(70_000)]);
  const { pcm, codes } = await f.load(concat(PAGES.toSpliced(4, 0, flood)));
  f.assertSame(pcm, PCM);
  assert.deepEqual(codes, ["corrupt"]);
});

Deno.test("a file cut short gives all its whole pages and a warning", async () => {
  const whole = concat(PAGES.slice(0, 5)).length;
  for (const end of [whole, whole + 3, whole + 40, whole + 2000]) {
    const { file, pcm, frames, codes } = await f.load(OGG.subarray(0, end));
    assert.deepEqual([file.frames, frames, codes], [143_688, 143_688, ["truncated"]]);
    f.assertSame(pcm, PCM.subarray(0, pcm.length));
    await assert.rejects(f.load(OGG.subarray(0, end), { strict: true }), { code: "truncated" });
  }
  for (const end of [4, 30, 47, 100]) {
    await assert.rejects(openAudio(OGG.subarray(0, end)), { code: "truncated" });
  }
});

Deno.test("a header that cannot be true is refused", async () => {
  for (
    const [at, value, code] of [[9, 0, "corrupt"], [9, 200, "corrupt"], [18, 1, "corrupt"], [
      8,
      16,
      "unsupported",
    ]]
  ) {
    const head = f.reseal(PAGES[0].with(28 + at, value));
    await assert.rejects(openAudio(concat(PAGES.with(0, head))), { code });
  }
  await assert.rejects(openAudio(concat(PAGES.slice(3))), {
    code: "corrupt",
    message: /first page/,
  });
});

Deno.test("a seek gives the samples of an unbroken read, also when resampling", async () => {
  await f.assertSeeks(OGG, PCM, [200_001, 0, 1, 311, 48_000, 47_688, 288_000, 288_479, 76_488]);
  const as = { sampleRate: 44100, sampleFormat: "s16" };
  const { file, pcm, frames } = await f.load(OGG, { as });
  assert.equal(file.frames, frames);
  await f.assertSeeks(OGG, pcm, [200_001, 7, 100_003, frames - 10], { as });
});

Deno.test("a seek to the end or past it ends the stream, and one near it keeps the end trim", async () => {
  for (const [time, frames] of [[6000, 480], [6010, 0], [6700, 0], [1e9, 0]]) {
    await using file = await openAudio(OGG, { strict: true });
    await file.seek(time);
    assert.equal((await readAll(file.readable)).length, 4 * frames);
  }
});

Deno.test("opening an hour and seeking to any point reads under 1 MiB", async () => {
  const hour = await f.longOgg(3600, 128);
  const blob = new f.CountingBlob([hour]);
  // The packets repeat, so the start of the file tells what any later point sounds like.
  const period = f.LONG_OGG_PERIOD;
  const start = await openAudio(hour);
  const reference = await f.readSome(start, 4 * 3 * period);
  await start.close();
  const next = f.random(3);
  for (let i = 0; i < 25; i++) {
    const frame = period + next(3590 * 48000);
    blob.bytesRead = 0;
    await using file = await openAudio(blob);
    await file.seek(frame / 48);
    const at = 4 * (period + frame % period);
    f.assertClose(await f.readSome(file, 8000), reference.subarray(at, at + 8000));
    assert.equal(file.frames, 3600 * 48000 - 312);
    assert.ok(blob.bytesRead < 2 ** 20, `${blob.bytesRead} bytes`);
  }
});

Deno.test("packets come as stored, from a seek's packet on, and never beside the PCM", async () => {
  const all = await Array.fromAsync((await openAudio(OGG)).packets);
  f.assertSame(
    concat(all),
    await f.through("ffmpeg", "-v error -i IN -map 0 -c copy -f data -", OGG),
  );
  for (const source of [OGG, f.streamOf(OGG)]) {
    await using file = await openAudio(source);
    await file.seek(3000);
    const reader = file.packets.getReader();
    assert.deepEqual((await reader.read()).value, all[150]);
    await assert.rejects(file.readable.getReader().read(), { code: "invalid-state" });
    assert.deepEqual((await reader.read()).value, all[151]);
  }
});

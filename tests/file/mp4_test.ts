import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { parsePicture } from "../../src/format/tags/picture.ts";
import { assertAsFfmpeg, assertCut, assertGives, big, join } from "./checks.ts";
import * as f from "./fixtures.ts";
import { box, entry, FILE_TYPE, full, movie, plain, table, track } from "./mp4_boxes.ts";

const FRAGMENTS = "-frag_duration 200000 -movflags";
const PCM = f.sweep(48_000);
const LITTLE = entry("sowt", {});
const PIECES = Array.from({ length: 10 }, (_, i) => PCM.subarray(i * 19_200, (i + 1) * 19_200));
const pcmFile = (options) => plain(LITTLE, PIECES, PIECES.map(() => 4800), options);
const frames = (pcm, from, to = Infinity) => pcm.subarray(4 * from, 4 * to);

const OGG = await f.opusenc([], { seconds: 3 });
const { pcm: OPUS_PCM } = await f.load(OGG);
const PACKETS = await Array.fromAsync((await openAudio(OGG)).packets);
const OPUS = entry("Opus", {}, box("dOps", big(2, 2), big(312, 2), big(48000), big(0, 3)));
const remux = (args) => f.through("ffmpeg", `-v error -i IN -c copy -strict -2 ${args}`, OGG);

Deno.test("FLAC in MP4 is exact, with its index first, last or in fragments of every kind", async () => {
  const layouts = [
    "-f mp4 OUT",
    "-movflags faststart -f mp4 OUT",
    `${FRAGMENTS} frag_keyframe -f mp4 OUT`,
    `${FRAGMENTS} empty_moov -f mp4 -`,
    `${FRAGMENTS} dash+global_sidx -f mp4 OUT`,
  ];
  for (const layout of layouts) {
    const mp4 = await f.ffmpeg(`-c:a flac -strict -2 ${layout}`, { seconds: 48_301 / 48_000 });
    assert.equal((await assertGives(mp4, f.sweep(48_301), { label: layout })).type, "mp4");
  }
});

Deno.test("FLAC that was joined has short blocks in its middle, which a seek counts", async () => {
  const part = await f.ffmpeg("-c:a flac -strict -2 -f mp4 OUT", { seconds: 0.19 });
  const args = "-v error -stream_loop 2 -i IN -c copy -strict -2 -f mp4 OUT";
  await assertGives(await f.through("ffmpeg", args, part), join(Array(3).fill(f.sweep(9120))));
});

Deno.test("Opus in MP4 has the samples and the length that it has in Ogg", async () => {
  const mp4 = await remux("-f mp4 OUT");
  await assertGives(mp4, OPUS_PCM, { tolerance: 1 });
  const file = await openAudio(mp4);
  assert.equal(file.opusHeader.preSkip, 312);
  assert.deepEqual(await Array.fromAsync(file.packets), PACKETS);
  const fragments = await remux(`${FRAGMENTS} empty_moov -f mp4 -`);
  await assertGives(fragments, await f.ffmpegPcm(fragments, "s16le", "libopus"), { tolerance: 1 });
});

Deno.test("an Opus header in GStreamer's byte order costs no audio", async () => {
  const swapped = entry(
    "Opus",
    {},
    box("dOps", big(2, 2), big(0x3801, 2), f.u32(48000), big(0, 3)),
  );
  const { pcm } = await f.load(plain(swapped, PACKETS, PACKETS.map(() => 960)));
  f.assertSame(pcm.subarray(0, OPUS_PCM.length), OPUS_PCM);
});

Deno.test("surround Opus in MP4 has each channel on its speaker", async () => {
  const mp4 = await f.ffmpeg("-c:a libopus -f mp4 OUT", { seconds: 0.1, channels: 6 });
  const expected = (await f.ffmpegPcm(mp4, "s16le", "libopus")).subarray(0, 4800 * 12);
  await assertGives(mp4, expected, { tolerance: 1 });
});

Deno.test("MP3 in MP4 and QuickTime has the channels of its frames, and no encoder delay", async () => {
  for (const type of ["mp4", "mov"]) {
    const mp4 = await f.ffmpeg(`-c:a libmp3lame -f ${type} OUT`, { channels: 1, rate: 44100 });
    const { frames } = await f.load(mp4);
    assert.ok(frames >= 44100 && frames < 44100 + 1152, `${frames} frames`);
    await assertGives(mp4, (await f.ffmpegPcm(mp4)).subarray(0, 2 * frames), { tolerance: 1 });
  }
});

Deno.test("PCM in QuickTime is exact in either byte order, also at a high rate", async () => {
  for (const codec of "s8 s24le f32be".split(" ")) {
    await assertAsFfmpeg(await f.ffmpeg(`-c:a pcm_${codec} -f mov OUT`, { seconds: 0.1 }), codec);
  }
  const high = await f.ffmpeg(`-c:a pcm_s24le ${FRAGMENTS} empty_moov -f mov -`, { rate: 96000 });
  assert.equal((await assertAsFfmpeg(high)).format.sampleRate, 96000);
});

Deno.test("ISO's PCM has the depth, byte order and speakers that its boxes state", async () => {
  const speakers = full("chnl", 0, big(0x0100, 2), Uint8Array.of(2, 0, 1));
  const description = entry("ipcm", { channels: 3 }, full("pcmC", 0, big(0x0118, 2)), speakers);
  const data = f.noise(900);
  const { format } = await assertGives(plain(description, [data], [100]), data);
  assert.deepEqual([format.sampleFormat, format.layout], ["s24", ["FC", "FL", "FR"]]);
});

Deno.test("audio is found beside a video track, and its tags and cover with it", async () => {
  const video =
    "-f lavfi -i testsrc=d=1:s=64x48 -map 1 -map 0 -c:v mpeg4 -g 5 -c:a flac -strict -2";
  for (const flags of ["faststart", "frag_keyframe", "frag_keyframe+empty_moov+omit_tfhd_offset"]) {
    await assertGives(await f.ffmpeg(`${video} -movflags ${flags} -f mp4 OUT`), PCM, {
      label: flags,
    });
  }
  const tags = "-metadata title=Größe -metadata album_artist=Band -metadata track=3/12";
  const cover = "-f lavfi -i color=s=8x8:d=0.04 -map 0 -map 1 -c:v png -disposition:v attached_pic";
  const { file } = await f.load(await f.ffmpeg(`${cover} ${tags} -c:a flac -strict -2 -f mp4 OUT`));
  const { encoder: _, metadata_block_picture: picture, ...texts } = file.tags;
  assert.deepEqual(texts, { title: "Größe", albumartist: "Band", tracknumber: "3/12" });
  const { mimeType, data } = parsePicture(picture);
  assert.deepEqual([mimeType, f.indexOf(data, "PNG")], ["image/png", 1]);
  for (const flags of ["faststart", "use_metadata_tags"]) {
    const mov = await f.ffmpeg(`-metadata title=Größe -c:a pcm_u8 -movflags ${flags} -f mov OUT`);
    assert.equal((await f.load(mov)).file.tags.title, "Größe");
  }
});

Deno.test("iTunes' numbered genres and freely named tags are read", async () => {
  const data = (kind, value) => box("data", big(kind), big(0), value);
  const free = (name, value) =>
    box("----", full("mean", 0, "com.apple.iTunes"), full("name", 0, name), data(1, value));
  const list = box(
    "ilst",
    box("gnre", data(0, big(9, 2))),
    free("MOOD", "calm"),
    free("iTunSMPB", "0"),
  );
  const { file } = await f.load(pcmFile({ extra: box("udta", full("meta", 0, list)) }));
  assert.deepEqual(file.tags, { genre: "Jazz", mood: "calm" });
});

Deno.test("an edit list plays its stretches in its order", async () => {
  const edits = [[500, -1], [100, 1000], [50, 5800], [20, 9000], [200, 30_000]];
  const expected = join(
    frames(PCM, 1000, 8200),
    frames(PCM, 9000, 9960),
    frames(PCM, 30_000, 39_600),
  );
  await assertGives(pcmFile({ edits }), expected);
  const back = pcmFile({ edits: [[100, 20_000], [100, 0]] });
  const whole = join(frames(PCM, 20_000, 24_800), frames(PCM, 0, 4800));
  f.assertSame((await f.load(back, { strict: true })).pcm, whole);
  await f.assertSeeks(back, whole, [5000, 4000], { tolerance: 0 });
  const { pcm, codes } = await f.load(f.streamOf(back));
  assert.deepEqual([pcm.length, codes], [4 * 4800, ["unsupported"]]);
});

Deno.test("an edit that starts deep in Opus has its pre-roll", async () => {
  const mp4 = plain(OPUS, PACKETS, PACKETS.map(() => 960), { edits: [[500, 100_312]] });
  await assertGives(mp4, frames(OPUS_PCM, 100_000, 124_000), { tolerance: 1 });
});

Deno.test("an edit whose length was rounded down to a millisecond cuts nothing", async () => {
  const pcm = frames(PCM, 0, 4830);
  await assertGives(plain(LITTLE, [pcm], [4830], { edits: [[100, 0]] }), pcm);
});

Deno.test("timestamps that jitter or leap change neither the length nor a seek", async () => {
  const { pcm } = await f.load(plain(OPUS, PACKETS, PACKETS.map(() => 960)));
  f.assertSame(pcm.subarray(0, OPUS_PCM.length), OPUS_PCM);
  const durations = PACKETS.map((_, i) => i === 20 ? 90_000 : 700 + 100 * (i % 6));
  await assertGives(plain(OPUS, PACKETS, durations), pcm, { tolerance: 1 });
});

Deno.test("packets of changing length are counted as they are", async () => {
  const short = await openAudio(await f.opusenc(["--framesize", "10"], { seconds: 0.5 }));
  const first = await Array.fromAsync(short.packets);
  const packets = [...first, ...PACKETS];
  const mp4 = plain(OPUS, packets, packets.map((_, i) => i < first.length ? 480 : 960));
  await assertGives(mp4, await f.ffmpegPcm(mp4, "s16le", "libopus"), { tolerance: 1 });
});

Deno.test("long offsets, compact sizes and a track that is switched off are understood", async () => {
  const change = ({ stts, stsc }, offset) => ({
    stts,
    stsc,
    stz2: full("stz2", 0, big(16), big(10), PIECES.map(({ length }) => big(length, 2))),
    co64: full("co64", 0, big(1), big(offset, 8)),
  });
  await assertGives(pcmFile({ change }), PCM);
  const on = track({ id: 2, description: entry("twos", { rate: 8000 }) });
  assert.equal((await f.load(pcmFile({ flags: 0, extra: on }))).file.format.sampleRate, 8000);
});

Deno.test("a far seek reads little of a file, and goes back through its fragments", async () => {
  const packets = Array.from({ length: 30_000 }, (_, i) => PACKETS[i % 150]);
  const blob = new f.CountingBlob([plain(OPUS, packets, packets.map(() => 960))]);
  await using file = await openAudio(blob);
  await file.seek(500_000);
  await f.readSome(file, 100);
  assert.equal(file.frames, 30_000 * 960 - 312);
  assert.ok(blob.bytesRead < blob.size / 5, `${blob.bytesRead} of ${blob.size} bytes`);
  const long = await f.ffmpeg(
    `-c:a flac -compression_level 0 -strict -2 ${FRAGMENTS} empty_moov -f mp4 -`,
    {
      seconds: 24,
    },
  );
  await using server = f.serve((request) => f.serveRanges(request, long));
  for (const source of [long, server.url]) {
    await f.assertSeeks(source, f.sweep(24 * 48000), [1_100_001, 600_000, 7], { tolerance: 0 });
  }
});

Deno.test("a cut MP4 file gives its whole packets, if it has its index", async () => {
  await assertCut(pcmFile(), 100_001, 0.5);
  for (const flags of ["-movflags faststart", `${FRAGMENTS} empty_moov`]) {
    const mp4 = await remux(`${flags} -f mp4 OUT`);
    await assertCut(mp4, Math.floor(0.7 * mp4.length), 0.6);
  }
  const last = (await remux("-f mp4 OUT")).subarray(0, -100);
  for (const source of [last, f.streamOf(last)]) {
    await assert.rejects(openAudio(source), { code: "truncated", message: /index/ });
  }
});

Deno.test("a cut in the video of a fragment is reported, since later audio is lost", async () => {
  const video = "-f lavfi -i testsrc=d=3:s=160x120:r=10 -map 0 -map 1 -c:v mpeg4 -g 10";
  const output = "-c:a copy -strict -2 -movflags frag_keyframe+empty_moov -f mp4 -";
  const mp4 = await f.through("ffmpeg", `-v error -i IN ${video} ${output}`, OGG);
  const middle = mp4.length >> 1;
  const nextFragment = middle + f.indexOf(mp4.subarray(middle), "moof");
  const cut = mp4.subarray(0, nextFragment - 100);
  for (const source of [cut, f.streamOf(cut)]) {
    const { pcm, codes } = await f.load(source);
    assert.deepEqual(codes, ["truncated"]);
    assert.ok(pcm.length > 0.3 * OPUS_PCM.length && pcm.length < 0.7 * OPUS_PCM.length);
  }
  assert.deepEqual((await f.load(mp4)).codes, []);
});

Deno.test("a damaged fragment is reported, and those after it play", async () => {
  const mp4 = await f.ffmpeg(`-c:a pcm_s16le ${FRAGMENTS} empty_moov -f mov -`);
  const at = 10_000 + f.indexOf(mp4.subarray(10_000), "moof");
  const damaged = mp4.slice().fill(7, at - 4, at + 30);
  for (const source of [damaged, f.streamOf(damaged)]) {
    const { pcm, codes } = await f.load(source);
    assert.deepEqual(codes, ["corrupt"]);
    assert.ok(pcm.length > 0.75 * PCM.length && pcm.length < PCM.length);
    f.assertSame(pcm.subarray(-100_000), PCM.subarray(-100_000));
  }
  const unknown = join(mp4, box("abcd", f.noise(5000)));
  await assertGives(unknown, PCM);
});

Deno.test("counts in MP4 tables cannot make more audio than the file has", async () => {
  const repeats = (tables, offset) => ({
    ...tables,
    stsz: full("stsz", 0, big(19_200), big(2 ** 32 - 1)),
    stco: table("stco", Array(500).fill([offset])),
  });
  const { pcm, codes } = await f.load(pcmFile({ change: repeats }));
  assert.ok(pcm.length < 2 * PCM.length, `${pcm.length} bytes`);
  assert.deepEqual(codes, ["corrupt", "corrupt"]);
});

Deno.test("an MP4 file that cannot be played says why", async () => {
  const elsewhere = box("dinf", full("dref", 0, big(1), full("url ", 0, "other.mov\0")));
  const cases = [
    [join(FILE_TYPE, big(2 ** 30), "moov"), "limit-exceeded", /index of 1073741824 bytes/],
    [join(FILE_TYPE, big(3), "free"), "corrupt", /at byte 16/],
    [pcmFile({ edits: Array(1001).fill([1, 0]) }), "limit-exceeded", /1001 edits/],
    [pcmFile({ kind: "vide" }), "unsupported", /no audio track/],
    [pcmFile({ more: [elsewhere] }), "unsupported", /another file/],
    [join(FILE_TYPE, movie(track({ description: entry("enca", {}) }))), "unsupported", /DRM/],
    [join(box("styp"), box("moof")), "unsupported", /initial segment/],
  ];
  for (const [bytes, code, message] of cases) {
    await assert.rejects(openAudio(bytes), { code, message });
  }
});

Deno.test("a stream with its index last is not held in memory past the limit", async () => {
  using _ = f.withoutFfmpeg();
  const stream = f.streamOf(join(FILE_TYPE, big(2 ** 26), "mdat", PCM));
  await assert.rejects(openAudio(stream), { code: "unsupported", message: /index at the end/ });
});

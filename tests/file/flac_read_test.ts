import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { deepSweep, flac, renumber, SAMPLE_FORMATS, takeApart, withLength } from "./flac.ts";

const FRAMES = 100_001;
const PCM = f.sweep(FRAMES);
const FLAC = await flac(PCM, "-T TITLE=Größe -T ARTIST=One -T ARTIST=Two");
const PARTS = await takeApart(FLAC);
const BLOCK_BYTES = 4096 * 4;
const EXACT = { tolerance: 0 };

/** Reads it as a file and as a stream, with no warning. */
async function assertReads(bytes, pcm, message) {
  const { file, frames, pcm: read } = await f.load(bytes, { strict: true });
  f.assertSame(read, pcm, message);
  assert.equal(file.frames, frames, message);
  f.assertSame((await f.load(f.streamOf(bytes, [1, 700, 9]), { strict: true })).pcm, pcm, message);
  return file;
}

Deno.test("FLAC of every depth comes out bit for bit, in the fewest bytes that hold it", async () => {
  const shapes = [[4, 1], [8, 2], [12, 2], [15, 3], [16, 8], [20, 2], [24, 6], [28, 1], [32, 2]];
  for (const [bits, channels] of shapes) {
    const pcm = deepSweep(9002, channels, bits);
    const file = await assertReads(await flac(pcm, "", { bits, channels }), pcm, `${bits} bits`);
    const sampleFormat = SAMPLE_FORMATS[8 * Math.ceil(bits / 8)];
    assert.deepEqual([file.type, file.format.sampleFormat], ["flac", sampleFormat]);
  }
});

Deno.test("every block size, predictor and way to state a rate is read", async () => {
  const mixed = concat([PCM.subarray(0, 280_000), new Uint8Array(40_000), f.noise(40_000)]);
  const cases = [["-0 -b 16", 11_025], ["-l 32 -r 8 -b 192", 39_000], ["-b 65535", 700_001], [
    "-l 0 -b 1001",
    352_800,
  ]];
  for (const [args, rate] of cases) {
    const file = await assertReads(await flac(mixed, args, { rate }), mixed, args);
    assert.equal(file.format.sampleRate, rate);
  }
});

Deno.test("blocks of varying size are read and sought, also without the flag for them", async () => {
  const sizes = [4096, 256, 1152, 4608, 576, 2048, 16_384, 512, 8192];
  const pcm = f.noise(4 * sizes.reduce((sum, size) => sum + size));
  const starts = sizes.map((_, i) => sizes.slice(0, i).reduce((sum, size) => sum + size, 0));
  const pieces = await Promise.all(sizes.map(async (size, i) => {
    const piece = pcm.subarray(4 * starts[i], 4 * (starts[i] + size));
    return await takeApart(await flac(piece, `-b ${size}`));
  }));
  const head = withLength(pieces[0].head, pcm.length / 4);
  head.set([1, 0, 0x40, 0, 0, 0, 0, 0, 0, 0], 8);
  for (const hasFlag of [true, false]) {
    const frames = pieces.map(({ frames }, i) => renumber(frames[0], starts[i], hasFlag));
    await assertReads(concat([head, ...frames]), pcm);
    await f.assertSeeks(concat([head, ...frames]), pcm, [35_000, 4200, 29_200], EXACT);
    const { file } = await f.load(concat([head, ...frames.toSpliced(3, 1)]));
    assert.match(file.warnings.join(), / 96 ms of audio are missing/);
  }
});

Deno.test("tags before and after the audio, and a length that is left out, cost nothing", async () => {
  const id3 = await f.ffmpeg("-metadata title=Other -metadata album=Album -f mp3 OUT");
  const prefix = id3.subarray(0, 10 + (id3[8] << 7 | id3[9]));
  const trailer = concat([f.text("TAG"), f.noise(125)]);
  for (const body of [FLAC, withLength(FLAC, 0)]) {
    const bytes = concat([prefix, body, trailer]);
    const { tags } = await assertReads(bytes, PCM);
    assert.deepEqual([tags.title, tags.artist, tags.album], ["Größe", "One; Two", "Album"]);
    await f.assertSeeks(bytes, PCM, [99_999, 0, 4096, 50_001, 200_000], EXACT);
  }
  await using stream = await openAudio(f.streamOf(withLength(FLAC, 0)));
  assert.equal(stream.frames, null);
});

Deno.test("a whole frame is given without waiting for the next", async () => {
  const start = (controller) => controller.enqueue(concat([PARTS.head, PARTS.frames[0]]));
  await using file = await openAudio(new ReadableStream({ start }));
  f.assertSame(await f.readSome(file, BLOCK_BYTES), PCM.subarray(0, BLOCK_BYTES));
});

Deno.test("a seek in a long file is exact and reads little of it", async () => {
  const pcm = concat([f.noise(4e6), new Uint8Array(4e6), f.noise(4e6, 2)]);
  const blob = new f.CountingBlob([withLength(await flac(pcm, "-0 --no-seektable"), 0)]);
  for (const frame of [777_777, 1_500_000, 2_000_001, 2_999_000]) {
    blob.bytesRead = 0;
    await f.assertSeeks(blob, pcm, [frame], EXACT);
    assert.ok(blob.bytesRead < 2 ** 20, `${blob.bytesRead} bytes for ${frame}`);
  }
});

Deno.test("a channel mask gives the speakers, and is no tag", async () => {
  const pcm = deepSweep(100, 4, 16);
  const file = await assertReads(
    await flac(pcm, "--channel-map=none", { channels: 4, mask: 0x107 }),
    pcm,
  );
  assert.deepEqual([file.format.layout, file.tags], [["FL", "FR", "FC", "BC"], {}]);
});

Deno.test("FLAC in Ogg and in Matroska gives the same samples, length, tags and seeks", async () => {
  const files = {
    ogg: await flac(PCM, "--ogg -T TITLE=Größe"),
    webm: await f.through("ffmpeg", "-v error -i IN -c copy -f matroska OUT", FLAC),
  };
  for (const [type, bytes] of Object.entries(files)) {
    const file = await assertReads(bytes, PCM, type);
    assert.deepEqual([file.type, file.tags.title, file.packets], [type, "Größe", null]);
    await f.assertSeeks(bytes, PCM, [99_999, 0, 4096, 50_001], EXACT);
  }
  await assertReads(concat([files.ogg, files.ogg]), concat([PCM, PCM]));
});

Deno.test("a cut file gives its whole frames and says so, with or without a stated length", async () => {
  const cut = concat([PARTS.head, ...PARTS.frames.slice(0, 5), PARTS.frames[5].subarray(0, -1)]);
  for (const bytes of [cut, withLength(cut, 0)]) {
    const { file, pcm, codes } = await f.load(bytes);
    f.assertSame(pcm, PCM.subarray(0, 5 * BLOCK_BYTES));
    assert.deepEqual([codes, file.frames], [["truncated"], 5 * 4096]);
  }
  for (const end of [4, 20, PARTS.head.length - 1]) {
    await assert.rejects(openAudio(FLAC.subarray(0, end)), { code: "truncated" });
  }
});

Deno.test("a damaged frame becomes silence, a lost one is reported, and the rest is exact", async () => {
  const withFourth = (frame) => f.load(concat([PARTS.head, ...PARTS.frames.with(3, frame)]));
  const [before, after] = [PCM.subarray(0, 3 * BLOCK_BYTES), PCM.subarray(4 * BLOCK_BYTES)];
  const fourth = PARTS.frames[3];
  for (const frame of [fourth.with(500, fourth[500] ^ 1), fourth.subarray(0, 500)]) {
    const { pcm, codes } = await withFourth(frame);
    f.assertSame(pcm, concat([before, new Uint8Array(BLOCK_BYTES), after]));
    assert.deepEqual(codes, ["corrupt"]);
  }
  for (const frame of [fourth.with(0, 0), new Uint8Array()]) {
    const { pcm, file } = await withFourth(frame);
    f.assertSame(pcm, concat([before, after]));
    assert.match(file.warnings.join(), /^[^,]*corrupt.*, and 85 ms of audio are missing.$/);
  }
  f.assertSame((await withFourth(concat([fourth, f.noise(300)]))).pcm, PCM);
});

Deno.test("joined files play one after the other, also when their formats differ", async () => {
  const short = PCM.subarray(0, 40_000);
  const twice = concat([FLAC, await flac(short)]);
  await assertReads(twice, concat([PCM, short]));
  await f.assertSeeks(twice, concat([PCM, short]), [105_000, 60_000], EXACT);
  const other = await flac(deepSweep(2400, 1, 24), "", { rate: 24_000, channels: 1, bits: 24 });
  const { file, frames } = await f.load(concat([FLAC, other]), { strict: true });
  assert.deepEqual([file.frames, frames], [FRAMES + 4800, FRAMES + 4800]);
});

Deno.test("metadata that cannot be true is refused, and what it claims is not held", async () => {
  const streamInfo = FLAC.subarray(0, 42);
  const cases = [
    ["corrupt", concat([f.text("fLaC\x81\0\0\0"), PARTS.frames[0]])],
    ["corrupt", FLAC.slice().fill(0, 18, 20).with(20, FLAC[20] & 15)],
    ["truncated", concat([streamInfo, f.text("\x06\xff\xff\xff"), f.noise(99)])],
    ["limit-exceeded", concat([streamInfo, f.text("\x01\0\0\0".repeat(10_000))])],
  ];
  for (const [code, bytes] of cases) await assert.rejects(openAudio(f.streamOf(bytes)), { code });
  const picture = concat([f.text("\x06\xff\xff\xff"), new Uint8Array(2 ** 24 - 1)]);
  const { codes, pcm } = await f.load(concat([streamInfo, picture, picture, FLAC.subarray(42)]));
  assert.deepEqual([codes, pcm.length], [["limit-exceeded"], PCM.length]);
});

import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { assertAsFfmpeg, assertCut, assertGives, big, join, sox } from "./checks.ts";
import * as f from "./fixtures.ts";

const SHORT = { seconds: 0.0501 };
const RATE_44100 = Uint8Array.fromHex("400eac44000000000000");
const DATA = f.noise(240);

const chunk = (id, ...parts) => {
  const body = join(...parts);
  return join(id, big(body.length), body, new Uint8Array(body.length % 2));
};
const form = (kind, ...chunks) => chunk("FORM", kind, ...chunks);
const common = ({ channels = 1, frames = 1, bits = 16, rate = RATE_44100, code = "" } = {}) =>
  chunk("COMM", big(channels, 2), big(frames), big(bits, 2), rate, code && `${code}\0\0`);
const sound = (data, offset = 0) => chunk("SSND", big(offset), big(0), f.noise(offset), data);
const swapped = (bytes, size) => bytes.map((_, i) => bytes[i - i % size + size - 1 - i % size]);

Deno.test("AIFF of each kind of sample from ffmpeg and sox is read exactly", async () => {
  const codecs = "s8 u8 s16le s32be f64be alaw".split(" ");
  for (const codec of codecs) {
    const aiff = await f.ffmpeg(`-c:a pcm_${codec} -f aiff OUT`, { ...SHORT, channels: 1 });
    assert.equal((await assertAsFfmpeg(aiff, codec)).type, "aiff");
  }
  for (const args of ["-b 24 -t aiff OUT", "-e float -t aifc OUT"]) {
    await assertAsFfmpeg(await sox(args), args);
  }
});

Deno.test("AIFF that was written to a pipe is read to its end", async () => {
  await assertGives(await f.ffmpeg("-f aiff -", { seconds: 0.1 }), f.sweep(4800));
  const piped = await sox("-t aiff -");
  await assertGives(piped, f.sweep(4801));
  await using file = await openAudio(f.streamOf(piped));
  assert.equal(file.duration, null);
});

Deno.test("each code and depth of AIFF-C has its size and byte order", async () => {
  const cases = [
    ["NONE", 12, "s16", swapped(DATA, 2)],
    ["NONE", 5, "u8", DATA.map((byte) => byte + 128)],
    ["twos", 23, "s24", swapped(DATA, 3)],
    ["sowt", 24, "s24", DATA],
    ["in24", 16, "s24", swapped(DATA, 3)],
    ["in32", 32, "s32", swapped(DATA, 4)],
    ["23ni", 32, "s32", DATA],
    ["FL32", 16, "f32", swapped(DATA, 4)],
    ["ULAW", 16, "mulaw", DATA],
  ];
  for (const [code, bits, sampleFormat, expected] of cases) {
    const aifc = form("AIFC", common({ code, bits }), sound(DATA));
    const file = await assertGives(aifc, expected, { label: code });
    assert.equal(file.format.sampleFormat, sampleFormat);
  }
});

Deno.test("AIFF chunks may have any order and odd sizes, and the audio an offset", async () => {
  const [odd, pcm] = [chunk("APPL", "odd"), swapped(DATA, 2)];
  await assertGives(form("AIFF", odd, common(), odd.subarray(0, -1), sound(DATA, 5), odd), pcm);
  await assertGives(form("AIFF", common({ frames: 0 })), new Uint8Array());
  const late = form("AIFF", sound(DATA), common());
  f.assertSame((await f.load(late)).pcm, pcm);
  await assert.rejects(openAudio(f.streamOf(late)), { code: "unsupported", message: /its COMM/ });
});

Deno.test("the rate of an old Mac is rounded", async () => {
  const rate = Uint8Array.fromHex("400daddd1745d1745d17");
  assert.equal(
    (await f.load(form("AIFF", common({ rate }), sound(DATA)))).file.format.sampleRate,
    22255,
  );
});

Deno.test("AIFF tags come from text chunks, comments and ID3, also after the audio", async () => {
  const comments = chunk(
    "COMT",
    big(2, 2),
    big(0, 6),
    big(3, 2),
    "one\0",
    big(0, 6),
    big(3, 2),
    "two\0",
  );
  const texts = [chunk("NAME", "Caf\xe9"), chunk("(c) ", "Nobody")];
  const aiff = form("AIFF", common({ bits: 8 }), comments, sound(DATA.subarray(1)), ...texts);
  const { tags } = await assertGives(aiff, DATA.subarray(1).map((byte) => byte + 128));
  assert.deepEqual(tags, { comment: "one; two", title: "Café", copyright: "Nobody" });
  const id3 = await f.ffmpeg("-write_id3v2 1 -metadata album=Größe -f aiff OUT", SHORT);
  assert.equal((await assertAsFfmpeg(id3)).tags.album, "Größe");
});

Deno.test("a channel layout gives each channel its speaker", async () => {
  const described = (...labels) => [
    big(0, 8),
    big(labels.length),
    ...labels.map((label) => join(big(label), new Uint8Array(16))),
  ];
  const cases = [
    [[big(124, 2), big(6, 2), big(0, 8)], "FC FL FR BL BR LFE"],
    [[big(128, 2), big(8, 2), big(0, 8)], "FL FR FC LFE SL SR BL BR"],
    [[big(1 << 16), big(0b1011), big(0)], "FL FR LFE"],
    [described(2, 1), "FR FL"],
    [described(33, 34, 5, 6), "BL BR SL SR"],
    [described(1, 1, 2), "FL FR FC"],
  ];
  for (const [layout, speakers] of cases) {
    const channels = speakers.split(" ").length;
    const aiff = form("AIFF", common({ channels }), chunk("CHAN", ...layout), sound(DATA));
    assert.equal((await f.load(aiff)).file.format.layout.join(" "), speakers);
  }
});

Deno.test("ffmpeg's channels are in WAV's order in AIFF, CAF and QuickTime", async () => {
  for (const type of ["aiff", "caf", "mov"]) {
    const bytes = await f.ffmpeg(`-c:a pcm_s16be -f ${type} OUT`, { ...SHORT, channels: 8 });
    const { layout } = (await assertAsFfmpeg(bytes, type)).format;
    assert.equal(layout.join(" "), "FL FR FC LFE BL BR SL SR", type);
  }
});

Deno.test("a cut AIFF file gives its whole frames, and a wrong header a typed error", async () => {
  const aiff = await sox("-t aiff OUT");
  await assertCut(aiff, 10_001, 0.5);
  for (const end of [12, 60, f.indexOf(aiff, "SSND") + 11]) {
    await assert.rejects(openAudio(aiff.subarray(0, end)), { code: "truncated" });
  }
  const cases = [
    [common({ channels: 0 }), "corrupt", /0 channels/],
    [common({ rate: new Uint8Array(10).fill(255) }), "limit-exceeded", /768000/],
    [chunk("COMM", big(1, 2)), "corrupt", /too short/],
    [chunk("FVER"), "corrupt", /no COMM/],
    [common({ bits: 33, code: "NONE" }), "unsupported", /33-bit/],
    [join(Array(10_000).fill(chunk("FLLR"))), "limit-exceeded", /10000 chunks/],
  ];
  for (const [header, code, message] of cases) {
    await assert.rejects(openAudio(form("AIFC", header, sound(DATA))), { code, message });
  }
});

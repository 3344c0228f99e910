/** What speech servers send: sizes that are made up, and a whole WAV file for each sentence. */
import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { assertGives, join } from "./checks.ts";
import * as f from "./fixtures.ts";

const SENTENCES = [9000, 1, 40_000, 3001].map((frames, i) => f.noise(2 * frames, i + 1));
const INFO = join("LIST", f.u32(16), "INFOINAM", f.u32(4), "Say\0");
const PLACEHOLDERS = [
  0,
  0xffffffff,
  0xffffffff - 100,
  0x7fffffff,
  0x7ffff000,
  0x3fffffff,
  0x0fffffff,
  2e9,
  1e9,
  99_999_999,
];

function wav(pcm, { size = pcm.length, rate = 24000, bits = 16, after = "" } = {}) {
  const format = [16, 0x10001, rate, rate * bits / 8, bits << 16 | bits / 8].map(f.u32);
  const whole = f.u32(Math.min(size + 36 + after.length, 0xffffffff));
  return join("RIFF", whole, "WAVEfmt ", format, "data", f.u32(size), pcm, after);
}

Deno.test("a placeholder of any kind gives no length on a stream, and no warning", async () => {
  for (const size of PLACEHOLDERS) {
    const bytes = wav(SENTENCES[0], { size });
    await assertGives(bytes, SENTENCES[0], { label: `${size}` });
    await using file = await openAudio(f.streamOf(bytes));
    assert.deepEqual([file.frames, file.duration], [null, null], `${size}`);
  }
});

Deno.test("a stream is not believed to last hours, whatever the number", async () => {
  const { file, pcm } = await f.load(
    f.streamOf(join(SENTENCES.map((pcm) => wav(pcm, { size: 987_654_322 })))),
  );
  assert.equal(file.duration, null);
  f.assertSame(pcm, join(SENTENCES));
});

Deno.test("a round size that is true still ends the audio", async () => {
  const bytes = wav(new Uint8Array(2 ** 24), { after: INFO });
  for (const source of [bytes, f.streamOf(bytes, [2 ** 20])]) {
    const { file, frames } = await f.load(source, { strict: true });
    assert.deepEqual([frames, file.tags], [2 ** 23, { title: "Say" }]);
  }
});

Deno.test("WAV files in a row play as one, with true sizes or with placeholders", async () => {
  const kinds = [
    {},
    { after: INFO },
    { size: 0x7fff0000, after: INFO },
    ...PLACEHOLDERS.map((size) => ({ size })),
  ];
  for (const kind of kinds) {
    const bytes = join([...SENTENCES, new Uint8Array(), SENTENCES[0]].map((pcm) => wav(pcm, kind)));
    await assertGives(bytes, join(SENTENCES, SENTENCES[0]), { label: `${kind.size}` });
  }
});

Deno.test("a header is found however the stream is cut", async () => {
  const pcm = join(f.noise(20), "RIFF", f.noise(20), "RI");
  const bytes = join(Array(3).fill(wav(pcm, { size: 0xffffffff })));
  for (const size of [1, 5, 16]) {
    f.assertSame(
      (await f.load(f.streamOf(bytes, [size]), { strict: true })).pcm,
      join(pcm, pcm, pcm),
    );
  }
});

Deno.test("files of an odd size are joined with their padding and without it", async () => {
  const pcm = f.noise(101);
  for (const after of ["", "\0"]) {
    await assertGives(join(Array(3).fill(wav(pcm, { bits: 8, after }))), join(pcm, pcm, pcm));
  }
});

Deno.test("a header among audio of a true size is audio", async () => {
  const pcm = join(SENTENCES[0], wav(SENTENCES[1]));
  await assertGives(wav(pcm), pcm);
});

Deno.test("a later file of another rate is converted, and a seek past it is exact", async () => {
  const second = new Uint8Array(new Int16Array(48000).fill(1000).buffer);
  const bytes = join(wav(new Uint8Array(48000)), wav(second, { rate: 48000 }), wav(SENTENCES[0]));
  const { file, pcm, frames } = await f.load(bytes, { strict: true });
  assert.deepEqual([file.frames, frames], [57_000, 57_000]);
  f.assertSame(pcm.subarray(96_000), SENTENCES[0]);
  await f.assertSeeks(bytes, pcm, [50_000, 100]);
});

Deno.test("each sentence is heard before the next has been sent", async () => {
  for (const size of [undefined, 0xffffffff]) {
    const { readable, writable } = new TransformStream();
    const writer = writable.getWriter();
    const pcm = new Uint8Array(2000).fill(1);
    writer.write(wav(pcm, { size }));
    await using file = await openAudio(readable);
    f.assertSame(await f.readSome(file, pcm.length), pcm);
    writer.write(wav(pcm, { size }));
    f.assertSame(await f.readSome(file, pcm.length), pcm);
  }
});

Deno.test("files in a row seek over HTTP, and many are not all asked for on opening", async () => {
  const pcm = join(SENTENCES[2], SENTENCES[2], SENTENCES[2]);
  for (const count of [3, 12]) {
    const bytes = join(Array(count).fill(wav(pcm)));
    await using server = f.serve((request) => f.serveRanges(request, bytes));
    await using file = await openAudio(server.url);
    assert.equal(file.frames, count === 3 ? 360_000 : null);
    await f.assertSeeks(server.url, join(Array(count).fill(pcm)), [
      count * 120_000 - 5000,
      119_000,
    ]);
  }
});

Deno.test("a later file that is cut or cannot be read is reported", async () => {
  const first = wav(SENTENCES[0]);
  const cases = [[first.subarray(0, 30), "truncated"], [first.with(20, 0x31), "unsupported"], [
    first.with(22, 0),
    "corrupt",
  ]];
  for (const [second, code] of cases) {
    for (const source of [join(first, second), f.streamOf(join(first, second))]) {
      const { pcm, codes } = await f.load(source);
      f.assertSame(pcm, SENTENCES[0]);
      assert.deepEqual(codes, [code]);
    }
  }
});

Deno.test("WAV files that hold ADPCM or MP3 are read, alone and in a row", async () => {
  for (const codec of ["adpcm_ms", "libmp3lame", "mp2"]) {
    for (const target of ["OUT", "-"]) {
      const bytes = await f.ffmpeg(`-c:a ${codec} -f wav ${target}`, { seconds: 0.3, rate: 44100 });
      const pcm = await f.ffmpegPcm(bytes, "s16le", codec === "mp2" ? "mp2float" : "");
      const tagged = target === "OUT" ? join(bytes, INFO) : bytes;
      const { type, tags } = await assertGives(tagged, pcm, { tolerance: 1, label: codec });
      assert.deepEqual([type, tags.title], ["wav", target === "OUT" ? "Say" : undefined]);
      const { file, frames } = await f.load(join(tagged, tagged), { strict: true });
      assert.deepEqual([file.frames, frames], [pcm.length / 2, pcm.length / 2]);
    }
  }
});

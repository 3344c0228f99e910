import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { assertAsFfmpeg, assertCut, assertGives, big, join, sox } from "./checks.ts";
import * as f from "./fixtures.ts";

const DATA = f.noise(100);

const au = (
  { offset = 24, size = DATA.length, encoding = 1, rate = 8000, channels = 1 },
  ...rest
) =>
  join(".snd", [offset, size, encoding, rate, channels].map((field) => big(field)), DATA, ...rest);

Deno.test("AU of every encoding that ffmpeg writes is read exactly", async () => {
  for (const codec of "s8 s16be s24be s32be f32be f64be mulaw alaw".split(" ")) {
    const bytes = await f.ffmpeg(`-c:a pcm_${codec} -f au OUT`, { seconds: 0.05, channels: 3 });
    assert.equal((await assertAsFfmpeg(bytes, codec)).type, "au");
  }
});

Deno.test("AU from sox is read in both byte orders, and from a pipe", async () => {
  for (const args of ["-t au OUT", "-L -t au OUT", "-t au -"]) {
    const { tags } = await assertGives(await sox(args), f.sweep(4801), { label: args });
    assert.deepEqual(tags, { comment: "Processed by SoX" });
  }
});

Deno.test("an AU file's size ends its audio, unless it was never filled in", async () => {
  await assertGives(au({}, "stray"), DATA);
  for (const size of [0, 0xffffffff]) await assertGives(au({ size }), DATA);
});

Deno.test("an AU file's note gives tags", async () => {
  const bytes = await f.ffmpeg("-metadata title=Größe -metadata track=3 -f au OUT", {
    seconds: 0.01,
  });
  assert.deepEqual((await f.load(bytes)).file.tags, { title: "Größe", tracknumber: "3" });
});

Deno.test("a cut AU file gives its whole frames, and a wrong header a typed error", async () => {
  await assertCut(await sox("-t au OUT"), 10_001, 0.5);
  const cases = [
    [au({}).subarray(0, 23), "truncated"],
    [au({ offset: 2 ** 31 }), "truncated"],
    [au({ offset: 8 }), "corrupt"],
    [au({ rate: 0 }), "corrupt"],
    [au({ channels: 2 ** 31 }), "limit-exceeded"],
  ];
  for (const [bytes, code] of cases) await assert.rejects(openAudio(bytes), { code });
});

import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { assertCut, assertGives, big, join, sox } from "./checks.ts";
import * as f from "./fixtures.ts";

const DATA = f.noise(100);

const au = (
  { offset = 24, size = DATA.length, encoding = 1, rate = 8000, channels = 1 },
  ...rest
) =>
  join(".snd", [offset, size, encoding, rate, channels].map((field) => big(field)), DATA, ...rest);

Deno.test("AU of every encoding is read as sox reads it", async () => {
  const kinds = ["-b 8", "-b 24", "-b 32", "-e float", "-e float -b 64", "-e u-law", "-e a-law"];
  for (const kind of kinds) {
    const bytes = await sox(`${kind} -t au OUT`);
    const expected = await f.through("sox", "-t au IN -t f64 -", bytes);
    const file = await assertGives(bytes, expected, { as: { sampleFormat: "f64" }, label: kind });
    assert.equal(file.type, "au");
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

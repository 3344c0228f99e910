import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { assertCut, assertGives, join, sox } from "./checks.ts";
import * as f from "./fixtures.ts";

Deno.test("ADPCM decodes exactly as in ffmpeg, and seeks to the same samples", async () => {
  const kinds = [
    ["adpcm_ima_wav -f wav OUT", 1],
    ["adpcm_ima_wav -f wav -", 2],
    ["adpcm_ms -f wav OUT", 2],
    ["adpcm_ms -f wav -", 1],
    ["adpcm_ima_qt -f aiff OUT", 2],
    ["adpcm_ima_qt -f caf -", 1],
  ];
  for (const [kind, channels] of kinds) {
    const bytes = await f.ffmpeg(`-c:a ${kind}`, { seconds: 0.3, channels });
    await assertGives(bytes, await f.ffmpegPcm(bytes), { label: kind });
  }
});

Deno.test("a far seek in IMA4 finds the bits that each packet carries over", async () => {
  const aifc = await f.ffmpeg("-c:a adpcm_ima_qt -f aiff OUT", { seconds: 6, channels: 1 });
  await f.assertSeeks(aifc, await f.ffmpegPcm(aifc), [280_001, 140_000], { tolerance: 0 });
});

Deno.test("ADPCM from sox has the length of its input, without the last block's padding", async () => {
  for (const kind of ["ima-adpcm", "ms-adpcm"]) {
    const wav = await sox(`-e ${kind} -t wav OUT`);
    await assertGives(wav, (await f.ffmpegPcm(wav)).subarray(0, 4 * 4801), { label: kind });
  }
});

Deno.test("IMA ADPCM of 2, 3 and 5 bits decodes as in ffmpeg", async () => {
  const wav = await f.ffmpeg("-c:a adpcm_ima_wav -block_size 128 -f wav OUT", { seconds: 0.05 });
  for (const bits of [2, 3, 5]) {
    const other = wav.with(34, bits).fill(
      0,
      f.indexOf(wav, "fact") + 8,
      f.indexOf(wav, "fact") + 12,
    );
    await assertGives(other, await f.ffmpegPcm(other), { label: `${bits} bits` });
  }
});

Deno.test("Microsoft ADPCM uses the predictors that its header lists", async () => {
  const wav = await sox("-c 1 -e ms-adpcm -t wav OUT");
  const [table, data] = [42, f.indexOf(wav, "data") + 8];
  // The first two predictors change places, in the table and in each block.
  const moved = wav.slice();
  moved.set(join(wav.subarray(table + 4, table + 8), wav.subarray(table, table + 4)), table);
  for (let at = data; at < wav.length; at += f.viewOf(wav).getUint16(32, true)) {
    if (moved[at] < 2) moved[at] ^= 1;
  }
  assert.notDeepEqual(moved.subarray(data), wav.subarray(data));
  f.assertSame((await f.load(moved)).pcm, (await f.load(wav)).pcm);
});

Deno.test("a cut block gives its frames, and a damaged one is silence that keeps its place", async () => {
  for (const [codec, field] of [["adpcm_ima_wav", 2], ["adpcm_ms", 0]]) {
    const wav = await f.ffmpeg(`-c:a ${codec} -f wav OUT`, { seconds: 0.1 });
    const data = f.indexOf(wav, "data") + 8;
    await assertCut(wav, data + 2048 + 901, 0.55);
    const { pcm: whole } = await f.load(wav);
    const { pcm, codes } = await f.load(wav.with(data + 1024 + field, 200));
    const blockBytes = whole.length / ((wav.length - data) / 1024);
    assert.deepEqual(codes, ["corrupt"]);
    f.assertSame(pcm, whole.fill(0, blockBytes, 2 * blockBytes));
    await assert.rejects(openAudio(wav.with(33, 0)), { code: "corrupt", message: /0 bytes/ });
  }
});

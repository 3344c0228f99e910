import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { assertAsFfmpeg, assertCut, assertGives, big, join, sox } from "./checks.ts";
import * as f from "./fixtures.ts";

const SHORT = { seconds: 0.05 };
const PCM = f.sweep(2400);

const chunk = (id, ...parts) => join(id, big(join(...parts).length, 8), ...parts);

Deno.test("CAF of each kind of sample from ffmpeg and sox is read exactly", async () => {
  for (const codec of "s8 s24le f32le f64be alaw".split(" ")) {
    const caf = await f.ffmpeg(`-c:a pcm_${codec} -f caf OUT`, SHORT);
    assert.equal((await assertAsFfmpeg(caf, codec)).type, "caf");
  }
  await assertAsFfmpeg(await sox("-b 24 -t caf OUT"));
});

Deno.test("a CAF recording that never got its size is read to its end", async () => {
  const piped = await f.ffmpeg("-f caf -", SHORT);
  await assertGives(piped, PCM);
  const at = f.indexOf(piped, "data") + 4;
  await assertGives(join(piped.subarray(0, at), big(4, 8), piped.subarray(at + 8)), PCM);
});

Deno.test("CAF tags have the common names, also after the audio", async () => {
  const info = chunk("info", big(3), "track number\x007\0year\x001999\0source bit depth\0I16\0");
  const caf = join(await f.ffmpeg("-metadata title=Größe -f caf OUT", SHORT), info);
  const { encoder: _, ...tags } = (await assertGives(caf, PCM)).tags;
  assert.deepEqual(tags, { title: "Größe", tracknumber: "7", date: "1999" });
});

Deno.test("a packet table takes the padding off the last packet of IMA4", async () => {
  const caf = await f.ffmpeg("-c:a adpcm_ima_qt -f caf OUT", SHORT);
  const at = f.indexOf(caf, "data");
  const table = chunk("pakt", big(0, 8), big(2400, 8), big(0), big(32));
  const expected = (await f.ffmpegPcm(caf)).subarray(0, PCM.length);
  await assertGives(join(caf.subarray(0, at), table, caf.subarray(at)), expected);
});

Deno.test("a cut CAF file gives its whole frames, and a wrong header a typed error", async () => {
  const caf = await f.ffmpeg("-f caf OUT", SHORT);
  await assertCut(caf, 6001, 0.5);
  const cases = [
    [caf.subarray(0, 40), "truncated", /header/],
    [join("caff\0\x01\0\0", chunk("data", PCM)), "corrupt", /no desc/],
    [join("caff\0\x01\0\0free", big(-12, 8), caf.subarray(8)), "corrupt", /-12 bytes/],
    [await sox("-t caf -"), "corrupt", /to a pipe/],
  ];
  for (const [bytes, code, message] of cases) {
    await assert.rejects(openAudio(bytes), { code, message });
  }
});

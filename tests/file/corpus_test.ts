import assert from "node:assert/strict";
import { dataPath, testWithData } from "../support/data.ts";
import * as f from "./fixtures.ts";

function decodeWith(reference, type, bytes) {
  if (reference === "sox") return f.through("sox", "-t wav IN -t f64 -", bytes);
  if (reference === "opusdec") return f.opusdecPcm(bytes);
  return f.ffmpegPcm(bytes, type === "wav" ? "f64le" : "s16le", type === "webm" ? "libopus" : "");
}

testWithData("each listed file has its stated length and the reference's content", async (t) => {
  const rows = Deno.readTextFileSync(dataPath("expected.tsv")).trim().split("\n").slice(1);
  const next = f.random(7);
  for (const [name, rate, channels, frames, reference] of rows.map((row) => row.split("\t"))) {
    await t.step(name, async () => {
      const bytes = await Deno.readFile(dataPath(name));
      const exact = name.endsWith(".wav");
      const as = exact ? { sampleFormat: "f64" } : undefined;
      const { file, pcm, ...read } = await f.load(dataPath(name), { as, strict: true });
      assert.deepEqual(
        [file.format.sampleRate, file.format.channels, file.frames, read.frames],
        [+rate, +channels, +frames, +frames],
      );
      const sizes = Array.from({ length: 20 }, () => 1 + next(3000));
      f.assertSame((await f.load(f.streamOf(bytes, sizes), { as, strict: true })).pcm, pcm);
      const expected = await decodeWith(reference, file.type, bytes);
      (exact ? f.assertSame : f.assertClose)(pcm, expected);
    });
  }
});

testWithData("real AAC and ALAC equal ffmpeg's samples, from a file and from bytes", async () => {
  const rows = Deno.readTextFileSync(dataPath("formats/index.tsv")).split("\n");
  const names = rows.map((row) => row.split("\t")).filter(([, kind]) => /aac|alac|adts/.test(kind));
  assert.ok(names.length > 0);
  for (const name of ["other/speech.m4a", ...names.map(([name]) => `formats/${name}`)]) {
    const bytes = await Deno.readFile(dataPath(name));
    const options = { as: { sampleFormat: "f32" }, strict: true };
    const [expected, ...reads] = await Promise.all([
      f.ffmpegPcm(bytes, "f32le"),
      f.load(dataPath(name), options),
      f.load(bytes, options),
    ]);
    for (const { file, pcm, frames } of reads) {
      f.assertSame(pcm, expected.subarray(0, pcm.length), name);
      // Only the padding of the last packet may be missing.
      assert.ok(expected.length - pcm.length < 1024 * 4 * file.format.channels, name);
      // Its iTunSMPB tag states this length.
      if (name.endsWith("bbb_1ch_8kHz_aac_lc.m4a")) assert.equal(frames, 0x5dc0);
    }
  }
});

testWithData("real FLAC equals ffmpeg's samples, and real Vorbis oggdec's", async () => {
  const paths = ["formats", "other"]
    .flatMap((folder) =>
      [...Deno.readDirSync(dataPath(folder))].map(({ name }) => `${folder}/${name}`)
    )
    .filter((path) => /\.(flac|ogg)$/.test(path));
  assert.ok(paths.length > 0);
  for (const path of paths) {
    const bytes = await Deno.readFile(dataPath(path));
    const isFlac = path.endsWith(".flac");
    const as = isFlac ? { sampleFormat: "s32" } : undefined;
    const { file, pcm, frames } = await f.load(bytes, { as, strict: true });
    assert.equal(file.frames, frames, path);
    if (isFlac) f.assertSame(pcm, await f.ffmpegPcm(bytes, "s32le"), path);
    else f.assertClose(pcm, await f.through("oggdec", "-Q -R IN -o OUT", bytes), 1, path);
  }
});

testWithData("real AIFF, AU, CAF, WAV and MP4 files have ffmpeg's samples and length", async () => {
  const rows = Deno.readTextFileSync(dataPath("formats/index.tsv")).split("\n")
    .map((row) => row.split("\t"))
    .filter(([, kind]) => /^(aiff|au-|wav-|caf-(pcm|ima4)|mp4-opus)/.test(kind));
  const recorded = ["mic", "paused", "video"].map((name) => [`recorder-${name}.mp4`, "mp4-opus"]);
  assert.ok(rows.length > 0);
  for (const [name, kind] of [...rows, ...recorded]) {
    const bytes = await Deno.readFile(dataPath(`formats/${name}`));
    const isExact = !/opus|mp3/.test(kind);
    const as = isExact ? { sampleFormat: "f64" } : undefined;
    const { file, pcm, frames } = await f.load(bytes, { as, strict: true });
    assert.equal(file.frames, frames, name);
    const decoder = kind.includes("opus") ? "libopus" : "";
    const expected = await f.ffmpegPcm(bytes, isExact ? "f64le" : "s16le", decoder);
    // ffmpeg keeps the padding of the last block of ADPCM.
    const padding = (expected.length - pcm.length) * frames / pcm.length;
    assert.ok(padding >= 0 && padding <= (kind.includes("ima") ? 2040 : 0), name);
    if (isExact) f.assertSame(pcm, expected.subarray(0, pcm.length), name);
    else f.assertClose(pcm, expected, 1, name);
  }
});

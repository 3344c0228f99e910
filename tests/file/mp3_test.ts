import assert from "node:assert/strict";
import { Mp3DecoderStream, openAudio } from "../../src/file/mod.ts";
import { check, concat, cuts, fc, readAll } from "../support/streams.ts";
import { assertGives } from "./checks.ts";
import * as f from "./fixtures.ts";

const CD = { rate: 44100, seconds: 3 };
const MP3 = await f.ffmpeg("-b:a 128k -f mp3 OUT", CD);
const { pcm: PCM } = await f.load(MP3);
const BARE = await f.ffmpeg("-b:a 128k -id3v2_version 0 -write_xing 0 -f mp3 -", CD);

Deno.test("MPEG audio of every version, mode and bitrate decodes as in ffmpeg", async () => {
  const cases = [
    ["-q:a 2 -f mp3 OUT", { rate: 44100, seconds: 0.777 }],
    ["-b:a 320k -joint_stereo 0 -f mp3 OUT", { rate: 32000 }],
    ["-b:a 32k -f mp3 OUT", { channels: 1 }],
    ["-b:a 64k -abr 1 -write_id3v1 1 -metadata title=x -f mp3 OUT", { rate: 22050 }],
    ["-b:a 8k -f mp3 OUT", { rate: 8000, channels: 1 }],
    ["-q:a 5 -f mp3 -", { rate: 24000, channels: 1 }],
    ["-f mp3 OUT", { seconds: 0.01 }],
    ["-c:a libshine -f mp3 OUT", { rate: 44100 }],
    ["-c:a mp2 -f mp2 OUT", {}],
  ];
  for (const [args, shape] of cases) {
    const mp3 = await f.ffmpeg(args, shape);
    const { file, pcm, frames } = await f.load(mp3, { strict: true });
    f.assertClose(
      pcm,
      await f.ffmpegPcm(mp3, "s16le", args.includes("mp2") ? "mp2float" : ""),
      1,
      args,
    );
    assert.deepEqual([file.frames, file.format.channels], [frames, shape.channels ?? 2]);
    await f.assertSeeks(mp3, pcm, [Math.floor(frames * 0.9), 3]);
  }
});

Deno.test("gapless trim restores the length, also of each of several joined files", async () => {
  assert.equal(PCM.length / 4, 3 * 44100);
  const other = await f.ffmpeg("-write_id3v1 1 -metadata title=x -f mp3 OUT", {
    rate: 22050,
    channels: 1,
  });
  const { file, pcm, frames } = await f.load(concat([MP3, other, MP3]), { strict: true });
  assert.deepEqual([file.frames, frames], [7 * 44100, 7 * 44100]);
  f.assertClose(pcm.subarray(-400_000), PCM.subarray(-400_000));
});

Deno.test("a summary that counts its own frame, as GStreamer's does, misleads no one", async () => {
  const mp3 = MP3.slice();
  const at = f.indexOf(mp3, "Info");
  f.viewOf(mp3).setUint32(at + 8, f.viewOf(mp3).getUint32(at + 8) + 1);
  const { file, frames } = await f.load(mp3.fill(0, at + 120, at + 156), { strict: true });
  assert.deepEqual([file.frames, frames], Array(2).fill((await f.ffmpegPcm(mp3)).length / 4));
});

Deno.test("a broadcast joined in mid-frame plays from the next frame", async () => {
  const { pcm, codes } = await f.load(f.streamOf(BARE.subarray(10_000)));
  f.assertClose(pcm.subarray(-300_000), (await f.ffmpegPcm(BARE)).subarray(-300_000));
  assert.deepEqual(codes, []);
});

Deno.test("padding before the frames and unknown tags after them are no fault", async () => {
  const mp3 = concat([new Uint8Array(3000), BARE, f.text("LYRICSBEGIN"), f.noise(5000)]);
  f.assertClose((await f.load(mp3, { strict: true })).pcm, await f.ffmpegPcm(BARE));
});

Deno.test("damage and an early end are reported, and the rest plays", async () => {
  const damaged = await f.load(MP3.slice().fill(7, 10_000, 11_000));
  assert.equal(damaged.codes[0], "corrupt");
  assert.ok(Math.abs(damaged.frames - 3 * 44100) <= 3 * 1152);
  for (const whole of [MP3, BARE]) {
    const { pcm, codes, file, frames } = await f.load(whole.subarray(0, 20_000));
    assert.deepEqual([codes, file.frames], [["truncated"], frames]);
    f.assertSame(pcm, (await f.load(whole)).pcm.subarray(0, pcm.length));
    assert.ok(frames >= 45 * 1152);
    await assert.rejects(f.load(whole.subarray(0, 20_000), { strict: true }), {
      code: "truncated",
    });
  }
});

Deno.test("a far seek is exact in VBR, and in CBR also leaves most of the file unread", async () => {
  for (const args of ["-q:a 9", "-b:a 128k"]) {
    const short = await f.ffmpeg(`${args} -write_xing 0 -f mp3 -`, CD);
    const mp3 = await f.through(
      "ffmpeg",
      "-v error -stream_loop 14 -i IN -c copy -f mp3 OUT",
      short,
    );
    await f.assertSeeks(mp3, (await f.load(mp3)).pcm, [1_900_001, 600_000, 1_200_007, 20_000, 0]);
  }
  const mp3 = await f.ffmpeg("-b:a 320k -compression_level 9 -f mp3 OUT", {
    rate: 44100,
    seconds: 30,
    channels: 1,
  });
  const blob = new f.CountingBlob([mp3]);
  await f.assertSeeks(blob, (await f.load(mp3)).pcm, [1_300_001]);
  assert.ok(blob.bytesRead < mp3.length / 4, `${blob.bytesRead} bytes`);
});

Deno.test("a long file with no summary is not read through, and has an estimated duration", async () => {
  const blob = new f.CountingBlob(Array(100).fill(BARE));
  await using file = await openAudio(blob);
  assert.equal(file.frames, null);
  assert.ok(Math.abs(file.duration - 303_000) < 1000 && blob.bytesRead < 100_000);
});

Deno.test("the decoder stream gives the same PCM however its input is cut", async () => {
  const mp3 = await f.ffmpeg("-f mp3 OUT", { rate: 22050, channels: 1, seconds: 0.5 });
  const decode = (sizes) =>
    readAll(f.streamOf(mp3, sizes).pipeThrough(new Mp3DecoderStream(f.STEREO)));
  const expected = await decode([1e6]);
  assert.equal(expected.length / 4, 24_000);
  await check(
    fc.asyncProperty(cuts(700), async (sizes) => f.assertSame(await decode(sizes), expected)),
    10,
  );
});

Deno.test("the decoder stream ends on no input, names other input, and tells its writer", async () => {
  const decode = (bytes) => readAll(f.streamOf(bytes).pipeThrough(new Mp3DecoderStream(f.STEREO)));
  assert.equal((await decode(new Uint8Array())).length, 0);
  await assert.rejects(decode(await f.ffmpeg("-f wav -")), {
    code: "unsupported",
    message: /wav, not MP3/i,
  });
  assert.throws(() => new Mp3DecoderStream(f.STEREO, { strict: 1 }), { code: "invalid-option" });
  const stream = new Mp3DecoderStream(f.STEREO);
  const writer = stream.writable.getWriter();
  const reader = stream.readable.getReader();
  writer.write(MP3);
  await reader.read();
  await reader.cancel("enough");
  await assert.rejects(writer.closed, (reason) => reason === "enough");
});

Deno.test("a seek is exact at the lowest bitrate, where a frame's data lies seconds before it", async () => {
  const mp3 = await f.ffmpeg("-b:a 8k -f mp3 OUT", { rate: 24000, seconds: 9 });
  await f.assertSeeks(mp3, (await f.load(mp3)).pcm, [200_001, 30_000, 170_000, 90_000]);
});

Deno.test("frames lost to damage are not also reported as an early end", async () => {
  assert.deepEqual((await f.load(MP3.slice().fill(0, 10_000, 13_000))).codes, ["corrupt"]);
});

Deno.test("free format decodes as the same frames do with a stated bitrate", async () => {
  const free = BARE.slice();
  for (let at = 0; at < free.length; at += 417 + (free[at + 2] >> 1 & 1)) free[at + 2] &= 0x0f;
  const { pcm } = await f.load(BARE);
  await assertGives(free, pcm, { tolerance: 1 });
  const joined = await f.load(f.streamOf(free.subarray(10_000)), { strict: true });
  f.assertClose(joined.pcm.subarray(-300_000), pcm.subarray(-300_000));
});

Deno.test("free format above the highest standard bitrate is read, and trimmed", async () => {
  const args = "--quiet -r -s 48 --freeformat -b 640 IN OUT";
  const mp3 = await f.through("lame", args, f.sweep(30_001));
  const expected = await f.through("lame", "--quiet --mp3input --decode -t IN OUT", mp3);
  await assertGives(mp3, expected.subarray(0, 4 * 30_001), { tolerance: 1 });
});

Deno.test("PCM that stays at one level is not taken for free format", async () => {
  const level = new Uint8Array(20_000).map((_, i) => [0xff, 0xfb, 0, 0][i % 4]);
  await assert.rejects(openAudio(level), { code: "unsupported" });
});

Deno.test("the length is what decoding gives when an old LAME counted its own frame", async () => {
  for (const mp3 of [MP3.slice(), await f.ffmpeg("-q:a 5 -f mp3 OUT", CD)]) {
    const at = Math.max(f.indexOf(mp3, "Info"), f.indexOf(mp3, "Xing"));
    f.viewOf(mp3).setUint32(at + 8, f.viewOf(mp3).getUint32(at + 8) + 1);
    mp3.set(f.text("LAME3.93 "), at + 120);
    const { file, frames } = await f.load(mp3, { strict: true });
    assert.deepEqual([file.frames, frames], Array(2).fill((await f.ffmpegPcm(mp3)).length / 4));
    // A stream cannot be counted first, so only a constant bitrate tells its length.
    const streamed = await f.load(f.streamOf(mp3), { strict: true });
    assert.equal(streamed.file.frames, f.indexOf(mp3, "Info") === at ? frames : null);
  }
});

Deno.test("stereo that follows mono keeps its two sides", async () => {
  const mono = await f.ffmpeg("-f mp3 OUT", { rate: 44100, seconds: 0.2, channels: 1 });
  const { pcm } = await f.load(concat([mono, MP3, mono]), { as: { channels: 2 } });
  const { pcm: doubled } = await f.load(mono, { as: { channels: 2 } });
  f.assertClose(pcm, concat([doubled, PCM, doubled]), 2);
});

Deno.test("MP3 inside a transport stream is named", async () => {
  using _ = f.withoutFfmpeg();
  for (const [mode, packetBytes] of [[0, 188], [1, 192]]) {
    const stream = await f.ffmpeg(`-c:a libmp3lame -mpegts_m2ts_mode ${mode} -f mpegts -`);
    await assert.rejects(openAudio(stream.subarray(10 * packetBytes)), /transport stream/);
  }
});

Deno.test("a date in two ID3 frames is joined, and the later genre numbers have names", async () => {
  const args = "-id3v2_version 3 -metadata date=2020-03-04 -metadata genre=(145) -f mp3 OUT";
  const { encoder: _, ...tags } = (await f.load(await f.ffmpeg(args))).file.tags;
  assert.deepEqual(tags, { date: "2020-03-04", genre: "Anime" });
});

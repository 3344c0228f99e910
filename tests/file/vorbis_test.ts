import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { bytesOf, concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";

/** A sweep with clicks, so that the encoder keeps changing between long and short blocks. */
function clicking(frames, channels) {
  const samples = new Int16Array(f.sweep(frames, channels).buffer);
  for (let i = 0; i < samples.length; i += 7001) samples[i] = 30_000;
  return bytesOf(samples);
}

function oggenc(args, { frames = 48_000, rate = 48000, channels = 2 } = {}) {
  const line = `-Q -r -R ${rate} -C ${channels} ${args} IN -o OUT`;
  return f.through("oggenc", line, clicking(frames, channels));
}

const oggdec = (file) => f.through("oggdec", "-Q -R IN -o OUT", file);

const FRAMES = 200_001;
const OGG = await oggenc("-q 6 -t Title -c ARTIST=One -c ARTIST=Two", { frames: FRAMES });
const PCM = await oggdec(OGG);
const PAGES = f.oggPages(OGG);

async function assertReads(bytes, pcm) {
  const { file, frames, pcm: read } = await f.load(bytes, { strict: true });
  f.assertClose(read, pcm);
  assert.equal(file.frames, frames);
  f.assertSame((await f.load(f.streamOf(bytes, [1, 700, 9]), { strict: true })).pcm, read);
  return file;
}

Deno.test("Ogg Vorbis has its encoder's length, oggdec's samples, its tags and exact seeks", async () => {
  const { type, frames, tags, packets } = await assertReads(OGG, PCM);
  assert.deepEqual([type, frames, packets], ["ogg", FRAMES, null]);
  assert.deepEqual(tags, { title: "Title", artist: "One; Two" });
  await f.assertSeeks(OGG, PCM, [199_990, 0, 100, 7001, 123_456, 300_000]);
});

Deno.test("other rates, qualities and encoders are read, down to one frame", async () => {
  const files = [
    await oggenc("-q -1", { rate: 8000, channels: 1, frames: 9000 }),
    await oggenc("-q -1", { rate: 44_100 }),
    await oggenc("-q 10", { rate: 96_000, frames: 1 }),
    await oggenc("-q 3", { channels: 10, frames: 5000 }),
    await f.ffmpeg("-strict -2 -c:a vorbis -f ogg -"),
  ];
  for (const file of files) await assertReads(file, await oggdec(file));
});

Deno.test("surround channels come in the order that ffmpeg gives", async () => {
  for (const channels of [3, 6, 7, 8]) {
    const ogg = await oggenc("-q 4", { channels, frames: 6000 });
    const wav = await f.through("ffmpeg", "-v error -i IN -f s16le -", ogg);
    const length = 2 * channels * 4000;
    f.assertClose((await f.load(ogg)).pcm.subarray(0, length), wav.subarray(0, length));
  }
});

Deno.test("a first granule position below the audio cuts the start, and one above it does not", async () => {
  for (const [step, cut] of [[-300, 300], [1_000_000, 0]]) {
    const moved = concat(PAGES.map((page, i) => {
      const view = f.viewOf(page = page.slice());
      if (i >= 2) view.setBigInt64(6, view.getBigInt64(6, true) + BigInt(step), true);
      return f.reseal(page);
    }));
    await assertReads(moved, PCM.subarray(4 * cut));
    await f.assertSeeks(moved, PCM.subarray(4 * cut), [150_000, 0]);
  }
});

Deno.test("a chain may change its rate, its channels and its codec", async () => {
  const slow = await oggenc("-q 2", { rate: 24_000, channels: 1, frames: 12_000 });
  const opus = await f.opusenc(["--bitrate", "500", "--hard-cbr", "--max-delay", "20"], {
    seconds: 2,
  });
  const chain = concat([OGG, slow, opus, OGG]);
  const { file, pcm, frames } = await f.load(chain, { strict: true });
  const [opusAt, lastAt] = [FRAMES + 24_000, FRAMES + 24_000 + 96_000];
  assert.deepEqual([file.frames, frames], [lastAt + FRAMES, lastAt + FRAMES]);
  f.assertClose(pcm.subarray(4 * opusAt), concat([await f.opusdecPcm(opus), PCM]));
  const inOpus = Array.from({ length: 12 }, (_, i) => opusAt + 7777 * i);
  await f.assertSeeks(chain, pcm, [lastAt + 70_000, FRAMES - 3000, lastAt, ...inOpus]);
});

Deno.test("a station's tags follow its links, and a file keeps those of its first", async () => {
  const chain = concat([OGG, await oggenc("-t Next", { frames: 999 })]);
  const seen = [];
  await f.load(f.streamOf(chain), { onTags: (tags) => seen.push(tags) });
  assert.deepEqual(seen, [{ title: "Title", artist: "One; Two" }, { title: "Next" }]);
  assert.deepEqual((await f.load(chain)).file.tags, seen[0]);
});

Deno.test("the packets of a chain stay Opus", async () => {
  const opus = await f.opusenc();
  const count = async (file) => (await Array.fromAsync(file.packets)).length;
  const chain = await openAudio(concat([opus, OGG, opus]));
  assert.equal(await count(chain), 2 * await count(await openAudio(opus)));
  assert.match(chain.warnings.join(), /^[^,]*unsupported.*Vorbis, and was skipped.$/);
});

Deno.test("Vorbis in WebM gives the same audio, and seeks exactly in a long file", async () => {
  const long = await oggenc("-q 0", { frames: 1_100_000, rate: 8000, channels: 1 });
  const webm = await f.through("ffmpeg", "-v error -i IN -c copy -f webm OUT", long);
  const expected = await oggdec(long);
  const { file, pcm, frames } = await f.load(webm, { strict: true });
  // Only some muxers note where the last packet is to be cut.
  f.assertClose(pcm.subarray(0, expected.length), expected);
  assert.ok(file.frames === frames && frames - 1_100_000 < 512, `${frames} frames`);
  await f.assertSeeks(webm, pcm, [1_050_001, 700_000, 1_090_000, 0, 300]);
});

Deno.test("a cut file gives its whole pages, and a damaged page costs little more than itself", async () => {
  const whole = concat(PAGES.slice(0, 4));
  const cut = await f.load(concat([whole, PAGES[4].subarray(0, 99)]));
  f.assertClose(cut.pcm, await oggdec(whole));
  assert.deepEqual([cut.codes, cut.file.frames], [["truncated"], cut.frames]);

  const granule = (index) => Number(f.viewOf(PAGES[index]).getBigInt64(6, true));
  const { pcm, codes, frames } = await f.load(
    concat(PAGES.with(3, PAGES[3].with(99, ~PAGES[3][99]))),
  );
  const beyondPage = FRAMES - frames - (granule(3) - granule(2));
  assert.ok(`${codes}` === "corrupt" && beyondPage >= 0 && beyondPage <= 2048, `${beyondPage}`);
  f.assertClose(pcm.subarray(4 * granule(2)), PCM.subarray(4 * (granule(2) + FRAMES - frames)));
});

Deno.test("headers that are missing, damaged or ask for too much are refused", async () => {
  const book = f.indexOf(PAGES[1], "\x05vorbis") + 8;
  const changed = (at, bytes) => {
    const page = PAGES[1].slice();
    page.set(bytes, at);
    return concat(PAGES.with(1, f.reseal(page)));
  };
  await assert.rejects(openAudio(concat(PAGES.toSpliced(1, 1))), { code: "corrupt" });
  await assert.rejects(openAudio(changed(book, [0])), { code: "corrupt" });
  // One codebook of 2 ** 23 entries, all of one length, in twelve bytes.
  const huge = [0, 0x42, 0x43, 0x56, 1, 0, 0, 0, 0x80, 0x2d, 0, 0, 0x20, 0];
  await assert.rejects(openAudio(changed(book - 1, huge)), { code: "limit-exceeded" });
});

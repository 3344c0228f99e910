import assert from "node:assert/strict";
import { mock } from "node:test";
import { OggOpusEncoderStream, OggOpusWriterStream, openAudio } from "../../src/file/mod.ts";
import { bytesOf, check, concat, cuts, fc, readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";

const encode = (pcm, format, options, sizes) =>
  readAll(f.streamOf(pcm, sizes).pipeThrough(new OggOpusEncoderStream(format, options)));
const write = (packets, options) =>
  readAll(ReadableStream.from(packets).pipeThrough(new OggOpusWriterStream(options)));
const SILENCE = Uint8Array.of(0xf8, 0xff, 0xfe);

/** A silent 20 ms packet padded to a size. */
function padded(size) {
  const packet = new Uint8Array(size);
  const count = Math.ceil((size - 4) / 255);
  packet.fill(255, 2, 1 + count).set([0xfb, 0x41]);
  packet.set([size - 5 - 255 * (count - 1), 0xff, 0xfe], 1 + count);
  return packet;
}

Deno.test("a round trip keeps any length, and opusinfo finds nothing wrong", async () => {
  const cases = [
    [1],
    [648],
    [649],
    [47_688],
    [48_000],
    [100_001, { frameDuration: 2.5 }],
    [9999, { frameDuration: 120 }],
    [9999, { pageDelay: 0, frameDuration: 2.5 }],
    [9999, { application: "low-delay", pageDelay: 40 }],
  ];
  for (const [frames, options] of cases) {
    const ogg = await encode(f.sweep(frames), f.STEREO, options);
    if (options?.application !== "low-delay") await f.opusinfo(ogg);
    const { file, pcm } = await f.load(ogg, { strict: true });
    assert.deepEqual([file.frames, pcm.length / 4], [frames, frames]);
    f.assertClose(pcm, await f.opusdecPcm(ogg));
  }
  const { file, frames } = await f.load(await encode(new Uint8Array(), f.STEREO), { strict: true });
  assert.deepEqual([file.frames, frames], [0, 0]);
});

Deno.test("opusdec restores the rate and the length of any input", async () => {
  for (const sampleRate of [8000, 22050, 44100, 96000]) {
    const ogg = await encode(f.sweep(12_346), { ...f.STEREO, sampleRate });
    assert.equal((await f.through("opusdec", "--quiet IN -", ogg)).length / 4, 12_346);
  }
});

Deno.test("every channel keeps its place and its timing, as opusdec sees it", async () => {
  for (const channels of [3, 6, 8]) {
    const tones = new Int16Array(9600 * channels).map((_, i) =>
      8000 *
      Math.sin(
        2 * Math.PI * (i % channels === 3 ? 60 : 300 + 200 * (i % channels)) *
          Math.floor(i / channels) / 48000,
      )
    );
    const ogg = await encode(bytesOf(tones), { ...f.STEREO, channels }, {
      bitrate: 96_000 * channels,
    });
    await f.opusinfo(ogg);
    const middle = (bytes) => bytes.subarray(4000 * channels, 16000 * channels);
    f.assertClose(middle(await f.opusdecPcm(ogg)), middle(bytesOf(tones)), 2500);
  }
});

Deno.test("any cutting of the PCM gives the same packets", async () => {
  const format = { ...f.STEREO, sampleRate: 44100 };
  const packets = async (sizes) =>
    await Array.fromAsync(
      (await openAudio(await encode(f.sweep(5000), format, {}, sizes))).packets,
    );
  const expected = await packets([20_000]);
  await check(
    fc.asyncProperty(cuts(), async (sizes) => assert.deepEqual(await packets(sizes), expected)),
    20,
  );
});

Deno.test("packets at and around the segment and page sizes come out as they went in", async () => {
  const sizes = [254, 255, 256, 510, 765, 61_440, 61_440, 255 * 200, 255 * 55, 255 * 54, 6, 61_200];
  const packets = sizes.map(padded);
  const ogg = await write(packets, { channels: 1 });
  f.assertSame(
    await f.through("ffmpeg", "-v error -i IN -map 0 -c copy -f data -", ogg),
    concat(packets),
  );
  assert.deepEqual(
    await Array.fromAsync((await openAudio(ogg, { strict: true })).packets),
    packets,
  );
});

Deno.test("tags of any size near a page's limit leave the audio on a fresh page", async () => {
  for (let length = 64_990; length < 65_002; length++) {
    const tags = { a: "x".repeat(length) };
    const { file, frames } = await f.load(await write([SILENCE], { channels: 1, tags }), {
      strict: true,
    });
    assert.deepEqual([file.tags, frames], [tags, 648]);
  }
});

Deno.test("copying a file's packets keeps its samples", async () => {
  for (
    const original of [
      await f.opusenc([], { channels: 6, seconds: 0.3 }),
      await f.ffmpeg("-c:a libopus -f webm OUT", { seconds: 0.333 }),
    ]
  ) {
    const file = await openAudio(original);
    const copy = await write(await Array.fromAsync(file.packets), {
      ...file.opusHeader,
      frames: file.frames,
      tags: file.tags,
    });
    await f.opusinfo(copy);
    f.assertClose(await f.opusdecPcm(copy), (await f.load(original)).pcm);
  }
});

Deno.test("a live writer flushes by the audio and by the clock, and still ends properly", async () => {
  mock.timers.enable({ apis: ["setTimeout"] });
  const pages = [];
  try {
    const stream = new OggOpusWriterStream({ channels: 2, pageDelay: 100 });
    const done = stream.readable.pipeTo(
      new WritableStream({ write: (page) => void pages.push(page) }),
    );
    const writer = stream.writable.getWriter();
    const audioPages = async () => {
      for (let turn = 0; turn < 50; turn++) await null;
      return pages.slice(2).map((page) => page[26]);
    };
    for (let i = 0; i < 7; i++) await writer.write(SILENCE);
    mock.timers.tick(99);
    assert.deepEqual(await audioPages(), [5]);
    mock.timers.tick(1);
    assert.deepEqual(await audioPages(), [5, 2]);
    await writer.close();
    await done;
  } finally {
    mock.timers.reset();
  }
  await f.opusinfo(concat(pages));
  assert.equal((await f.opusdecPcm(concat(pages))).length / 4, 7 * 960 - 312);
});

Deno.test("PCM that ends inside a frame gives a whole file and then the error", async () => {
  const chunks = [];
  const ogg = f.streamOf(f.sweep(1000).subarray(1)).pipeThrough(new OggOpusEncoderStream(f.STEREO));
  await assert.rejects(async () => {
    for await (const chunk of ogg) chunks.push(chunk);
  }, { code: "truncated" });
  assert.equal((await f.load(concat(chunks), { strict: true })).frames, 999);
});

Deno.test("wrong options throw at construction, and a chunk that is no packet fails", async () => {
  const makers = [
    () => new OggOpusEncoderStream(f.STEREO, { bitRate: 1 }),
    () => new OggOpusEncoderStream(f.STEREO, { bitrate: 1 }),
    () => new OggOpusEncoderStream(f.STEREO, { pageDelay: -1 }),
    () => new OggOpusEncoderStream(f.STEREO, { tags: { title: 5 } }),
    () => new OggOpusWriterStream({}),
    () => new OggOpusWriterStream({ channels: 2, preSkip: 1e5 }),
    () =>
      new OggOpusWriterStream({
        channels: 3,
        mapping: { family: 0, streams: 1, coupledStreams: 0, table: [0] },
      }),
  ];
  for (const make of makers) assert.throws(make, { code: "invalid-option" });
  await assert.rejects(write([new Uint8Array()], { channels: 1 }), { code: "corrupt" });
  await assert.rejects(write([await f.opusenc()], { channels: 2 }), { message: /container/ });
});

Deno.test("read at its input's rate, a file of ours or opusenc's has its input's length", async () => {
  for (
    const [sampleRate, frames] of [[44100, 1], [44100, 648], [44100, 8753], [22050, 2001], [
      32000,
      999,
    ]]
  ) {
    const format = { ...f.STEREO, sampleRate };
    const ours = await readAll(
      f.streamOf(f.sweep(frames)).pipeThrough(new OggOpusEncoderStream(format)),
    );
    const theirs = await f.opusenc([], { rate: sampleRate, seconds: frames / sampleRate });
    for (const ogg of [ours, theirs]) {
      const read = await f.load(ogg, { as: { sampleRate } });
      assert.deepEqual([read.file.frames, read.frames], [frames, frames]);
      await using file = await openAudio(ogg, { as: { sampleRate } });
      await file.seek(1000 * (frames - 1) / sampleRate);
      assert.equal((await readAll(file.readable)).length, 4);
    }
  }
});

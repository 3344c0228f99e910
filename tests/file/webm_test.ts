import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { check, concat, cuts, fc } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { element, laced, recording, UNSIZED } from "./matroska.ts";

const reference = (webm) => f.ffmpegPcm(webm, "s16le", "libopus");
const WEBM = await f.ffmpeg("-c:a libopus -cluster_time_limit 1000 -f webm OUT", {
  seconds: 4.005,
});
const { pcm: PCM } = await f.load(WEBM);
const PACKETS = (await Array.fromAsync((await openAudio(WEBM)).packets)).slice(0, 60);
const block = (packet, i) => element("a3", [0x81, 20 * i >> 8, 20 * i, 0x80], packet);

Deno.test("WebM and Matroska from ffmpeg decode as there, delay and padding trimmed", async () => {
  const video =
    "-f lavfi -i testsrc=s=160x120:d=1 -map 1:v -map 0:a -c:v libvpx -deadline realtime";
  const cases = [
    ["-c:a libopus -f webm OUT", { seconds: 0.777 }],
    ["-c:a libopus -live 1 -f webm -", { seconds: 0.5, rate: 16000, channels: 1 }],
    ["-c:a libopus -frame_duration 2.5 -f matroska OUT", { seconds: 0.3001 }],
    ["-c:a libopus -frame_duration 120 -f matroska -", { channels: 6, seconds: 0.4 }],
    [`${video} -c:a libopus -f webm OUT`, {}],
  ];
  for (const [args, shape] of cases) {
    const webm = await f.ffmpeg(args, shape);
    const { file, pcm, frames } = await f.load(webm, { strict: true });
    f.assertClose(pcm, await reference(webm), 1, args);
    assert.deepEqual([file.type, file.frames], ["webm", frames]);
  }
});

Deno.test("a browser's recording, with no sizes, duration or cues, decodes however it is cut", async () => {
  const webm = recording([PACKETS.slice(0, 30).map(block), PACKETS.slice(30).map(block)]);
  const expected = await reference(webm);
  await check(
    fc.asyncProperty(cuts(200), async (sizes) => {
      const { file, pcm } = await f.load(f.streamOf(webm, sizes), { strict: true });
      assert.deepEqual([file.frames, file.duration], [null, null]);
      f.assertClose(pcm, expected);
    }),
    10,
  );
  const twice = await f.load(concat([webm, webm]), { strict: true });
  f.assertClose(twice.pcm, concat([expected, expected]));
  await f.assertSeeks(concat([webm, webm]), twice.pcm, [100_000, 50_000, 57_000, 0]);
});

Deno.test("all three kinds of lacing give the packets that ffmpeg finds", async () => {
  const groups = [PACKETS.slice(0, 8), PACKETS.slice(8, 16), Array(3).fill(PACKETS[16])];
  const webm = recording([
    ["xiph", "ebml", "fixed"].map((kind, i) => laced(kind, groups[i], 160 * i)),
  ]);
  assert.deepEqual(
    await Array.fromAsync((await openAudio(webm, { strict: true })).packets),
    groups.flat(),
  );
  f.assertClose((await f.load(webm)).pcm, await reference(webm));
});

Deno.test("a file cut short gives every whole block and a warning", async () => {
  const cut = WEBM.subarray(0, 30_001);
  const { pcm, codes, file, frames } = await f.load(cut);
  f.assertClose(pcm, await reference(cut));
  assert.deepEqual([codes, file.frames], [["truncated"], frames]);
  await assert.rejects(f.load(cut, { strict: true }), { code: "truncated" });
  for (const end of [4, 40, 300]) {
    await assert.rejects(openAudio(WEBM.subarray(0, end)), { code: "truncated" });
  }
});

Deno.test("damage costs the rest of its cluster and is reported", async () => {
  const { pcm, codes, frames } = await f.load(WEBM.slice().fill(0, 20_000, 21_000));
  assert.ok(codes.includes("corrupt") && frames > 3 * 48000 - 1000, `${codes} ${frames}`);
  f.assertClose(pcm.subarray(-100_000), PCM.subarray(-100_000));
});

Deno.test("a block that claims gigabytes is not waited for or held", async () => {
  const webm = recording([[
    block(PACKETS[0], 0),
    concat([Uint8Array.of(0xa3, 1, 0, 0, 255, 0, 0, 0, 0), f.noise(99)]),
  ]]);
  assert.deepEqual((await f.load(f.streamOf(webm))).codes, ["truncated"]);
  const endless = recording([[concat([Uint8Array.of(0xa3), UNSIZED])], [block(PACKETS[0], 0)]]);
  const { codes, frames } = await f.load(endless);
  assert.deepEqual([codes, frames], [["corrupt"], 960]);
});

Deno.test("other codecs, and a file with no audio, are named", async () => {
  using _ = f.withoutFfmpeg();
  const cases = [["-c:a ac3", /AC-3/], ["-c:a aac", /AAC/], [
    "-f lavfi -i color=s=16x16:d=0.1 -map 1:v -c:v ffv1",
    /no audio/,
  ]];
  for (const [args, message] of cases) {
    await assert.rejects(openAudio(await f.ffmpeg(`${args} -f matroska -`, { seconds: 0.1 })), {
      code: "unsupported",
      message,
    });
  }
});

Deno.test("a seek is exact by counting, and by cues in a long file, which it mostly leaves unread", async () => {
  await f.assertSeeks(WEBM, PCM, [150_001, 0, 100, 192_239, 48_000]);
  const long = await f.through(
    "ffmpeg",
    "-v error -i IN -c copy -f webm OUT",
    await f.longOgg(377, 128),
  );
  const blob = new f.CountingBlob([long]);
  for (const frame of [9_000_001, 17_000_777]) {
    await using counted = await openAudio(f.streamOf(long, [1e6]));
    await counted.seek(frame / 48);
    const at = await counted.packets.getReader().read();
    blob.bytesRead = 0;
    await using file = await openAudio(blob);
    assert.ok(file.frames === null && Math.abs(file.duration - 377_000) < 100, `${file.duration}`);
    await file.seek(frame / 48);
    assert.deepEqual(await file.packets.getReader().read(), at);
    assert.ok(blob.bytesRead < 2 ** 19, `${blob.bytesRead} bytes`);
  }
  const period = f.LONG_OGG_PERIOD;
  await using start = await openAudio(long);
  const whole = await f.readSome(start, 4 * 3 * period);
  await start.seek((101 * period + 12_345) / 48);
  f.assertClose(
    await f.readSome(start, 8000),
    whole.subarray(4 * (period + 12_345)).subarray(0, 8000),
  );
});

Deno.test("tracks and a title that an editor has moved behind the audio are found", async () => {
  const blocks = PACKETS.slice(0, 30).map(block);
  const plain = recording([blocks]);
  const ids = ["\x15\x49\xa9\x66", "\x16\x54\xae\x6b", "\x1f\x43\xb6\x75"];
  const [infoAt, tracksAt, clusterAt] = ids.map((id) => f.indexOf(plain, id));
  const info = element("1549a966", element("7ba9", "Moved"));
  const cluster = element("1f43b675", element("e7", [0]), ...blocks);
  const entry = (id, at) =>
    element("4dbb", element("53ab", id), element("53ac", f.u32(at).reverse()));
  const head = (at) => element("114d9b74", entry(ids[0], at), entry(ids[1], at + info.length));
  const moved = concat([
    plain.subarray(0, infoAt),
    head(head(0).length + cluster.length),
    cluster,
    info,
    plain.subarray(tracksAt, clusterAt),
  ]);
  const { file, pcm, frames } = await f.load(moved, { strict: true });
  f.assertClose(pcm, await reference(plain));
  assert.deepEqual([file.frames, file.tags.title], [frames, "Moved"]);
  await f.assertSeeks(moved, pcm, [20_000, 0]);
  await assert.rejects(openAudio(f.streamOf(moved)), { code: "unsupported", message: /Save it/ });
});

Deno.test("elements of a later version are skipped wherever they stand", async () => {
  const blocks = PACKETS.slice(0, 30).map(block);
  const plain = recording([blocks]);
  const [small, large] = [3, 1_100_000].map((size) => element("4abc", f.noise(size)));
  const at = f.indexOf(plain, "\x16\x54\xae\x6b");
  const files = [
    recording([[
      small,
      small,
      ...blocks.slice(0, 9),
      element("ee", [1]),
      ...blocks.slice(9),
      small,
    ]]),
    concat([plain.subarray(0, at), small, plain.subarray(at)]),
  ];
  const { pcm } = await f.load(plain);
  for (
    const source of [
      ...files,
      ...files.map((file) => f.streamOf(file, [7])),
      recording([[large, ...blocks]]),
    ]
  ) {
    f.assertSame((await f.load(source, { strict: true })).pcm, pcm);
  }
});

Deno.test("the album's tags and the song's are kept apart, and a chapter's are left out", async () => {
  const plain = recording([PACKETS.slice(0, 3).map(block)]);
  const at = f.indexOf(plain, "\x1f\x43\xb6\x75");
  const group = (targets, tags) =>
    element(
      "7373",
      element("63c0", ...targets),
      ...Object.entries(tags).map(([name, value]) =>
        element("67c8", element("45a3", name), element("4487", value))
      ),
    );
  const tagsOf = async (...groups) => {
    const elements = groups.map((one) => element("1254c367", one));
    return (await f.load(concat([plain.subarray(0, at), ...elements, plain.subarray(at)]))).file
      .tags;
  };
  const level = (value) => element("68ca", [value]);
  const album = group([level(50)], {
    TITLE: "Album",
    ARTIST: "Band",
    TOTAL_PARTS: "9",
    GENRE: "Pop",
  });
  const song = group([level(30)], { TITLE: "Song", PART_NUMBER: "3" });
  const chapter = group([level(30), element("63c4", [7])], { TITLE: "Chapter" });
  const expected = {
    title: "Song",
    tracknumber: "3",
    album: "Album",
    albumartist: "Band",
    artist: "Band",
    tracktotal: "9",
    genre: "Pop",
  };
  assert.deepEqual(
    await tagsOf(album, song, chapter, group([level(70)], { TITLE: "Box" })),
    expected,
  );
  assert.deepEqual(await tagsOf(song, album), expected);
  assert.deepEqual(await tagsOf(group([], { TITLE: "Song" }), chapter), { title: "Song" });
});

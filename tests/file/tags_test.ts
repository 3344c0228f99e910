import assert from "node:assert/strict";
import { openAudio, saveAudio } from "../../src/file/mod.ts";
import { tempDir } from "../support/process.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";

const COVER = await f.through(
  "ffmpeg",
  "-v error -f rawvideo -pix_fmt rgb24 -s 260x260 -i IN -c:v png -f image2 OUT",
  f.noise(260 * 260 * 3),
);
const BARE_MP3 = await f.ffmpeg("-id3v2_version 0 -f mp3 OUT", { seconds: 0.1 });
const coverOf = (file) =>
  f.through("ffmpeg", "-v error -i IN -map 0:v -c copy -f image2pipe -", file);
const tagsOf = async (source) => (await f.load(source, { strict: true })).file.tags;

async function save(type, tags) {
  const chunks = [];
  const sink = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
  await saveAudio(sink, f.streamOf(f.sweep(2000)), { format: f.STEREO, type, tags });
  return concat(chunks);
}

Deno.test("the same tags have the same names in every type", async () => {
  const given = {
    title: "Größe 音",
    artist: "A=B",
    album: "C",
    date: "2020",
    genre: "Jazz",
    comment: "two\nlines",
    track: "3",
  };
  const { track, ...expected } = { ...given, tracknumber: "3" };
  const metadata = Object.entries(given).flatMap((
    [name, value],
  ) => ["-metadata", `${name}=${value}`]);
  for (const args of ["-f wav", "-f opus", "-f webm", "-f mp3", "-id3v2_version 3 -f mp3"]) {
    const file = await f.ffmpeg([...metadata, ...args.split(" "), "OUT"], { seconds: 0.1 });
    const { encoder: _, ...tags } = await tagsOf(file);
    assert.deepEqual(tags, { ...expected, tracknumber: track }, args);
  }
});

Deno.test("a 200 KB cover and repeated tags are carried from type to type", async () => {
  using folder = tempDir();
  const cover = `${folder.path}/cover.png`;
  await Deno.writeFile(cover, COVER);
  assert.ok(COVER.length > 200_000);
  const ogg = await f.opusenc([
    "--picture",
    cover,
    "--artist",
    "One",
    "--artist",
    "Two",
    "--comment",
    "MOOD=a; b",
  ]);
  const mp3 = await f.ffmpeg(`-i ${cover} -map 0 -map 1 -c:v copy -id3v2_version 3 -f mp3 OUT`);
  const mka = await f.ffmpeg(
    `-attach ${cover} -metadata:s:t mimetype=image/png -c:a libopus -f matroska OUT`,
  );
  const flac = await f.ffmpeg(
    `-i ${cover} -map 0 -map 1 -c:v copy -disposition:v attached_pic -f flac OUT`,
  );
  for (const source of [ogg, mp3, mka, flac]) {
    for (const type of source === flac ? ["flac"] : ["opus", "wav"]) {
      f.assertSame(await coverOf(await save(type, await tagsOf(source))), COVER);
    }
  }
  const viaWav = await tagsOf(await save("wav", await tagsOf(f.streamOf(ogg))));
  assert.equal(viaWav.artist, "One; Two");
  const report = await f.opusinfo(await save("opus", viaWav));
  assert.match(report, /ARTIST=One\n\tARTIST=Two\n/);
  assert.match(report, /MOOD=a; b\n/);
});

Deno.test("ffmpeg reads the tags that we write", async () => {
  const tags = { title: "Größe 音", ARTIST: "B", albumartist: "C", tracknumber: "4", mood: "calm" };
  for (const type of ["wav", "opus"]) {
    const { format, streams } = await f.ffprobe(await save(type, tags));
    const read = Object.entries({ ...format.tags, ...streams[0].tags }).map((
      [name, value],
    ) => [name.toLowerCase(), value]);
    const { title, artist } = Object.fromEntries(read);
    assert.deepEqual([title, artist], ["Größe 音", "B"]);
    assert.equal((await tagsOf(await save(type, tags))).mood, "calm");
  }
});

Deno.test("names such as __proto__ are tags like any other", async () => {
  const tags = JSON.parse(`{"__proto__": "a", "constructor": "b", "tostring": "c"}`);
  for (const type of ["wav", "opus"]) {
    const read = await tagsOf(await save(type, tags));
    assert.deepEqual(Object.entries(read), Object.entries(tags));
    assert.equal(Object.getPrototypeOf(read), Object.prototype);
  }
});

Deno.test("ID3 in its old and odd forms is read", async () => {
  const id3 = (version, flags, body) =>
    f.text(
      `ID3${version}\0${flags}\0\0${
        String.fromCharCode(body.length >> 7, body.length & 127)
      }${body}`,
    );
  const long = "x".repeat(199);
  const cases = [
    [id3("\x02", "\0", "TT2\0\0\x05\0Caf\xe9TCO\0\0\x05\0(17)"), { title: "Café", genre: "Rock" }],
    [id3("\x03", "\x80", "TIT2\0\0\0\x05\0\0\x01\xff\0\xfeA\0"), { title: "A" }],
    [id3("\x03", "\x40", "\0\0\0\x06\0\0\0\0\0\0TALB\0\0\0\x02\0\0\0B\0\0\0\0"), { album: "B" }],
    [id3("\x04", "\0", "TPE1\0\0\0\x07\0\0\x02\0A\0\0\0B"), { artist: "A; B" }],
    [id3("\x04", "\0", `TIT2\0\0\0\xc8\0\0\x03${long}TALB\0\0\0\x02\0\0\x03C`), {
      title: long,
      album: "C",
    }],
  ];
  for (const [tag, expected] of cases) {
    assert.deepEqual(await tagsOf(concat([tag, BARE_MP3])), expected);
  }

  const v1 = f.text(
    `TAG${"Old".padEnd(30)}${"Band".padEnd(60, "\0")}1999${"\0".repeat(29)}\x07\x08`,
  );
  const expected = { title: "Old", artist: "Band", date: "1999", tracknumber: "7", genre: "Jazz" };
  await using file = await openAudio(concat([BARE_MP3, v1]));
  assert.deepEqual(file.tags, expected);
  assert.deepEqual(await tagsOf(f.streamOf(concat([BARE_MP3, v1]))), expected);
});

Deno.test("a count or length in Ogg tags that cannot be true costs only the tags", async () => {
  const pages = f.oggPages(await save("opus", { title: "T" }));
  for (const at of [8, 21, 25]) {
    const page = pages[1].slice();
    page.fill(0xff, 28 + at, 28 + at + 4);
    const { frames, codes } = await f.load(concat(pages.with(1, f.reseal(page))));
    assert.deepEqual([frames, codes], [2000, ["corrupt"]]);
  }
});

Deno.test("ReplayGain is not carried into Opus", async () => {
  const tags = { title: "T", REPLAYGAIN_TRACK_GAIN: "-3 dB", replaygain_album_peak: "1" };
  assert.deepEqual(await tagsOf(await save("opus", tags)), { title: "T" });
});

import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { openHandles } from "../../ffi/handles.ts";
import { openAudio } from "../../src/file/mod.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { serveFiles, virtualTimers } from "./servers.ts";

const FLOATS = { as: { sampleFormat: "f32" }, strict: true };

/** A stream that ffmpeg cuts into segments, and what ffmpeg reads from it. */
async function segmented(args) {
  const folder = tempDir();
  const cwd = folder.path;
  Deno.writeFileSync(`${cwd}/k.aac`, f.noise(16));
  Deno.writeTextFileSync(`${cwd}/info`, "k.aac\nk.aac\n");
  const write =
    `-v error -f s16le -ar 48000 -ac 2 -i - -hls_time 0.5 -hls_list_size 0 ${args} a.m3u8`;
  await succeed("ffmpeg", write.split(" "), { cwd, input: f.sweep(96_000) });
  const read = await succeed("ffmpeg", "-v error -i a.m3u8 -f f32le -".split(" "), { cwd });
  const names = [...Deno.readDirSync(cwd)].map(({ name }) => name);
  const files = Object.fromEntries(
    names.map((name) => [name, Deno.readFileSync(`${cwd}/${name}`)]),
  );
  return { ...folder, files, pcm: read.stdout };
}

const KINDS = {
  "encrypted transport streams": "-hls_key_info_file info",
  "ranges of one MP4 file": "-hls_segment_type fmp4 -hls_flags single_file",
};

for (const [kind, args] of Object.entries(KINDS)) {
  Deno.test(`HLS of ${kind} is read as ffmpeg reads it, from a server and from disk`, async () => {
    using stream = await segmented(args);
    await using server = serveFiles(stream.files);
    for (const source of [`${server.url}/a.m3u8`, `${stream.path}/a.m3u8`]) {
      const { file, pcm } = await f.load(source, FLOATS);
      f.assertSame(pcm, stream.pcm);
      assert.deepEqual([file.type, file.decoder, file.seekable], ["hls", "ffmpeg", true]);
      assert.ok(Math.abs(file.duration - 2000) < 50);
    }
    assert.equal(openHandles(), 0);
  });
}

/** A segment that needs no ffmpeg is five silent MP3 frames of 24 ms. */
const FRAME = concat([Uint8Array.of(0xff, 0xfb, 0x94, 0xc0), new Uint8Array(380)]);
const SEGMENT = concat(Array(5).fill(FRAME));
const SEGMENT_FRAMES = 5 * 1152;

function mediaList(first, count, { end = "", seconds = 0.12 } = {}) {
  const names = Array.from({ length: count }, (_, i) => `#EXTINF:${seconds},\n${first + i}\n`);
  const head = `#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:${first}\n`;
  return head + names.join("") + end;
}

const numbered = (count, bytes = SEGMENT) => ({ ...Array(count).fill(bytes) });
const fetched = (server) => server.requests.map(({ path }) => +path.slice(1)).filter((n) => n >= 0);
const END = { end: "#EXT-X-ENDLIST" };

Deno.test("a live list is joined near its end, reloaded, and caught up with", async () => {
  using clock = virtualTimers();
  const lists = [
    mediaList(0, 5),
    mediaList(0, 5),
    mediaList(1, 5),
    mediaList(10, 5),
    mediaList(11, 5, END),
  ];
  await using server = serveFiles({ ...numbered(16), live: () => lists.shift() });
  const { file, frames, codes } = await f.load(`${server.url}/live`);
  assert.deepEqual(fetched(server), [2, 3, 4, 5, 12, 13, 14, 15]);
  assert.deepEqual([frames, codes, clock.delays], [
    8 * SEGMENT_FRAMES,
    ["network"],
    Array(4).fill(1000),
  ]);
  assert.deepEqual([file.decoder, file.seekable, file.duration], ["audiopipe", false, null]);
});

Deno.test("a lost segment is a warning, and a stream that has stopped an error", async () => {
  using _clock = virtualTimers();
  const files = { ...numbered(4), 1: undefined, live: mediaList(2, 2) };
  await using server = serveFiles({
    ...files,
    gap: mediaList(0, 4, END),
    gone: mediaList(2, 9, END),
  });
  const { frames, codes } = await f.load(`${server.url}/gap`);
  assert.deepEqual([frames, codes], [3 * SEGMENT_FRAMES, ["not-found"]]);
  await assert.rejects(f.load(`${server.url}/gone`), { code: "not-found" });
  await assert.rejects(f.load(`${server.url}/live`), { code: "network", message: /nothing new/ });
});

Deno.test("a master list leads to the best audio without video", async () => {
  const variant = (attributes, name) => `#EXT-X-STREAM-INF:${attributes}\n${name}\n`;
  const audio = (more, name) => `#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="g",${more}URI="${name}"\n`;
  const video = 'CODECS="avc1.4d,mp4a.40.2"';
  const masters = [
    variant("BANDWIDTH=1", "x") + variant("BANDWIDTH=2", "good") +
    variant(`BANDWIDTH=9,${video}`, "x"),
    variant(`BANDWIDTH=9,${video}`, "x") + variant(`BANDWIDTH=3,${video}`, "good"),
    audio("", "x") + audio("DEFAULT=YES,", "good") + variant(`${video},AUDIO="g"`, "x"),
  ];
  for (const master of masters) {
    await using server = serveFiles({
      0: SEGMENT,
      good: mediaList(0, 1, END),
      m: `#EXTM3U\n${master}`,
    });
    assert.equal((await f.load(`${server.url}/m`)).frames, SEGMENT_FRAMES);
  }
});

Deno.test("a far seek fetches only what it needs, and the format may change at a break", async () => {
  const wav = await f.ffmpeg("-f wav OUT", { seconds: 20, rate: 1000, channels: 1 });
  const list = mediaList(0, 4, { ...END, seconds: 20 }).replaceAll(
    "#EXTINF",
    "#EXT-X-DISCONTINUITY\n$&",
  );
  await using server = serveFiles({ ...numbered(4, wav), list });
  const whole = concat(Array(4).fill(f.sweep(20_000, 1)));
  await f.assertSeeks(`${server.url}/list`, whole, [65_432], { tolerance: 0 });
  assert.deepEqual(fetched(server), [0, 3]);
  await f.assertSeeks(`${server.url}/list`, whole, [45_678, 19_000, 99_000], { tolerance: 0 });
});

Deno.test("an HLS list reaches no file or host that its caller could not", async () => {
  using folder = tempDir();
  Deno.writeFileSync(`${folder.path}/a.mp3`, SEGMENT);
  const file = pathToFileURL(`${folder.path}/a.mp3`);
  await using other = serveFiles({ 0: SEGMENT });
  const list = (lines) => `#EXTM3U\n#EXT-X-TARGETDURATION:1\n${lines}\n#EXT-X-ENDLIST`;
  await using server = serveFiles({
    0: SEGMENT,
    segment: list(file),
    key: list(`#EXT-X-KEY:METHOD=AES-128,URI="${file}"\n0`),
    header: list(`#EXT-X-MAP:URI="${file}"\n0`),
    variant: `#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n${file}`,
    host: list(`${other.url}/0`),
    locked: list('#EXT-X-KEY:METHOD=SAMPLE-AES,URI="skd://a"\n0'),
  });
  for (const name of ["segment", "key", "header", "variant"]) {
    await assert.rejects(openAudio(`${server.url}/${name}`), {
      code: "unsupported",
      message: /may name files/,
    });
  }
  await assert.rejects(openAudio(`${server.url}/locked`), { code: "unsupported", message: /DRM/ });
  const flags = [`--allow-net=${new URL(server.url).host}`, "--allow-run=ffmpeg", "--no-prompt"];
  const main = import.meta.resolve("../../src/cli/main.ts");
  const { stderr } = await run(Deno.execPath(), [
    "run",
    ...flags,
    main,
    "info",
    `${server.url}/host`,
  ]);
  assert.match(stderr, /--allow-net/);
  assert.equal(other.requests.length, 0);
});

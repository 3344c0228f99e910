/**
 * Mutates files that other programs made. Each must give audio or an `AudioError`, within a bound
 * on its reading and its output.
 */
import assert from "node:assert/strict";
import { openAudio, saveAudio } from "../../src/file/mod.ts";
import { openWith } from "../../src/file/open_audio.ts";
import { AudioError } from "../../src/core/errors.ts";
import { parseEntries } from "../../src/format/playlist/entries.ts";
import { chooseVariant, isHls, parseMediaList } from "../../src/format/playlist/hls.ts";
import { linesOf, startsList } from "../../src/format/playlist/text.ts";
import { streamOrigin } from "../../src/io/byte_origin.ts";
import { withoutTitles } from "../../src/io/icy.ts";
import { icyRequest } from "../../src/io/icy_request.ts";
import { bytesPerFrame } from "../../src/pcm/format.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { EDGES, fuzz, mutate } from "./fuzzing.ts";
import { laced, recording } from "./matroska.ts";
import { serveRaw } from "./servers.ts";

const SHORT = { seconds: 0.12 };
const TAGS = "-metadata title=Größe -metadata comment=c -metadata mood=m";

async function taggedWav() {
  const chunks = [];
  const tags = { artist: ["a", "b"], metadata_block_picture: new Uint8Array(32).toBase64() };
  const sink = new WritableStream({ write: (chunk) => void chunks.push(chunk) });
  await saveAudio(sink, f.streamOf(f.sweep(50)), { format: f.STEREO, type: "wav", tags });
  return concat(chunks);
}

async function lacedWebm() {
  const packets = await Array.fromAsync(
    (await openAudio(await f.opusenc(["--bitrate", "8"], SHORT))).packets,
  );
  return recording(["xiph", "ebml", "fixed"].map((kind) => [laced(kind, packets.slice(0, 3), 0)]));
}

const SEEDS = {
  wav: () => [
    f.ffmpeg(`${TAGS} -f wav OUT`, { seconds: 0.002 }),
    f.ffmpeg("-c:a pcm_s24le -rf64 always -f wav OUT", { seconds: 0.001, channels: 6 }),
    f.through("sox", "-t s16 -r 8000 -c 1 IN -B -e float -t wav OUT", f.sweep(50)),
    taggedWav(),
  ],
  adpcm: () => [
    f.ffmpeg("-c:a adpcm_ms -block_size 64 -f wav OUT", { seconds: 0.005 }),
    f.ffmpeg("-c:a adpcm_ima_wav -block_size 64 -f wav -", { seconds: 0.005 }),
    f.ffmpeg("-c:a libmp3lame -b:a 32k -f wav OUT", SHORT),
  ],
  "aiff, au or caf": () => [
    f.ffmpeg(`${TAGS} -write_id3v2 1 -f aiff OUT`, { seconds: 0.001, channels: 6 }),
    f.ffmpeg("-c:a adpcm_ima_qt -f aiff OUT", { seconds: 0.005 }),
    f.ffmpeg(`${TAGS} -c:a pcm_s8 -f au OUT`, { seconds: 0.002 }),
    f.ffmpeg(`${TAGS} -f caf OUT`, { seconds: 0.001, channels: 6 }),
  ],
  mp4: () => [
    f.ffmpeg(`${TAGS} -c:a libopus -b:a 16k -movflags faststart -f mp4 OUT`, SHORT),
    f.ffmpeg("-c:a libopus -b:a 16k -frag_duration 40000 -movflags delay_moov -f mp4 -", SHORT),
    f.ffmpeg("-c:a flac -frame_size 64 -strict -2 -f mp4 OUT", { seconds: 0.005 }),
    f.ffmpeg("-c:a libmp3lame -b:a 32k -f mp4 OUT", SHORT),
    f.ffmpeg(`${TAGS} -c:a pcm_s24le -f mov OUT`, { seconds: 0.001, channels: 3 }),
  ],
  ogg: () => [
    f.opusenc(["--max-delay", "20", "--padding", "0", "--bitrate", "16"], SHORT),
    f.ffmpeg(`${TAGS} -b:a 48k -page_duration 40000 -f opus -`, { ...SHORT, channels: 6 }),
    f.opusenc(["--bitrate", "256"], { seconds: 3 }),
    f.ffmpeg(`${TAGS} -c:a libvorbis -page_duration 40000 -f ogg -`, SHORT),
    f.ffmpeg("-c:a flac -frame_size 999 -page_duration 40000 -f ogg -", SHORT),
  ],
  webm: () => [
    f.ffmpeg(`${TAGS} -b:a 16k -cluster_time_limit 40 -f webm OUT`, SHORT),
    f.ffmpeg("-c:a libopus -b:a 48k -f matroska -", { ...SHORT, channels: 6 }),
    f.ffmpeg("-c:a libvorbis -f webm OUT", SHORT),
    f.ffmpeg("-c:a flac -frame_size 999 -f matroska OUT", SHORT),
    lacedWebm(),
  ],
  flac: () => [
    f.ffmpeg(`${TAGS} -frame_size 256 -metadata_header_padding 9 -f flac OUT`, SHORT),
    f.ffmpeg("-sample_fmt s32 -metadata_header_padding 0 -f flac -", { ...SHORT, channels: 3 }),
  ],
  mp3: () => [
    f.ffmpeg(`${TAGS} -b:a 32k -write_id3v1 1 -f mp3 OUT`, SHORT),
    f.ffmpeg(`${TAGS} -q:a 9 -id3v2_version 3 -f mp3 OUT`, {
      seconds: 0.5,
      rate: 8000,
      channels: 1,
    }),
    f.ffmpeg("-c:a mp2 -b:a 64k -f mp2 -", SHORT),
  ],
};

/** Changes a page and repairs its checksum, or the change would never get past that. */
function mutatePage(bytes, next) {
  const pages = f.oggPages(bytes);
  const index = next(pages.length);
  if (next(6) === 0) return concat(pages.toSpliced(next(pages.length), next(2), pages[index]));
  const page = pages[index];
  const at = next(2)
    ? 4 + next(18)
    : 27 + page[26] + next(Math.min(page.length - 27 - page[26], 40));
  page.fill(
    next(2) ? next(256) : EDGES[next(EDGES.length)],
    at,
    Math.min(at + 1 + next(2) * next(4), at < 22 ? 22 : page.length),
  );
  return concat(pages.with(index, f.reseal(page)));
}

async function exercise(bytes, next) {
  const blob = new f.CountingBlob([bytes]);
  const source = next(3) ? blob : f.streamOf(bytes, [1 + next(500)]);
  await using file = await openWith(source, { strict: next(8) === 0 }, { useFfmpeg: false });
  assert.ok(
    file.frames === null || (Number.isInteger(file.frames) && file.frames >= 0),
    `${file.frames} frames`,
  );
  assert.ok(file.duration === null || (file.duration >= 0 && file.duration < Infinity));
  assert.ok(Object.values(file.tags).every((value) => typeof value === "string"));
  if (next(3) === 0) await file.seek(next(2) ? next(200) : next(4000));
  const stream = next(5) === 0 && file.packets || file.readable;
  const frameBytes = stream === file.readable ? bytesPerFrame(file.format) : 1;
  let frames = 0;
  for await (const { length } of stream) {
    assert.ok(length > 0 && length % frameBytes === 0);
    // Two bytes of Opus can hold 120 ms, which nothing else comes near.
    assert.ok((frames += length / frameBytes) <= 2880 * bytes.length);
  }
  assert.ok(blob.bytesRead <= 40 * bytes.length, `${blob.bytesRead} bytes read`);
}

for (const [type, makeSeeds] of Object.entries(SEEDS)) {
  Deno.test(`mutated ${type} gives audio or a typed error`, async () => {
    const files = await Promise.all(makeSeeds());
    const make = (next) => {
      let bytes = files[next(files.length)];
      const inPages = type === "ogg" && next(3) > 0;
      for (let count = 1 + next(4); count > 0; count--) {
        bytes = inPages ? mutatePage(bytes, next) : mutate(bytes, files, next);
      }
      return bytes;
    };
    await fuzz(make, exercise);
  });
}

const LISTS = [
  '#EXTM3U\n#EXTINF:12.5 logo="a,b",Größe - One\r\none.mp3\n#EXTINF:-1,Two\n"C:\\two.flac"\n',
  "[playlist]\nFile1=one.ogg\nTitle1=One\nLength1=3\nFile2=two.wav\nNumberOfEntries=2\n",
  '#EXTM3U\n#EXT-X-MEDIA:TYPE=AUDIO,GROUP-ID="a",DEFAULT=YES,URI="a.m3u8"\n' +
  '#EXT-X-STREAM-INF:BANDWIDTH=9,CODECS="avc1,mp4a",AUDIO="a"\nv.m3u8\n',
  '#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-MEDIA-SEQUENCE:7\n#EXT-X-MAP:URI="i",BYTERANGE="9@0"\n' +
  '#EXT-X-KEY:METHOD=AES-128,URI="k",IV=0x0f\n#EXTINF:4,\n#EXT-X-BYTERANGE:80@9\na\n' +
  "#EXT-X-DISCONTINUITY\n#EXTINF:3.5,\n#EXT-X-BYTERANGE:70\na\n#EXT-X-ENDLIST\n",
].map((list) => new TextEncoder().encode(list));

const mutated = (seeds) => (next) =>
  Array(1 + next(4)).fill(0).reduce(
    (bytes) => mutate(bytes, seeds, next),
    seeds[next(seeds.length)],
  );

const isTime = (value) => value >= 0 && value < Infinity;

// Only the parsers run, since a mutated entry could name any file or host.
Deno.test("a mutated list gives entries or a typed error", async () => {
  await fuzz(mutated(LISTS), (bytes) => {
    if (!startsList(bytes, true)) throw new AudioError("unsupported", "no list");
    const lines = linesOf(bytes);
    for (const { location, duration } of parseEntries(lines)) {
      assert(location.length > 0 && isTime(duration ?? 0));
    }
    if (!isHls(lines)) return;
    assert.notEqual(chooseVariant(lines), "");
    const { segments, duration, targetDuration } = parseMediaList(lines);
    assert(isTime(duration) && isTime(targetDuration));
    for (const { start, sequence, range, key } of segments) {
      assert([start, sequence, range?.start ?? 0, range?.length ?? 0].every(isTime));
      assert.equal(key?.iv?.length ?? 16, 16);
    }
  });
});

Deno.test("a station's mutated answer gives its audio or a typed error", async () => {
  const title = f.text("\x02StreamTitle='It's';Url='x';".padEnd(33, "\0"));
  const head = f.text("ICY 200 OK\r\nicy-name:Gr\xf6\xdfe\r\nicy-metaint: 40\r\n\r\n");
  const station = concat([head, f.noise(40), title, f.noise(40), f.text("\0"), f.noise(40), title]);
  let body;
  await using server = serveRaw(() => ({ body }));
  await fuzz(mutated([station]), async (bytes, next) => {
    body = bytes;
    const { response } = await icyRequest(new URL(server.url), {}, new AbortController().signal);
    if (!response.body) return;
    const onTag = (_name, value) => assert(value.length <= bytes.length);
    const audio = withoutTitles(streamOrigin(response.body), response.headers, onTag);
    let total = 0;
    for (let count; (count = await audio.read(total, new Uint8Array(1 + next(99))));) {
      assert((total += count) < bytes.length);
    }
    audio.close();
  });
});

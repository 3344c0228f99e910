import assert from "node:assert/strict";
import { openAudio, play } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { concat, readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { serveRaw, virtualTimers } from "./servers.ts";

const MP3 = await f.ffmpeg("-b:a 128k -write_xing 0 -id3v2_version 0 -f mp3 -", { seconds: 3 });
const AAC = await f.ffmpeg("-b:a 128k -f adts -", { seconds: 3 });
const { pcm: PCM } = await f.load(MP3);
/** Half a second of the MP3. */
const INTERVAL = 8000;

/** `blocks` are the metadata after each stretch of audio, one byte to a character. */
function withMetadata(audio, blocks) {
  const pieces = [];
  for (let at = 0, i = 0; at < audio.length; at += INTERVAL, i++) {
    const block = blocks[i] ?? "";
    const units = Math.ceil(block.length / 16);
    pieces.push(audio.subarray(at, at + INTERVAL));
    if (at + INTERVAL > audio.length) break;
    pieces.push(Uint8Array.of(units), f.text(block.padEnd(16 * units, "\0")));
  }
  return concat(pieces);
}

const HEAD = `icy-name: Caf\xc3\xa9 FM\r\nicy-genre: Jazz\r\nicy-metaint: ${INTERVAL}`;
const BLOCKS = [
  "StreamTitle='Guns N' Roses - It's;So';StreamUrl='x';",
  "StreamTitle='Guns N' Roses - It's;So';",
  "StreamTitle='Bj\xf6rk';",
  "StreamTitle='';",
  "StreamTitle='\xe6\x9d\xb1';",
];
const TITLES = [undefined, "Guns N' Roses - It's;So", "Björk", undefined, "東"];

function station(status, audio = MP3) {
  return serveRaw(({ path, headers }) => {
    if (path === "/old") return { head: "HTTP/1.1 302 Found\r\nlocation: /;" };
    return headers.get("icy-metadata") === "1"
      ? { head: `${status}\r\n${HEAD}`, body: withMetadata(audio, BLOCKS) }
      : { head: status, body: audio };
  });
}

for (const status of ["ICY 200 OK", "HTTP/1.0 200 OK"]) {
  Deno.test(`a station that answers ${status} gives clean audio, and each title in its place`, async () => {
    await using server = station(status);
    const told = [];
    const chunks = [];
    const onTags = ({ title }) => told.push([title, concat(chunks).length / 192]);
    await using file = await openAudio(`${server.url}/old`, { onTags, strict: true });
    for await (const chunk of file.readable) chunks.push(chunk);
    f.assertSame(concat(chunks), PCM);
    assert.deepEqual(told.map(([title]) => title), TITLES);
    for (const [i, time] of [0, 500, 1500, 2000, 2500].entries()) {
      assert.ok(Math.abs(told[i][1] - time) < 50, `${told[i]}`);
    }
    assert.deepEqual([file.tags.station, file.tags.genre, file.seekable], [
      "Café FM",
      "Jazz",
      false,
    ]);
  });
}

Deno.test("titles are taken out of a Response and of AAC too, and play tells them", async () => {
  await using server = station("HTTP/1.0 200 OK", AAC);
  const response = await fetch(server.url, { headers: { "icy-metadata": "1" } });
  const { pcm, file } = await f.load(response, { as: { sampleFormat: "f32" }, strict: true });
  f.assertSame(pcm, await f.ffmpegPcm(AAC, "f32le"));
  assert.equal(file.tags.title, "東");

  await using short = station("ICY 200 OK", MP3.subarray(0, 384 * 24));
  await using provider = new VirtualProvider({ format: f.STEREO });
  const titles = [];
  await play(short.url, { provider, onTags: ({ title }) => titles.push(title) });
  assert.deepEqual(titles, TITLES.slice(0, 2));
});

Deno.test("an ICY station gets the URL's password, its refusal is named, and closing hangs up", async () => {
  await using server = serveRaw(({ headers }) =>
    headers.get("authorization") === `Basic ${btoa("me:p@ss")}`
      ? { head: "ICY 200 OK", body: MP3, hold: true }
      : { head: "ICY 401 Service Unavailable" }
  );
  await assert.rejects(openAudio(server.url), { code: "network", message: /401/ });
  const file = await openAudio(server.url.replace("//", "//me:p%40ss@"));
  await file.close();
  await server.idle();
});

Deno.test("a station that falls silent is joined again, with a warning", async () => {
  using clock = virtualTimers();
  await using server = serveRaw(({ count }) => ({
    head: `HTTP/1.0 200 OK\r\n${HEAD}`,
    body: withMetadata(MP3, [`StreamTitle='${count}';`]),
    hold: count === 0,
  }));
  await using file = await openAudio(server.url);
  await f.readSome(file, PCM.length);
  const rest = readAll(file.readable);
  assert.equal(await clock.expire(), 10_000);
  assert.equal((await rest).length, PCM.length);
  assert.deepEqual([file.tags.title, file.warnings.map(({ code }) => code)], ["1", ["network"]]);
});

Deno.test("a broadcast joined inside a frame is found, whatever its first bytes spell", async () => {
  const starts = ["\x12\x34", "\xff\xf1", "\xff\xfb", "\x0b\x77", '{"', "\xff\xd8\xff", "G\x40\0"];
  for (const [type, audio] of [["mp3", MP3], ["aac", AAC]]) {
    for (const start of type === "mp3" ? starts : starts.slice(0, 4)) {
      const joined = concat([f.text(start), audio.subarray(1000)]);
      const { file, frames } = await f.load(f.streamOf(joined, [100]));
      assert.deepEqual([file.type, frames > 2.8 * 48000], [type, true], start);
    }
  }
});

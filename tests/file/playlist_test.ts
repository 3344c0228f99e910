import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { pathToFileURL } from "node:url";
import { openHandles } from "../../ffi/handles.ts";
import { Mp3DecoderStream, openAudio, readPlaylist } from "../../src/file/mod.ts";
import { tempDir } from "../support/process.ts";
import { concat, readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { serveFiles, virtualTimers } from "./servers.ts";

const [ONE, TWO] = await Promise.all([
  f.ffmpeg("-bitexact -metadata artist=A -f wav OUT", { seconds: 0.02 }),
  f.ffmpeg("-bitexact -f wav OUT", { seconds: 0.01 }),
]);
const BOTH = concat([f.sweep(960), f.sweep(480)]);

function library() {
  const folder = tempDir();
  Deno.mkdirSync(`${folder.path}/MAC Tunes`);
  Deno.writeFileSync(`${folder.path}/MAC Tunes/Café #1.wav`, ONE);
  Deno.writeFileSync(`${folder.path}/two.wav`, TWO);
  const save = (name, content) => {
    Deno.writeFileSync(`${folder.path}/${name}`, Buffer.from(content));
    return `${folder.path}/${name}`;
  };
  return { ...folder, save };
}

const FIRST = "MAC Tunes/Café #1.wav";
const M3U = `#EXTM3U\n#EXTINF:2.5 logo="a,b",Één, twee\n${FIRST}\n#EXTINF:-1,\ntwo.wav\n`;
const PLS =
  `[playlist]\nFile10=two.wav\nTitle9=Één, twee\nFile9=${FIRST}\nLength9=2.5\nNumberOfEntries=1\n`;

const SAVED_AS = {
  plain: (text) => text,
  "a BOM": (text) => `\ufeff${text}`,
  CRLF: (text) => text.replaceAll("\n", "\r\n"),
  CR: (text) => text.replaceAll("\n", "\r"),
  "Latin-1": (text) => Buffer.from(text, "latin1"),
  "UTF-16": (text) => Buffer.from(`\ufeff${text}`, "utf16le"),
  "blank lines and spaces": (text) => `\n \n${text.replaceAll("\n", " \t\n\n ")}`,
  "no last newline": (text) => text.trim(),
  "lower case": (text) => text.replace(/#EXT\w+|File|Title|MAC/g, (word) => word.toLowerCase()),
  "upper case": (text) => text.replace(/playlist|File|Length|two/g, (word) => word.toUpperCase()),
  backslashes: (text) => text.replace("MAC Tunes/", ".\\MAC Tunes\\"),
  escapes: (text) => text.replace(FIRST, "MAC%20Tunes/Caf%C3%A9%20%231.wav"),
  "split accents": (text) => text.replace(FIRST, FIRST.normalize("NFD")),
  quotes: (text) => text.replace(FIRST, `"${FIRST}"`),
  "absolute paths": (text, folder) => text.replace(FIRST, `${folder}/${FIRST}`),
  "file URLs": (text, folder) => text.replace(FIRST, pathToFileURL(`${folder}/${FIRST}`).href),
};

Deno.test("lists are read as people save them", async () => {
  using folder = library();
  for (const [how, change] of Object.entries(SAVED_AS)) {
    for (const text of [M3U, PLS]) {
      const path = folder.save("list", change(text, folder.path));
      f.assertSame((await f.load(path, { strict: true })).pcm, BOTH, how);
      const entries = (await readPlaylist(path)).map(({ title, duration }) => [title, duration]);
      assert.deepEqual(entries, [["Één, twee", 2500], [null, null]], how);
    }
  }
  const bare = folder.save("bare.M3U", `${FIRST}\ntwo.wav`);
  for (const source of [bare, pathToFileURL(bare), folder.save("bare", `./${FIRST}\ntwo.wav`)]) {
    f.assertSame((await f.load(source, { strict: true })).pcm, BOTH);
  }
  assert.equal(openHandles(), 0);
});

Deno.test("each entry brings its own tags, and a lone one its length and seeking", async () => {
  using folder = library();
  const told = [];
  const { file } = await f.load(folder.save("a.m3u", M3U), { onTags: (tags) => told.push(tags) });
  assert.deepEqual(told, [{ artist: "A", title: "Één, twee" }, {}]);
  assert.deepEqual([file.frames, file.seekable], [null, false]);
  const lone = await f.load(folder.save("b.m3u", "two.wav"));
  assert.deepEqual([lone.file.frames, lone.file.seekable], [480, true]);
});

Deno.test("an entry that fails is a warning, and the next one takes over", async () => {
  using _clock = virtualTimers();
  const cut = { head: `HTTP/1.1 200 OK\r\ncontent-length: 9999`, body: ONE.subarray(0, -4) };
  await using server = serveFiles({
    "old": { head: "HTTP/1.1 302 Found\r\nlocation: /new/list" },
    "new/list": "[playlist]\nFile1=gone?key=secret\nFile2=rtsp://x/y\nFile3=cut\nFile4=/two",
    "new/cut": cut,
    "two": TWO,
    "bad.m3u": "a\nb",
    "page.m3u": "<html>Log in</html>",
  });
  const { pcm, codes, file } = await f.load(`${server.url}/old`);
  f.assertSame(pcm, concat([f.sweep(959), f.sweep(480)]));
  assert.deepEqual(codes, ["not-found", "unsupported", "network"]);
  assert.doesNotMatch(file.warnings[0].message, /secret/);
  await assert.rejects(f.load(`${server.url}/old`, { strict: true }), { code: "not-found" });
  await assert.rejects(f.load(`${server.url}/bad.m3u`), { code: "not-found", message: /none of/ });
  await assert.rejects(f.load(`${server.url}/page.m3u`), { message: /HTML/ });
});

Deno.test("a list that is not opened by its path names only URLs", async () => {
  using folder = library();
  const path = `${folder.path}/two.wav`;
  const url = pathToFileURL(path).href;
  const files = {};
  await using server = serveFiles(files);
  for (
    const entry of [path, url, url.toUpperCase(), "C:\\two.wav", `data:;base64,${TWO.toBase64()}`]
  ) {
    files.list = `#EXTM3U\n${entry}`;
    const nested = folder.save("outer.m3u", `${server.url}/list`);
    for (
      const source of [`${server.url}/list`, nested, f.text(files.list), new Response(files.list)]
    ) {
      await assert.rejects(openAudio(source), { code: /not-found|unsupported/ });
    }
    const warnings = [];
    const onWarning = (warning) => warnings.push(warning);
    assert.deepEqual(await readPlaylist(f.text(files.list), { onWarning }), []);
    assert.equal(warnings.length, 1);
  }
  files.two = TWO;
  assert.equal((await f.load(f.text(`${server.url}/two`))).frames, 480);
});

Deno.test("lists of lists play, within limits on depth, loops, failures and size", async () => {
  using folder = library();
  const limit = (message) => ({ code: "limit-exceeded", message });
  for (let i = 1; i <= 6; i++) folder.save(`${i}.m3u`, i === 1 ? M3U : `${i - 1}.m3u`);
  f.assertSame((await f.load(`${folder.path}/5.m3u`)).pcm, BOTH);
  await assert.rejects(f.load(`${folder.path}/6.m3u`), limit(/5 deep/));

  const loop = await f.load(folder.save("loop.m3u", "two.wav\nloop.m3u\n./loop.m3u"));
  assert.deepEqual([loop.frames, loop.codes], [480, ["limit-exceeded", "limit-exceeded"]]);

  for (const name of "abcd") {
    folder.save(`${name}.m3u`, `${String.fromCharCode(name.charCodeAt(0) + 1)}.m3u\n`.repeat(90));
  }
  await assert.rejects(f.load(`${folder.path}/a.m3u`), limit(/in a row/));
  await assert.rejects(f.load(folder.save("x.m3u", "a\n".repeat(100_001))), limit(/entries/));
  const endless = new ReadableStream({
    pull: (to) => to.enqueue(f.text("#EXTM3U\n".repeat(9999))),
  });
  await assert.rejects(f.load(endless), limit(/bytes/));
  await assert.rejects(f.load(f.text("#EXTM3U\n")), { code: "unsupported", message: /no entries/ });
  assert.equal(openHandles(), 0);
});

Deno.test("followLists: false and Mp3DecoderStream open nothing that a list names", async () => {
  await using server = serveFiles({ two: TWO });
  const list = f.text(`#EXTM3U\n${server.url}/two`);
  const refusal = { code: "unsupported", message: /playlist/ };
  await assert.rejects(openAudio(list, { followLists: false }), refusal);
  await assert.rejects(
    readAll(f.streamOf(list).pipeThrough(new Mp3DecoderStream(f.STEREO))),
    refusal,
  );
  assert.equal(server.requests.length, 0);
});

Deno.test("readPlaylist tells a list from a track, from text and from HLS", async () => {
  for (
    const bytes of [ONE, f.text("Dear reader,\n"), f.text("#EXTM3U\n#EXT-X-TARGETDURATION:1\n")]
  ) {
    assert.equal(await readPlaylist(bytes), null);
  }
});

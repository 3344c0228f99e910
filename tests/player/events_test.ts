import assert from "node:assert/strict";
import { openPlayer } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { text } from "../file/fixtures.ts";
import { serveFiles } from "../file/servers.ts";
import { tempDir } from "../support/process.ts";
import { marked, S16 } from "../support/signals.ts";
import { bytesOf, concat } from "../support/streams.ts";
import { assertSame, joined, rig, steady, wav } from "./support.ts";

const [A, B] = [marked(96 * 700, 1), marked(96 * 300, 2)];

function assertTimes(events, expected) {
  assert.deepEqual(events.map(({ type }) => type), expected.map(([type]) => type));
  events.forEach(({ type, time }, index) => {
    const late = time - expected[index][1];
    assert(late >= 0 && late <= 15, `${type} came at ${time}, for ${expected[index][1]}`);
  });
}

Deno.test("events come as they are heard, and a track that fails is reported in its place", async () => {
  await using r = await rig();
  const failure = new Error("cut off");
  const breaking = ReadableStream.from((function* () {
    yield bytesOf(B);
    throw failure;
  })());
  const first = r.player.enqueue(wav(A));
  const missing = r.player.enqueue("no such file.wav");
  r.player.enqueue(breaking, { raw: S16 });
  r.player.enqueue(wav(A));
  assertSame(await r.finish(), joined(A, B, A));
  // deno-fmt-ignore
  assertTimes(r.events, [
    ["track", 0], ["end", 700], ["error", 700], ["track", 700], ["error", 1000], ["end", 1000],
    ["track", 1000], ["end", 1700],
  ]);
  assert.deepEqual([r.events[0].track, r.events[2].track], [first, missing]);
  assert.deepEqual([first.duration, first.seekable], [700, true]);
  assert.deepEqual(r.details("error").map((error) => error.code ?? error), ["not-found", failure]);
  assert.deepEqual(r.details("end"), ["ended", "failed", "ended"]);
});

Deno.test("a station's title changes when it is heard, not when it is read", async () => {
  const part = bytesOf(steady(1000, 100));
  const block = (title) =>
    concat([Uint8Array.of(2), text(`StreamTitle='${title}';`.padEnd(32, "\0"))]);
  const titles = ["One", "One", "One", "Two", "Two"];
  const body = ReadableStream.from([...titles.flatMap((title) => [part, block(title)]), part]);
  const headers = { "icy-metaint": `${part.length}`, "icy-name": "Jazz" };
  await using r = await rig();
  const station = r.player.enqueue(new Response(body, { headers }), { raw: S16 });
  await r.pass(300);
  assert.equal(station.tags.title, "One");
  await r.finish();
  assertTimes(r.events, [["track", 0], ["tags", 0], ["tags", 100], ["tags", 400], ["end", 600]]);
  assert.deepEqual(r.details("tags").at(-1), { station: "Jazz", title: "Two" });
});

Deno.test("a callback can keep the queue going, and drained waits for what it adds", async () => {
  let left = 2;
  const again = () => left-- > 0 && r.player.enqueue(wav(B));
  await using r = await rig({ onEnd: again });
  r.player.enqueue(wav(B));
  assert.equal((await r.finish()).filter(Boolean).length, 3 * B.length);
});

Deno.test("with no onError, a failure is logged as plain text", async () => {
  const { error } = console;
  const lines = [];
  console.error = (line) => lines.push(line);
  try {
    await using player = await openPlayer({ provider: new VirtualProvider({ clock: "manual" }) });
    player.enqueue("gone\x1b[2J\x9b.wav");
    await player.drained();
  } finally {
    console.error = error;
  }
  assert.match(lines.join(), /^[ -~]*skipped[ -~]*gone[ -~]*$/);
});

function folderWith(files) {
  const dir = tempDir();
  for (const [name, content] of Object.entries({ "a.wav": wav(A), "b.wav": wav(B), ...files })) {
    Deno.writeFileSync(
      `${dir.path}/${name}`,
      typeof content === "string" ? text(content) : content,
    );
  }
  return dir;
}

Deno.test("each entry of a list is a track with its title, and a list that names itself ends", async () => {
  using dir = folderWith({
    "all.m3u": "#EXTM3U\n#EXTINF:1,First\nA.WAV\ngone.wav\nmore.pls\nall.m3u\nftp://host/a\n",
    "more.pls": "[playlist]\nFile1=b.wav\nFile2=a.wav\n",
  });
  await using r = await rig();
  r.player.enqueue(`${dir.path}/all.m3u`);
  await r.pass(800);
  assert.deepEqual([r.player.track.source, r.player.track.duration], [`${dir.path}/b.wav`, 300]);
  assertSame(await r.finish(), joined(A, B, A));
  assert.deepEqual(r.details("tags"), [{ title: "First" }]);
  const codes = r.details("error").map(({ code }) => code);
  assert.deepEqual(codes, ["not-found", "limit-exceeded", "unsupported"]);
});

Deno.test("a list's start counts through its entries, and followLists: false refuses it", async () => {
  using dir = folderWith({ "all.m3u": "a.wav\ngone.wav\nb.wav\na.wav\nb.wav\n" });
  await using r = await rig();
  r.player.enqueue(`${dir.path}/all.m3u`, { start: 1250 });
  r.player.enqueue(`${dir.path}/all.m3u`, { followLists: false });
  assertSame(await r.finish(), joined(A.slice(96 * 250), B));
  assert.equal(r.details("track").length, 2);
  assert.deepEqual(r.details("error").map(({ code }) => code), ["not-found", "unsupported"]);
});

Deno.test("a list from a server plays its URLs, names no file, and is given up when it keeps failing", async () => {
  using dir = folderWith({});
  const list = `b.wav\nfile://${dir.path}/a.wav\n${"gone.wav\n".repeat(200)}b.wav\n`;
  await using server = serveFiles({ "all.m3u?key=1": list, "b.wav": wav(B) });
  await using r = await rig();
  r.player.enqueue(`${server.url}/all.m3u?key=1`);
  r.player.enqueue(wav(A));
  assertSame(await r.finish(), joined(B, A));
  const codes = r.details("error").map(({ code }) => code);
  assert.deepEqual([codes.length, codes[0], codes.at(-1)], [100, "unsupported", "limit-exceeded"]);
});

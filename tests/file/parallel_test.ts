import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { openAudio, saveAudio } from "../../src/file/mod.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";

/** Just over two minutes, from which on a file is decoded on two threads. */
const repeated = (clip, type) =>
  f.through("ffmpeg", `-v error -stream_loop -1 -i IN -t 125 -c copy -f ${type} OUT`, clip);

const CLIP = { seconds: 3.1, channels: 1 };
const celt = await repeated(await f.ffmpeg("-b:a 64k -f opus OUT", CLIP), "opus");

/** Saves the file, which reads it in bulk, and counts the runs that a Worker was given. */
async function saved(bytes, { start = 0, onProgress, ...options } = {}) {
  const { postMessage } = Worker.prototype;
  let lent = 0;
  Worker.prototype.postMessage = function (message, transfer) {
    if (message) lent++;
    postMessage.call(this, message, transfer);
  };
  const chunks = [];
  // The Worker may be slow to start, and the test is about what it decodes.
  const write = (chunk) => {
    chunks.push(chunk);
    if (lent === 0 && chunks.length < 20) return new Promise((done) => setTimeout(done, 50));
  };
  try {
    const file = await openAudio(bytes, options);
    if (start > 0) await file.seek(start);
    const settings = { format: file.format, type: "raw", onProgress };
    await saveAudio(new WritableStream({ write }), file.readable, settings);
    return { pcm: concat(chunks), warnings: file.warnings.map(String), lent };
  } finally {
    Worker.prototype.postMessage = postMessage;
  }
}

async function plainly(bytes, start = 0) {
  const file = await openAudio(bytes);
  if (start > 0) await file.seek(start);
  return { pcm: concat(await Array.fromAsync(file.readable)), warnings: file.warnings.map(String) };
}

const FILES = {
  "Opus": () => celt,
  "MP3": async () => repeated(await f.ffmpeg("-b:a 64k -f mp3 OUT", CLIP), "mp3"),
  "Vorbis": async () => repeated(await f.ffmpeg("-c:a libvorbis -f ogg OUT", CLIP), "ogg"),
  "FLAC": () => f.ffmpeg("-compression_level 0 -f flac OUT", { ...CLIP, seconds: 125 }),
};

for (const [codec, make] of Object.entries(FILES)) {
  Deno.test(`long ${codec} on two threads is within one step of an unbroken read`, async () => {
    const bytes = await make();
    const { pcm, lent } = await saved(bytes, { start: 1234 });
    f.assertClose(pcm, (await plainly(bytes, 1234)).pcm, codec === "FLAC" ? 0 : 1);
    assert(lent > 0 || navigator.hardwareConcurrency === 1, "no run went to the Worker");
    assert.equal(openHandles(), 0);
  });
}

Deno.test("SILK, which no pre-roll brings into step, is not cut, and nor is a chain mixed up", async () => {
  const clip = await f.ffmpeg("-b:a 10k -application voip -f opus OUT", CLIP);
  const silk = await repeated(clip, "opus");
  const chain = concat([silk, await f.opusenc([], { seconds: 1 })]);
  f.assertSame((await saved(chain)).pcm, (await plainly(chain)).pcm);
});

Deno.test("each damaged packet is told once, also where two runs meet", async () => {
  // The first run ends at 21.8 s, and the second repeats its last 0.6 s.
  const pages = f.oggPages(celt).map((page, index) => {
    if (index < 22 || index > 25) return page;
    for (let at = 27 + page[26], lace = 0; lace < page[26]; at += page[27 + lace++]) {
      if (page[27 + lace - 1] !== 255 && lace % 10 === 5) page.set([0xfb, 0x41, 0xff, 0xff], at);
    }
    return f.reseal(page);
  });
  const bytes = concat(pages);
  const [ours, plain] = [await saved(bytes), await plainly(bytes)];
  assert(plain.warnings.length >= 10);
  assert.deepEqual(ours.warnings, plain.warnings);
  assert.equal(ours.pcm.length, plain.pcm.length);
  await assert.rejects(saved(bytes, { strict: true }), { code: "corrupt" });
  assert.equal(openHandles(), 0);
});

Deno.test("an abort in the middle frees both threads", async () => {
  const stop = new AbortController();
  const onProgress = (position) => position > 30_000 && stop.abort("enough");
  await assert.rejects(saved(celt, { signal: stop.signal, onProgress }), (why) => why === "enough");
  assert.equal(openHandles(), 0);
});

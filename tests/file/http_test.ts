import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import { concat, readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { serveRaw, virtualTimers } from "./servers.ts";

const OGG = await f.longOgg(60, 192);
const { pcm: PCM } = await f.load(OGG, { strict: true });

Deno.test("redirects are followed, and range requests give the length and exact seeks", async () => {
  const log = [];
  await using server = f.serve((request) =>
    request.url.endsWith("/old")
      ? Response.redirect(`${server.url}/new`)
      : f.serveRanges(request, OGG, log)
  );
  const { file, pcm } = await f.load(`${server.url}/old`, { strict: true });
  f.assertSame(pcm, PCM);
  assert.deepEqual([file.seekable, file.frames, log.length], [true, PCM.length / 4, 2]);
  await f.assertSeeks(`${server.url}/old`, PCM, [2_000_001, 500_000, 0]);

  await using again = await openAudio(new URL(server.url));
  await again.seek(20_000);
  f.assertClose(await readAll(again.readable), PCM.subarray(20 * 192_000));
});

Deno.test("a server with no ranges, or one that caps them, is read all the same", async () => {
  await using plain = f.serve(() => new Response(OGG));
  const { file, pcm } = await f.load(plain.url);
  assert.deepEqual([file.seekable, file.frames], [false, null]);
  f.assertSame(pcm, PCM);
  await using capped = f.serve((request) => {
    const start = +/\d+/.exec(request.headers.get("range"));
    return f.serveRanges(
      new Request(request.url, { headers: { range: `bytes=${start}-${start + 99_999}` } }),
      OGG,
    );
  });
  f.assertSame((await f.load(capped.url, { strict: true })).pcm, PCM);
});

Deno.test("a bad status and a refused connection are named, without the URL's secrets", async () => {
  using _clock = virtualTimers();
  let url;
  {
    await using server = f.serve((request) =>
      new Response("<html>", { status: +/\/(\d+)\?/.exec(request.url)[1] })
    );
    url = server.url;
    await assert.rejects(openAudio(`${url}/404?`), { code: "not-found", message: /404/ });
    await assert.rejects(openAudio(await fetch(`${url}/503?`)), {
      code: "network",
      message: /503/,
    });
    await assert.rejects(
      openAudio(`${url}/403?token=secret`),
      ({ message }) => /403/.test(message) && !/secret/.test(message),
    );
    await assert.rejects(openAudio(`${url}/416?`), { message: /empty/ });
  }
  await assert.rejects(openAudio(url), { code: "network", message: /refused/i });
});

Deno.test("a connection that keeps breaking gives the audio so far, then a network error", async () => {
  using clock = virtualTimers();
  const head = `HTTP/1.1 200 OK\r\ncontent-length: ${OGG.length}`;
  await using server = serveRaw(() => ({ head, body: OGG.subarray(0, 200_000) }));
  const chunks = [];
  await assert.rejects(async () => {
    for await (const chunk of (await openAudio(server.url)).readable) chunks.push(chunk);
  }, { code: "network", message: /broke at byte/ });
  const pcm = concat(chunks);
  assert.ok(pcm.length > 192_000);
  f.assertSame(pcm, PCM.subarray(0, pcm.length));
  assert.deepEqual(clock.delays.slice(-7), [100, 200, 400, 800, 1600, 3200, 6400]);
});

Deno.test("a file that changes on the server is not spliced with the old one", async () => {
  let bytes = OGG;
  await using server = f.serve((request) => f.serveRanges(request, bytes));
  await using file = await openAudio(server.url);
  bytes = concat([OGG, OGG]);
  await assert.rejects(file.seek(30_000), { code: "network", message: /changed/ });
});

Deno.test("an abort ends a request that gets no answer", async () => {
  const answer = Promise.withResolvers();
  const abort = new AbortController();
  await using server = f.serve(() => (abort.abort("gone"), answer.promise));
  await assert.rejects(
    openAudio(server.url, { signal: abort.signal }),
    (reason) => reason === "gone",
  );
  answer.resolve(new Response());
});

Deno.test("Ogg files joined with one serial number are measured and sought one by one", async () => {
  const joined = concat([OGG, OGG]);
  await using server = f.serve((request) => f.serveRanges(request, joined));
  const { file, pcm } = await f.load(server.url, { strict: true });
  assert.equal(file.frames, PCM.length / 2);
  await f.assertSeeks(server.url, pcm, [5_000_001, 2_000_000]);
});

Deno.test("a file that the server stores compressed is read", async () => {
  const gzip = await readAll(f.streamOf(OGG).pipeThrough(new CompressionStream("gzip")));
  await using server = f.serve(() =>
    new Response(gzip, { headers: { "content-encoding": "gzip" } })
  );
  f.assertSame((await f.load(server.url, { strict: true })).pcm, PCM);
});

Deno.test("an answer that is not HTTP is a network error that keeps the URL's secrets", async () => {
  await using server = serveRaw(() => ({ head: "HELLO" }));
  await assert.rejects(
    openAudio(`${server.url}?token=secret`),
    ({ code, message }) => code === "network" && !/secret/.test(message),
  );
});

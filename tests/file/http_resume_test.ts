/** Servers that keep to RFC 9110 in each of the ways that it allows, and connections that fail. */
import assert from "node:assert/strict";
import { openAudio } from "../../src/file/mod.ts";
import * as f from "./fixtures.ts";
import { partial, serveRaw, virtualTimers } from "./servers.ts";

const BYTES = f.noise(400_000);
const RAW = { raw: { sampleRate: 1000, channels: 1, sampleFormat: "u8" }, strict: true };
const CUT = 100_000;

const whole = (more = "") => ({
  head: `HTTP/1.1 200 OK\r\ncontent-length: ${BYTES.length}${more}`,
  body: BYTES,
});
const cutFirst = (answer) => (request) => {
  const { head, body } = answer(request);
  return { head, body: request.count === 0 ? body.subarray(0, CUT) : body };
};
const capped = (total) => ({ start }) => partial(BYTES, { start, end: start + 70_000 }, { total });
const withFields = (fields) =>
  cutFirst((request) => partial(BYTES, request, { more: `\r\n${fields(request.count)}` }));
const rewritten = (pattern, to) =>
  cutFirst((request) => {
    const { head, body } = partial(BYTES, request);
    return { head: head.replace(pattern, to), body };
  });
const DATES = ["Mon, 01 Jan 2024 00:00:00 GMT", "Tue, 02 Jan 2024 00:00:00 GMT"];

/** Each with whether it can seek. */
const SERVERS = {
  "drops the connection": [true, cutFirst((request) => partial(BYTES, request))],
  "writes its unit in capitals": [true, rewritten("bytes", "BYTES")],
  "ends a body by closing": [true, rewritten(/\r\ncontent-length.*/, "")],
  "sends short ranges": [true, capped(BYTES.length)],
  "sends short ranges with no total": [false, capped("*")],
  "states the total only later": [false, (r) => capped(r.count < 2 ? "*" : BYTES.length)(r)],
  "rounds a range down": [
    true,
    cutFirst(({ start, end }) => partial(BYTES, { start: start - start % 65536, end })),
  ],
  "answers the whole range with 200": [
    true,
    cutFirst((r) => r.start === 0 ? whole("\r\naccept-ranges: bytes") : partial(BYTES, r)),
  ],
  "stops honouring ranges": [true, cutFirst((r) => r.count === 0 ? partial(BYTES, r) : whole())],
  "has no ranges": [false, cutFirst(() => whole())],
  "refuses ranges": [
    false,
    ({ headers }) => headers.has("range") ? { head: "HTTP/1.1 416 No" } : whole(),
  ],
  "has a weak ETag": [true, withFields(() => 'etag: W/"a"')],
  "gives the time as Last-Modified": [
    true,
    withFields((count) => `date: ${DATES[count % 2]}\r\nlast-modified: ${DATES[count % 2]}`),
  ],
  "is down for a while": [
    true,
    cutFirst((r) => [, {}, { head: "HTTP/1.1 502 Bad Gateway" }][r.count] ?? partial(BYTES, r)),
  ],
};

for (const [name, [seekable, answer]] of Object.entries(SERVERS)) {
  Deno.test(`a server that ${name} is read to the byte`, async () => {
    using _clock = virtualTimers();
    await using server = serveRaw(answer);
    const { file, pcm } = await f.load(server.url, RAW);
    f.assertSame(pcm, BYTES);
    assert.equal(file.seekable, seekable);
    await using again = await openAudio(server.url, RAW);
    await again.seek(200_001);
    f.assertSame(await f.readSome(again, Infinity), BYTES.subarray(200_001));
  });
}

Deno.test("another version of the file, or another range, is never spliced in", async () => {
  using _clock = virtualTimers();
  const cases = [
    [/changed/, withFields((count) => `etag: "${count}"`)],
    [/changed/, withFields((count) => `etag: W/"${count}"`)],
    [/changed/, withFields((count) => `last-modified: ${DATES[count]}`)],
    [/changed/, cutFirst((r) => r.count ? whole('\r\netag: "b"') : whole('\r\netag: "a"'))],
    [/changed/, cutFirst((r) => partial(r.count ? BYTES.subarray(0, 10) : BYTES, r))],
    [/another range/, cutFirst((r) => partial(BYTES, { start: r.count && r.start + 1 }))],
    [/another range/, () => partial(BYTES, { start: 1 })],
  ];
  for (const [message, answer] of cases) {
    await using server = serveRaw(answer);
    await assert.rejects(f.load(server.url, RAW), { code: "network", message });
  }
});

Deno.test("a resumed request starts from the caller's URL, since a redirect expires", async () => {
  using _clock = virtualTimers();
  await using server = serveRaw((request) => {
    const { path, count } = request;
    if (path === "/") return { head: `HTTP/1.1 302 Found\r\nlocation: /${count + 1}` };
    if (path !== `/${count}`) return { head: "HTTP/1.1 403 Forbidden" };
    const { head, body } = partial(BYTES, request);
    return { head, body: body.subarray(0, CUT) };
  });
  f.assertSame((await f.load(server.url, RAW)).pcm, BYTES);
});

Deno.test("a busy server is asked again when it says, and a refusal is final", async () => {
  const busy = (after) => ({ head: `HTTP/1.1 429 Busy\r\n${after}` });
  const cases = [
    [[busy("retry-after: 2"), whole()], [2000], true],
    [
      [
        busy("date: Mon, 01 Jan 2024 00:00:00 GMT\r\nretry-after: Mon, 01 Jan 2024 00:00:03 GMT"),
        whole(),
      ],
      [3000],
      true,
    ],
    [[busy("retry-after: 3600")], [], false],
    [Array(4).fill({ head: "HTTP/1.1 503 Down" }), [100, 200, 400], false],
    [[{ head: "HTTP/1.1 403 Forbidden" }], [], false],
  ];
  for (const [answers, delays, works] of cases) {
    using clock = virtualTimers();
    await using server = serveRaw(({ count }) => answers[count]);
    const outcome = await f.load(server.url, RAW).then(() => "read", ({ code }) => code);
    assert.deepEqual([outcome, clock.delays], [works ? "read" : "network", delays]);
    assert.equal(server.requests.length, answers.length);
  }
});

Deno.test("a connection that is silent for ten seconds is closed and made anew", async () => {
  using clock = virtualTimers();
  await using server = serveRaw((request) => ({
    ...cutFirst((request) => partial(BYTES, request))(request),
    hold: request.count === 0,
  }));
  await using file = await openAudio(server.url, RAW);
  await f.readSome(file, CUT);
  const rest = f.readSome(file, Infinity);
  assert.equal(await clock.expire(), 10_000);
  f.assertSame(await rest, BYTES.subarray(CUT));
  await server.idle();
});

Deno.test("silence that lasts is an error after about thirty seconds", async () => {
  const start = BYTES.subarray(0, CUT);
  const cases = [
    [partial(BYTES, { start: 0 }).head, [10_000, 10_000, 10_000]],
    // With no length and no ranges, a second request might bring other sound.
    ["HTTP/1.1 200 OK", [30_000]],
  ];
  for (const [head, silences] of cases) {
    using clock = virtualTimers();
    await using server = serveRaw(({ count }) => ({
      ...!count && { head, body: start },
      hold: true,
    }));
    await using file = await openAudio(server.url, RAW);
    await f.readSome(file, CUT);
    const failure = assert.rejects(f.readSome(file, 1), {
      code: "network",
      message: /nothing for/,
    });
    for (const [i, silence] of silences.entries()) {
      assert.equal(await clock.expire(() => server.requests.length > i), silence);
    }
    await failure;
    await server.idle();
    assert.equal(server.requests.length, silences.length);
  }
});

Deno.test("an abort ends the wait between two tries", async () => {
  const abort = new AbortController();
  await using server = serveRaw(() => {
    setTimeout(() => abort.abort("gone"), 20);
    return { head: "HTTP/1.1 503 Down\r\nretry-after: 25" };
  });
  await assert.rejects(openAudio(server.url, { signal: abort.signal }), (why) => why === "gone");
  assert.equal(server.requests.length, 1);
});

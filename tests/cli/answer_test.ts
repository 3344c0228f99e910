import assert from "node:assert/strict";
import { answerRequest } from "../../src/webrtc/mod.ts";
import { tempDir } from "../support/process.ts";
import { shorts, until } from "../support/signals.ts";
import { dial, MONO, OFFER, serve, startProgram, tone, toneLength } from "../webrtc/support.ts";
import { attempt, audiopipe, ffmpeg, MAIN, toneFile } from "./support.ts";

Deno.test("answer takes a call at its URL alone, and Ctrl+C hangs up", async () => {
  await using command = await startProgram([...MAIN, "answer", "--json", "--provider", "virtual"]);
  const { url } = JSON.parse(command.firstLine);
  assert.match(url, /^http:\/\/127\.0\.0\.1:\d+\/[\da-f]{32}$/);
  const ask = async (url, body) => {
    const response = await fetch(url, body && { method: "POST", body });
    return [response.status, await response.text()];
  };
  const guess = url.slice(0, -1) + (url.endsWith("0") ? "1" : "0");
  for (const wrong of [new URL("/", url), guess, url.slice(0, -1), `${url}0`]) {
    assert.deepEqual([(await ask(wrong))[0], (await ask(wrong, OFFER))[0]], [404, 404]);
  }
  assert.match((await ask(url))[1], /<button/);
  assert.equal((await ask(url, "hello"))[0], 400);
  assert.equal((await ask(url, "x".repeat(1 << 20)))[0], 413);

  await using caller = await dial(async (offer) => (await ask(url, offer))[1]);
  await until(() => caller.stats.received > 5);
  assert.equal((await command.interrupt()).code, 130);
  await caller.finished;
  assert.equal(command.stdout, `${command.firstLine}\n`);
});

Deno.test("answer fails before it prints a URL if it could take no call", async () => {
  const { code, stderr, text } = await attempt([
    "answer",
    "--provider",
    "virtual",
    "--device",
    "x1",
  ]);
  assert.deepEqual([code, text], [1, ""]);
  assert.match(stderr, /no output matches "x1"/);
});

Deno.test("send and receive take http URLs, with the token from a file", async () => {
  using dir = tempDir();
  const [token, out] = [`${dir.path}/token`, `${dir.path}/out.wav`];
  await Deno.writeTextFile(token, "secret\n");
  let heard;
  await using server = serve(async (request) => {
    assert.equal(request.headers.get("authorization"), "Bearer secret");
    const { response, session } = await answerRequest(request, { format: MONO });
    if (!request.url.endsWith("whip")) session?.output.play(tone(1000, 5000)).catch(() => {});
    else heard ??= session && new Response(session.input.readable).bytes();
    return response;
  });
  const file = await toneFile(`${dir.path}/in.wav`, [500], 0.3);
  await Promise.all([
    audiopipe(["send", file, `${server.url}/whip`, "--token-file", token]),
    audiopipe([
      "receive",
      `${server.url}/whep`,
      "--token-file",
      token,
      "--out",
      out,
      "--duration",
      "0.3",
    ]),
  ]);
  assert(toneLength(shorts(await heard), 500) >= 200);
  assert(
    toneLength(shorts(await ffmpeg(["-i", out, "-ac", "1", "-f", "s16le", "-"])), 1000) >= 280,
  );
});

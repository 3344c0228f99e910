/** Sets `portable/checks.js` up for another runtime, and judges its report. */
import assert from "node:assert/strict";
import { cpSync } from "node:fs";
import * as audio from "../../mod.ts";
import { ffmpeg, toneFile } from "../cli/support.ts";
import { succeed, tempDir } from "../support/process.ts";
import { levelAt, shorts } from "../support/signals.ts";
import { packTarball } from "./fixtures.ts";

/** Every tone here is 1 kHz, and all but the jitter buffer's last 0.6 s. */
const FRAMES = 28800;

/** A project in which npm has installed the packed tarball, with the checks and their inputs. */
export async function portableProject() {
  const dir = tempDir();
  const { path } = dir;
  cpSync(new URL("portable", import.meta.url), path, { recursive: true });
  await Deno.writeTextFile(`${path}/package.json`, JSON.stringify({ type: "module" }));
  const tarball = await packTarball(path);
  await succeed("npm", ["install", "--no-audit", "--no-fund", tarball], { cwd: path });

  await toneFile(`${path}/tone.wav`, [1000, 1000], 0.6, 44100);
  await ffmpeg(["-f", "lavfi", "-i", "color=red:s=16x16", "-frames:v", "1", `${path}/cover.png`]);
  await ffmpeg([
    ...["-i", `${path}/tone.wav`, "-i", `${path}/cover.png`],
    ...["mp3", "opus", "webm", "flac", "ogg"].flatMap((
      type,
    ) => ["-map", "0", `${path}/tone.${type}`]),
    ...["-map", "0", "-map", "1", "-c:v", "copy", "-metadata", "title=Tøne", `${path}/cover.mp3`],
  ]);
  return dir;
}

/** Requires the tone in at least `blocks` blocks of 10 ms. */
function assertTone(samples, blocks, what = "the output") {
  let found = 0;
  for (let at = 0; at + 480 <= samples.length; at += 480) {
    if (levelAt(Int16Array.from(samples.slice(at, at + 480)), 1000, 48000) > 6000) found++;
  }
  assert(found >= blocks, `${what} has the tone in ${found} blocks`);
}

/** By the name of a check: the promise that it holds, and the judge of its result. */
const VERDICTS = {
  opus: ["Opus makes a round trip, and ffmpeg reads its Ogg", async (result, path) => {
    assert.equal(result.backend, "embedded");
    assertTone(result.samples, 58);
    await Deno.writeFile(`${path}/made.opus`, Uint8Array.from(result.ogg));
    const decoded = shorts(await ffmpeg(["-i", `${path}/made.opus`, "-f", "s16le", "-"]));
    assert.equal(decoded.length, FRAMES);
    assertTone(decoded, 59);
  }],

  jitter: ["the jitter buffer plays through a loss and a duplicate", ({ stats, samples }) => {
    assert.deepEqual([stats.lost, stats.duplicate], [1, 1]);
    assertTone(samples, 85);
  }],

  rtpMixer: ["RTP datagrams become sound", (samples) => assertTone(samples, 50)],

  files: ["files are read from a stream, a Blob, a Response, bytes and a URL", (decoded) => {
    assert.equal(Object.keys(decoded).length, 7);
    for (const [name, samples] of Object.entries(decoded)) {
      assert.equal(samples.length, FRAMES, name);
      assertTone(samples, 59, name);
    }
  }],

  tags: ["a title and a cover go from one file to another", async (wav, path) => {
    await Deno.writeFile(`${path}/made.wav`, Uint8Array.from(wav));
    const read = (...args) => ffmpeg(["-i", `${path}/made.wav`, ...args, "-"]);
    assert.match(new TextDecoder().decode(await read("-f", "ffmetadata")), /^title=Tøne$/m);
    const cover = await read("-map", "0:v", "-c", "copy", "-f", "image2pipe");
    assert.deepEqual(cover, await Deno.readFile(`${path}/cover.png`));
  }],

  largeChunk: ["two seconds are resampled in one chunk", (bytes) => {
    assert.equal(bytes, 2 * 96000 * 2);
  }],

  voice: ["an echo and a hiss are taken out", ({ before, echoCancellation, noiseSuppression }) => {
    assert(echoCancellation < before / 10 && noiseSuppression < before / 10);
  }],

  messages: ["a message crosses a pipe, and errors keep their type", (result) => {
    assert.deepEqual(result.received, { note: "♪" });
    assert.equal(result.ownError, "untyped RangeError: mine");
    assert.match(result.noSource, /^AudioError \[invalid-option\]/);
  }],

  wholeBeforeError: ["every stream gives all that is whole before an error", (results) => {
    const classes = Object.keys(audio).filter((name) => name.endsWith("Stream"));
    assert.deepEqual(Object.keys(results).sort(), classes.sort());
    for (const [name, { whole, ...rest }] of Object.entries(results)) {
      assert(whole > 0, name);
      const expected = { beforeError: whole, error: "untyped Error: cut off", real: true };
      assert.deepEqual(rest, expected, name);
    }
  }],

  streamEnds: ["a stream holds a write back, can be aborted, and is not moved", (result) => {
    assert.deepEqual(result.samples, [1, 2]);
    assert.match(result.truncated, /^AudioError \[truncated\]/);
    assert.deepEqual([result.heldBack, result.onAbort], ["waits", "settled"]);
    assert.match(result.transfer, /DataCloneError/);
  }],

  refusals: ["devices, files and sockets say that they need Deno", ({ errors, providers }) => {
    for (const [name, error] of Object.entries(errors)) {
      assert.match(`${error}`, /^AudioError \[unsupported\]: .+ needs Deno\./, `${name}: ${error}`);
    }
    assert(providers.length > 0);
    for (const { problem } of providers) assert.match(problem, /needs Deno/);
  }],
};

/** Judges each check in a step of its own. */
export async function judgeReport(t, report, path) {
  for (const [name, [promise, judge]] of Object.entries(VERDICTS)) {
    await t.step(promise, async () => {
      assert.ifError(report[name].error);
      await judge(report[name].result, path);
    });
  }
}

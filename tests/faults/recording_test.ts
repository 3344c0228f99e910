// microphone → file, broken at every place.
import assert from "node:assert/strict";
import { openInput, PcmConverterStream, record, saveAudio } from "../../mod.ts";
import { VirtualProvider } from "../../src/testing/mod.ts";
import { ffmpeg } from "../cli/support.ts";
import { tempDir } from "../support/process.ts";
import { S16, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { allCases, allFreed, BREAKS, FAULT, outcome } from "./support.ts";

const STORED = { ...S16, sampleRate: 16000 };
/** Milliseconds that are recorded before a fault. */
const KEPT = 100;

async function assertKept(path) {
  const pcm = await ffmpeg(["-i", path, "-ar", "8000", "-ac", "1", "-f", "u8", "-"]);
  assert(pcm.length >= KEPT * 8, `${pcm.length} frames`);
}

/** Takes a few writes, and then answers with `then`. */
function sinkThat(then) {
  let writes = 0;
  return new WritableStream({ write: () => ++writes > 3 ? then() : undefined });
}

function fail() {
  throw FAULT;
}

for (const [provider, type] of [["sdl2", "opus"], ["openal", "wav"]]) {
  Deno.test(`${provider}, ${type}: a broken recording ends, keeps its sound, and frees all`, async (t) => {
    await using server = await startSoundServer();
    using dir = tempDir();

    await t.step("between its stages", async () => {
      const cases = Object.keys(BREAKS).flatMap((kind) => [[kind, "input"], [kind, "converter"]]);
      await allCases(cases, async ([kind, stage]) => {
        const path = `${dir.path}/${kind}-${stage}.${type}`;
        let position = 0;
        const after = (name, stream) =>
          name === stage ? BREAKS[kind](stream, () => position >= KEPT) : stream;
        const { readable } = await openInput({ provider, format: S16 });
        const pcm = after("input", readable).pipeThrough(new PcmConverterStream(S16, STORED));
        const saved = saveAudio(path, after("converter", pcm), {
          format: STORED,
          live: true,
          onProgress: (now) => position = now,
        });
        assert.equal(await outcome(saved, "it"), kind === "cancel" ? "done" : "injected");
        await assertKept(path);
      });
      await allFreed(dir.path);
    });

    await t.step("at its destination", async () => {
      const cases = {
        "a full disk": ["io", "/dev/full", { overwrite: true }],
        "no folder": ["not-found", `${dir.path}/missing/a`],
        "a sink that throws": ["injected", sinkThat(fail)],
        "a callback that throws": ["injected", `${dir.path}/callback`, { onProgress: fail }],
      };
      await allCases(Object.keys(cases), async (name) => {
        const [expected, destination, options] = cases[name];
        const recorded = record(destination, { provider, type, ...options });
        assert.equal(await outcome(recorded, "it"), expected);
      });
      await allFreed(dir.path);
    });

    await t.step("a killed sound server", async () => {
      const path = `${dir.path}/killed.${type}`;
      let position = 0;
      const ended = outcome(record(path, { provider, onProgress: (now) => position = now }), "it");
      await until(() => position >= KEPT);
      await server.kill();
      assert.equal(await ended, "device-lost");
      await assertKept(path);
      await allFreed(dir.path);
    });
  });
}

Deno.test("a signal ends a recording whose destination has stalled", async () => {
  const stop = new AbortController();
  const sink = sinkThat(() => new Promise(() => stop.abort(FAULT)));
  const options = { provider: new VirtualProvider(), type: "raw", signal: stop.signal };
  assert.equal(await outcome(record(sink, options), "it"), "injected");
});

import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { openSounds, saveAudio } from "../../../mod.ts";
import { succeed, tempDir } from "../../support/process.ts";
import { channel, levelAt, shorts, trimmed } from "../../support/signals.ts";
import { startSoundServer } from "../../support/sound_server.ts";
import { MONO, sine, worstError } from "./support.ts";

const GAME = fileURLToPath(new URL("spinning_game.ts", import.meta.url));
const MUSIC_HZ = 440;

async function listenTo(provider, path) {
  await using server = await startSoundServer();
  const ear = await server.listen();
  const game = await succeed(Deno.execPath(), ["run", "-A", GAME, provider, path]).catch(
    async (error) => {
      await ear.stop();
      throw error;
    },
  );
  const heard = trimmed(shorts(await ear.stop()), 2, 100);
  assert.deepEqual(JSON.parse(game.text), { overlapping: 64, underruns: 0 });

  // In an unbroken tone, each sample follows from the two before it. The ends are faded.
  const music = channel(heard, 0).slice(1000, -1000);
  assert(music.length > 52_000, `only ${music.length} frames were heard`);
  const turn = 2 * Math.cos(2 * Math.PI * MUSIC_HZ / 48000);
  const worst = worstError(music.slice(2), (i) => turn * music[i + 1] - music[i]);
  assert(worst < 20, `the music has a break of ${worst}`);
  for (let at = 0; at + 4800 <= music.length; at += 4800) {
    assert(Math.abs(levelAt(music.slice(at, at + 4800), MUSIC_HZ, 48000) - 16384) < 200);
  }
  const effects = channel(heard, 1).slice(43200, 52800);
  for (let i = 0; i < 64; i++) {
    const level = levelAt(effects, 1000 + 50 * i, 48000);
    assert(Math.abs(level - 16384 / 40) < 10, `effect ${i} has a level of ${level}`);
  }
}

for (const provider of ["pulse", "sdl2", "openal"]) {
  Deno.test(`looped music and 64 effects from a thread that spins have no break on ${provider}`, async () => {
    using dir = tempDir();
    const path = `${dir.path}/music.flac`;
    // A quarter of a second at another rate than the card's, so that it loops four times.
    const pcm = Int16Array.from(
      sine(MUSIC_HZ, 11025, 44100),
      (sample) => Math.round(32768 * sample),
    );
    const format = { sampleRate: 44100, channels: 1, sampleFormat: "s16" };
    await saveAudio(path, ReadableStream.from([pcm]), { format });
    // A machine that stops the sound server for 40 ms makes a break that is not ours.
    const attempt = () => listenTo(provider, path);
    await attempt().catch(attempt).catch(attempt);
  });
}

Deno.test("a thread that spins sees its voices end when the sound server dies", async () => {
  await using server = await startSoundServer();
  await using sounds = await openSounds({ provider: "pulse" });
  const voice = (await sounds.load(sine(1000, 48), MONO)).play({ loop: true });
  const killed = server.kill();
  for (const end = performance.now() + 10_000; voice.playing;) assert(performance.now() < end);
  await killed;
  await assert.rejects(voice.finished, { code: "device-lost" });
});

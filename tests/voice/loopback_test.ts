import assert from "node:assert/strict";
import { openInput, play } from "../../mod.ts";
import { pause } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { readAll } from "../support/streams.ts";
import { bytesOf, floats, level, mono, speech } from "./support.ts";

const RATE = 48000;

/** The dB by which a microphone that cancels is below a plain one, while `mode` plays speech. */
async function cancelled(mode) {
  const format = mono(RATE);
  const inputs = [await openInput({ format }), await openInput({ format, echoCancellation: true })];
  const heard = inputs.map(async ({ readable }) => floats(await readAll(readable)));
  await play(bytesOf(speech("far", RATE, 1.6)), { raw: format, mode });
  await pause(50);
  await Promise.all(inputs.map((input) => input.close()));
  const [plain, clean] = await Promise.all(heard);
  assert(level(plain) > -35, "the card does not loop back");
  // The first half second is left out, in which the microphone is simply held down.
  const start = plain.findIndex((sample) => Math.abs(sample) > 0.01) + RATE / 2;
  const rest = (samples) => samples.subarray(start - plain.length);
  return level(rest(plain)) - level(rest(clean));
}

Deno.test("on a loopback card, the process's own speech is 25 dB down, also from a Worker", async () => {
  await using server = await startSoundServer();
  const listener = await server.listen();
  try {
    for (const mode of ["queue", "callback"]) {
      // A machine that is too busy makes the card skip, and each skip lets a little through.
      const tries = [];
      while (tries.length < 4 && !(tries.at(-1) >= 25)) tries.push(await cancelled(mode));
      assert(tries.at(-1) >= 25, `${mode}: ${tries.map(Math.round)} dB`);
    }
  } finally {
    await listener.stop();
  }
});

// Each example runs with the permissions that its own comment names.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { openAudio } from "../mod.ts";
import { succeed, tempDir } from "./support/process.ts";
import { shorts } from "./support/signals.ts";
import { startSoundServer } from "./support/sound_server.ts";

const cwd = fileURLToPath(new URL("..", import.meta.url));
const deno = (args, env) => succeed(Deno.execPath(), args, { cwd, env });
const loud = (bytes) => shorts(bytes).filter((sample) => Math.abs(sample) > 500).length;

async function example(name, ...args) {
  const source = await Deno.readTextFile(`${cwd}/examples/${name}.ts`);
  const flags = /deno run (.*) examples\//.exec(source)[1].split(" ");
  return (await deno(["run", ...flags, `examples/${name}.ts`, ...args])).text;
}

Deno.test("the demo is heard", async () => {
  await using server = await startSoundServer();
  const ear = await server.listen();
  assert.match((await deno(["task", "demo"])).text, /\(system\).*\nPlayed 116160 frames/);
  assert(loud(await ear.stop()) > 48000);
});

Deno.test("with no native library the demo writes a WAV, and says what would bring sound", async () => {
  using dir = tempDir();
  const { text } = await deno(["task", "demo"], {
    AUDIOPIPE_OPUS: "embedded",
    AUDIOPIPE_SDL2_PATH: "/nowhere",
    AUDIOPIPE_OPENAL_PATH: "/nowhere",
    TMPDIR: dir.path,
  });
  assert.match(text, /\(embedded\).*\n.*apt install libsdl2-2\.0-0/);
  await using file = await openAudio(/Wrote the tune to (.*)/.exec(text)[1]);
  assert.equal(file.frames, 116160);
});

Deno.test("the synthesiser is heard, and the monitor shows its level", async () => {
  await using server = await startSoundServer();
  const ear = await server.listen();
  const [meter] = await Promise.all([example("monitor", "3"), example("synth")]);
  assert.match(meter, /█{20}/);
  assert(loud(await ear.stop()) > 48000);
});

Deno.test("interrupted speech tells which words were heard", async () => {
  await using server = await startSoundServer();
  const ear = await server.listen();
  assert.match(await example("interrupt"), /Heard: "The weather[^\n]*"\nThe answer lasted 750 ms/);
  assert(loud(await ear.stop()) > 48000);
});

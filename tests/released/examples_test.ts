// The examples of release 35ba857, which must never be edited, run against today's code with the
// permissions that they had then.
import assert from "node:assert/strict";
import { succeed } from "../support/process.ts";
import { shorts } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";

async function example(name, permissions, ...args) {
  const flags = permissions.split(" ").map((permission) => `--allow-${permission}`);
  const path = `${import.meta.dirname}/examples/${name}.ts`;
  return (await succeed(Deno.execPath(), ["run", "--no-prompt", ...flags, path, ...args])).text;
}

async function heard(work) {
  await using server = await startSoundServer();
  const ear = await server.listen();
  const result = await work();
  const loud = shorts(await ear.stop()).filter((sample) => Math.abs(sample) > 500);
  assert(loud.length > 48000, `${loud.length} loud samples`);
  return result;
}

Deno.test("released: the demo is heard whole", async () => {
  assert.match(await heard(() => example("demo", "all")), /Played 116160 frames/);
});

Deno.test("released: the synthesiser is heard, and the monitor shows its level", async () => {
  const both = () => Promise.all([example("monitor", "ffi", "3"), example("synth", "ffi read")]);
  assert.match((await heard(both))[0], /█{20}/);
});

Deno.test("released: speech is interrupted, and control messages keep their place", async () => {
  const [speech, messages] = await heard(() =>
    Promise.all([
      example("interrupt", "ffi"),
      example("control_messages", "net=127.0.0.1 ffi env read"),
    ])
  );
  assert.match(speech, /Heard: "The weather[^\n]*"\nDropped [1-9]/);
  assert.match(
    messages,
    /^after 40 packets: {"type":"volume".*\nafter 81 packets: {"type":"stop"}/,
  );
});

Deno.test("released: a call to itself receives what it sends", async () => {
  await using server = await startSoundServer();
  const ear = await server.listen();
  const lines = (await example("call", "all")).trim().split("\n");
  await ear.stop();
  const [sent, received, lost] = lines.at(-1).match(/\d+/g).map(Number);
  assert(sent > 50 && received > 0.8 * sent && lost === 0, lines.join("\n"));
});

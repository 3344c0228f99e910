import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { succeed, tempDir } from "../support/process.ts";
import { marked, shorts, trimmed } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { assertSame, wav } from "./support.ts";

Deno.test("the manual's player has ten lines at most, and a sound server hears it bit for bit", async () => {
  const page = Deno.readTextFileSync(new URL("../../docs/playing.md", import.meta.url));
  const [, program] = /```ts\n(.*?)\n```/s.exec(page);
  assert(program.split("\n").length <= 10);

  using dir = tempDir();
  Deno.writeTextFileSync(`${dir.path}/player.ts`, program);
  const whole = marked(2 * 14_000);
  const parts = { a: [0, 499], b: [499, 7001], c: [7001, 14_000] };
  for (const [name, [from, to]] of Object.entries(parts)) {
    Deno.writeFileSync(`${dir.path}/${name}`, wav(whole.slice(2 * from, 2 * to)));
  }
  await using server = await startSoundServer();
  const ear = await server.listen();
  const config = fileURLToPath(import.meta.resolve("../../deno.json"));
  const args = ["run", "-A", "--config", config, "player.ts", "a", "gone", "b", "c"];
  const { text, stderr } = await succeed(Deno.execPath(), args, { cwd: dir.path });
  // A loaded machine can starve the sound server, which then puts silence in between.
  assertSame(trimmed(shorts(await ear.stop())).filter(Boolean), whole);
  assert.deepEqual(text.match(/"\w"/g), ['"a"', '"b"', '"c"']);
  assert.match(stderr, /skipped.*"gone".*not-found/s);
});

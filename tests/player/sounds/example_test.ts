import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { succeed, tempDir } from "../../support/process.ts";
import { channel, levelAt, shorts, trimmed } from "../../support/signals.ts";
import { startSoundServer } from "../../support/sound_server.ts";

Deno.test("the example game is heard, in a scripted window and with the flags that it names", async () => {
  const game = fileURLToPath(new URL("../../../examples/game.ts", import.meta.url));
  const source = await Deno.readTextFile(game);
  const flags = /deno run (.*) examples\//.exec(source)[1].split(" ");
  const imports = { [/"(jsr:.*)"/.exec(source)[1]]: import.meta.resolve("./scripted_window.ts") };
  using dir = tempDir();
  await Deno.writeTextFile(`${dir.path}/map.json`, JSON.stringify({ imports }));
  await using server = await startSoundServer();
  const ear = await server.listen();
  const args = ["run", ...flags, "--no-config", `--import-map=${dir.path}/map.json`, game];
  const { text } = await succeed(Deno.execPath(), args);
  assert.equal(text, "Best run: 1\n");

  // The ball comes down on the right, and the hit is a fifth higher and 5 % faster than a bounce.
  const heard = trimmed(shorts(await ear.stop()));
  const [left, right] = [0, 1].map((side) =>
    levelAt(channel(heard, side), 660 * 1.5 * 1.05, 48000)
  );
  assert(right > 100 && left < right, `the hit has levels of ${left} and ${right}`);
});

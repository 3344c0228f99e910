import assert from "node:assert/strict";
import { run, tempDir } from "../support/process.ts";

const FILES = {
  "a_test.js": `
    import { openSounds } from "${import.meta.resolve("../../mod.ts")}";
    Deno.test("plays", async () => {
      await openSounds({ provider: "sdl2" });
      // So the timers that unload sets are due in the runner's last turn.
      const nap = new Int32Array(new SharedArrayBuffer(4));
      addEventListener("unload", () => Atomics.wait(nap, 0, 0, 20));
      await new Promise(() => setTimeout(() => { throw new Error("injected"); }, 20));
    });`,
  "b_test.js": `Deno.test("follows", () => new Promise((resolve) => setTimeout(resolve, 100)));`,
};

Deno.test("an uncaught error while SDL plays on a Worker fails that test file, and crashes nothing", async () => {
  using dir = tempDir();
  for (const name in FILES) Deno.writeTextFileSync(`${dir.path}/${name}`, FILES[name]);
  const options = { cwd: dir.path, env: { SDL_AUDIODRIVER: "dummy" } };
  // The crash is a race.
  for (let i = 0; i < 2; i++) {
    const { code, text } = await run(Deno.execPath(), ["test", "-A", "--no-check"], options);
    assert.equal(code, 1);
    assert.match(text, /follows \.\.\. ok[^]*Error: injected/);
  }
});

// The first example of each of these pages is the whole program. `verify` runs it with the rest.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { run, succeed } from "./support/process.ts";
import { startSoundServer } from "./support/sound_server.ts";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

function firstExample(page) {
  const text = Deno.readTextFileSync(`${ROOT}docs/${page}.md`);
  const [, language, code] = /^```(.*)\n([^]*?)\n```$/m.exec(text);
  // Any other word after the fence, such as "ignore", would keep it from being run.
  assert.equal(language, "ts");
  return code;
}

for (const page of ["agents", "playing", "games"]) {
  Deno.test(`docs/${page}.md starts with a program of at most ten lines`, () => {
    const lines = firstExample(page).split("\n");
    assert(lines.length <= 10, `${lines.length} lines`);
    assert(lines.every(({ length }) => length <= 100));
  });
}

Deno.test("the manual's agent hears a word and says it back", async () => {
  await using server = await startSoundServer();
  const ear = await server.listen();
  const speech = (await succeed("espeak-ng", ["--stdout", "good morning"])).stdout;
  // It tells when it listens, and ends after its first reply in place of after a second.
  const code = firstExample("agents").replace(
    /^setTimeout.*$/m,
    `console.log("listening");
    const { log } = console;
    console.log = (result) => (log(JSON.stringify(result)), mic.close());`,
  );
  const child = new Deno.Command(Deno.execPath(), {
    args: ["eval", "--config", "deno.json", code],
    cwd: ROOT,
    stdout: "piped",
    signal: AbortSignal.timeout(60_000),
  }).spawn();
  let text = "";
  for await (const piece of child.stdout.pipeThrough(new TextDecoderStream())) {
    if (text === "") await run("paplay", ["--latency-msec=50"], { input: speech });
    text += piece;
  }
  await ear.stop();
  assert.equal((await child.status).code, 0);
  assert(JSON.parse(text.split("\n")[1]).heard > 0, text);
});

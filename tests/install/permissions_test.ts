/** Holds the manual's table of permissions: each row's flags are enough, and each one is needed. */
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { toneFile } from "../cli/support.ts";
import { run, tempDir } from "../support/process.ts";
import { FEATURES, PRELUDE } from "./features.ts";
import { CONFIG, importsFrom, ROOT, servePackage } from "./fixtures.ts";

const MANUAL = Deno.readTextFileSync(`${ROOT}/docs/installing.md`);

function documentedFlags() {
  const rows = MANUAL.split("## Permissions")[1].split("\n## ")[0].matchAll(/^\|(.*)\|(.*)\|$/gm);
  return new Map(
    [...rows].slice(2).map(([, name, flags]) => [name.trim(), flags.match(/--[^`]+/g) ?? []]),
  );
}

const TABLE = documentedFlags();

/** Lays out `feature` outside the checkout, for `attempt` to run with the flags that it is given. */
async function prepare(feature, base = pathToFileURL(ROOT).href) {
  const stack = new AsyncDisposableStack();
  const dir = stack.use(tempDir()).path;
  const mp3 = await Deno.readFile(await toneFile(`${dir}/tone.mp3`, [440], 0.1));
  const needsFfmpeg = feature === FEATURES["`audiopipe info`, through ffmpeg"];
  const server = stack.use(
    Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, () => new Response(mp3)),
  );
  const places = {
    FILE: needsFfmpeg ? await toneFile(`${dir}/tone.aac`, [440], 0.1) : `${dir}/tone.mp3`,
    PORT: server.addr.port,
    FOLDER: `${dir}/out`,
    MODULE: `${dir}/synth.js`,
    PACKAGE: ROOT,
    HOST: "127.0.0.1",
  };
  const fill = (text) => text.replace(/\b[A-Z]{4,}\b/g, (word) => places[word] ?? word);
  await Deno.writeTextFile(places.MODULE, "export const render = (_, c) => c.postMessage(1);");
  await Deno.writeTextFile(`${dir}/deno.json`, JSON.stringify(importsFrom(base)));
  const isCommand = Array.isArray(feature);
  if (!isCommand) await Deno.writeTextFile(`${dir}/main.js`, PRELUDE + fill(feature));
  const program = isCommand
    ? [new URL(CONFIG.exports["./cli"], base).href, ...feature.map(fill)]
    : ["main.js"];
  const attempt = async (flags) => {
    await Deno.mkdir(places.FOLDER);
    const result = await run(
      Deno.execPath(),
      ["run", "--no-prompt", ...flags.map(fill), ...program],
      { cwd: dir, env: { SDL_AUDIODRIVER: "dummy" }, input: mp3 },
    );
    await Deno.remove(places.FOLDER, { recursive: true });
    return result;
  };
  return { attempt, [Symbol.asyncDispose]: () => stack.disposeAsync() };
}

Deno.test("the manual lists the permissions of exactly the features that are run", () => {
  assert.deepEqual([...TABLE.keys()], Object.keys(FEATURES));
});

for (const [name, flags] of TABLE) {
  Deno.test(`${name} needs ${flags.join(" ") || "no permission"}`, async () => {
    await using feature = await prepare(FEATURES[name]);
    const { code, stderr } = await feature.attempt(flags);
    assert.equal(code, 0, stderr);
    for (const flag of flags) {
      const { code, stderr } = await feature.attempt(flags.filter((other) => other !== flag));
      assert.equal(code, 1, `it ran without ${flag}`);
      assert.match(stderr, /^code: permission-denied|^audiopipe: |fell back/m);
      assert(stderr.includes(flag.split("=")[0]), `no word of ${flag} in: ${stderr}`);
    }
  });
}

Deno.test("a Worker of a package that is imported by URL needs no read permission", async () => {
  await using server = servePackage();
  await using feature = await prepare(FEATURES["RTP, from and to streams"], server.base);
  const { code, stderr } = await feature.attempt([
    `--allow-import=${server.host}`,
    "--allow-net=HOST",
  ]);
  assert.equal(code, 0, stderr);
});

Deno.test("such a Worker loads voice processing with no further permission", async () => {
  await using server = servePackage();
  const program = `
    const options = { echoCancellation: true, noiseSuppression: true };
    await using receiver = await live.receiveRtp("rtp://HOST:0", { output: "mix" });
    await using sender = await live.sendRtp("rtp://HOST:" + receiver.port, "mic", options);
    await hear(receiver);`;
  await using feature = await prepare(program, server.base);
  const flags = [`--allow-import=${server.host}`, "--allow-net=HOST", "--allow-ffi"];
  const { code, stderr } = await feature.attempt(flags);
  assert.equal(code, 0, stderr);
});

Deno.test("an RTP sender that may bind but not send is told which address it lacks", async () => {
  await using feature = await prepare(
    `await live.sendRtp("rtp://HOST:PORT", { format, readable: pcm() });`,
  );
  const { stderr } = await feature.attempt(["--allow-net=HOST:0", "--allow-read=PACKAGE"]);
  assert.match(stderr, /^code: permission-denied[^]*--allow-net flag, for 127.0.0.1:[1-9]/m);
});

Deno.test("the manual lists every environment variable that the source reads", async () => {
  const grep = ["grep", "--untracked", "-ohE", '"(AUDIOPIPE|DENO)_[A-Z0-9_]+"', "src", "ffi"];
  const read = (await run("git", grep, { cwd: ROOT })).text.match(/\w+/g);
  const listed = MANUAL.match(/(?<=^\| `)[A-Z0-9_]+(?=`)/gm);
  assert.deepEqual(listed.sort(), [...new Set(read)].sort());
});

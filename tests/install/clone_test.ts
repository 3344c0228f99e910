import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { succeed } from "../support/process.ts";
import { until } from "../support/signals.ts";
import { freePort } from "../cli/support.ts";
import {
  assertJobRuns,
  assertToneArrived,
  CONFIG,
  copyWorkingTree,
  DEPENDENCIES,
  newMachine,
  newProject,
} from "./fixtures.ts";

/** Commits the working tree to a new repository, and clones that by its URL. */
async function clone({ path }) {
  const origin = `${path}/origin`;
  await copyWorkingTree(origin);
  const env = { GIT_CONFIG_GLOBAL: "/dev/null" };
  const git = (...args) => succeed("git", args, { cwd: origin, env });
  await git("init");
  await git("add", ".");
  await git("-c", "user.name=test", "-c", "user.email=test@example.com", "commit", "-m", "Test");
  await git("clone", pathToFileURL(origin).href, `${path}/clone`);
  return `${path}/clone`;
}

/** Linux lists bound ports there. Binding the port to find out could take it from the receiver. */
async function isBound(port) {
  const hex = port.toString(16).toUpperCase().padStart(4, "0");
  return (await Deno.readTextFile("/proc/net/udp")).includes(`0100007F:${hex} `);
}

Deno.test("the command installed from a clone converts, streams and plays", async () => {
  using machine = await newMachine();
  const { path, env } = machine;
  const permissions = ["ffi", "read", "write", "net", "env"].map((name) => `--allow-${name}`);
  const flags = ["--unstable-lazy-dynamic-imports", ...permissions];
  await machine.deno(
    ["install", "-g", "--root", path, "-n", "audiopipe", ...flags, "src/cli/main.ts"],
    await clone(machine),
  );
  const command = `${path}/bin/audiopipe`;
  const audiopipe = (...args) => succeed(command, args, { cwd: path, env });

  assert.match((await audiopipe("doctor")).text, /@evan\/opus/);
  await audiopipe("convert", "tone.mp3", "tone.opus");
  await audiopipe("convert", "tone.opus", "tone.flac");
  await audiopipe("convert", "tone.flac", "from_flac.wav");
  const port = freePort();
  const url = `rtp://127.0.0.1:${port}`;
  const args = ["receive", url, "--out", "received.wav"];
  await using receiver = new Deno.Command(command, { args, cwd: path, env }).spawn();
  await until(() => isBound(port));
  await audiopipe("send", "tone.opus", url);
  receiver.kill("SIGINT");
  assert.equal((await receiver.status).code, 130);
  await audiopipe("play", "tone.opus", "--mode", "callback", "--latency", "200");
  await assertToneArrived(machine);
  assert.deepEqual(machine.downloads(), DEPENDENCIES);
});

Deno.test("the demo plays in a fresh clone, fetches only the codecs, and changes no file", async () => {
  using machine = await newMachine();
  const cwd = await clone(machine);
  assert.match((await machine.deno(["task", "demo"], cwd)).text, /Played \d+ frames/);
  assert.deepEqual(machine.downloads(), DEPENDENCIES);
  assert.equal((await succeed("git", ["status", "--porcelain", "--ignored"], { cwd })).text, "");
});

Deno.test("a project with a package.json runs the job on a clone that it links", async () => {
  using machine = await newMachine();
  await copyWorkingTree(`${machine.path}/audiopipe`);
  const project = newProject(machine, {
    "package.json": { type: "module" },
    "deno.json": { links: ["../audiopipe"], nodeModulesDir: "auto" },
  });
  await assertJobRuns(machine, project);
});

Deno.test("beside a package.json, the command in a codec's error makes it load", async () => {
  using machine = await newMachine();
  await copyWorkingTree(`${machine.path}/audiopipe`);
  const project = newProject(machine, {
    "package.json": { type: "module" },
    "deno.json": { links: ["../audiopipe"] },
  });
  await Deno.writeTextFile(
    `${project}/codecs.ts`,
    `import { openAudio, opusInfo } from "${CONFIG.name}";
    const mp3 = async () => new Response((await openAudio("../tone.mp3")).readable).bytes();
    for (const use of [opusInfo, mp3]) {
      console.log(await use().then(() => "loaded", (error) => String(error).split("\\n")[0]));
    }`,
  );
  const outcomes = async () =>
    (await machine.deno(["run", "-A", "codecs.ts"], project)).text.trim().split("\n");
  for (const error of await outcomes()) {
    const advice = /^AudioError \[library-missing\].*? run `deno (.+?)`/.exec(error);
    assert(advice, error);
    await machine.deno(advice[1].split(" "), project);
  }
  assert.deepEqual(await outcomes(), ["loaded", "loaded"]);
});

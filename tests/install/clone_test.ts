import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { succeed } from "../support/process.ts";
import { until } from "../support/signals.ts";
import { freePort } from "../cli/support.ts";
import { assertToneArrived, copyWorkingTree, DEPENDENCIES, newMachine } from "./fixtures.ts";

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
  await machine.deno(
    ["install", "-g", "--root", path, "-n", "audiopipe", ...permissions, "src/cli/main.ts"],
    await clone(machine),
  );
  const command = `${path}/bin/audiopipe`;
  const audiopipe = (...args) => succeed(command, args, { cwd: path, env });

  assert.match((await audiopipe("doctor")).text, /@evan\/opus/);
  await audiopipe("convert", "tone.mp3", "tone.opus");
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

import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { succeed } from "../support/process.ts";
import {
  assertJobRuns,
  CONFIG,
  DEPENDENCIES,
  newMachine,
  newProject,
  packTarball,
  ROOT,
} from "./fixtures.ts";

const SHIPPED = /^(LICENSE|README\.md|(deno|package)\.json|(mod|(ffi|src)\/.*)\.(ts|js|d\.ts))$/;

function assertOnlyTheLibrary(files) {
  assert.deepEqual(files.filter((file) => !SHIPPED.test(file) || /_(test|bench)\./.test(file)), []);
  assert(files.includes("LICENSE"));
}

Deno.test("deno publish accepts the package, which holds no test, benchmark or tool", async () => {
  const args = ["publish", "--dry-run", "--allow-dirty"];
  const { stderr } = await succeed(Deno.execPath(), args, { cwd: ROOT });
  const root = pathToFileURL(ROOT).href;
  assertOnlyTheLibrary(
    [...stderr.matchAll(/^ +(file:\S+) \(/gm)].map(([, url]) => url.slice(root.length)),
  );
});

Deno.test("the job runs on the tarball of deno pack, installed by npm in a new project", async () => {
  using machine = await newMachine();
  const tarball = await packTarball(machine.path);
  const listing = (await succeed("tar", ["tzf", tarball])).text;
  assertOnlyTheLibrary(listing.trim().split("\n").map((file) => file.replace("package/", "")));

  const project = newProject(machine, { "package.json": { type: "module" } });
  await succeed("npm", ["install", "--no-audit", "--no-fund", tarball], { cwd: project });
  const { packages } = JSON.parse(await Deno.readTextFile(`${project}/package-lock.json`));
  assert.deepEqual(
    Object.keys(packages).filter(Boolean).map((path) => path.replace("node_modules/", "")).sort(),
    [CONFIG.name, ...DEPENDENCIES],
  );
  await assertJobRuns(machine, project, ["--check"]);
  const info = ["run", "--allow-read", `npm:${CONFIG.name}/cli`, "info", "../tone.mp3", "--json"];
  assert.equal(JSON.parse((await machine.deno(info, project)).text).sampleRate, 44100);
});

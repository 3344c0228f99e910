/**
 * No compiled binary is run here: `deno compile` would download its runtime, `denort`, from a host
 * that is neither npm nor apt. `DENORT_BIN` names another file to append the payload to, which
 * gives no working program, but does give the list of what is embedded.
 */
import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { pathToFileURL } from "node:url";
import { copyWorkingTree, DEPENDENCIES, importsFrom, newMachine, newProject } from "./fixtures.ts";

/** The paths in the tree that `deno compile` draws. A folder embedded whole ends in `/*`. */
function embeddedPaths(output) {
  const folders = [];
  return [...output.matchAll(/^([│ ]*)[├└]─[─┬] (\S+)/gm)].map(([, indent, name]) => {
    folders.splice(indent.length / 2, Infinity, name);
    return folders.join("/");
  });
}

Deno.test("deno compile lists the Workers' modules and the codecs as embedded", async () => {
  using machine = await newMachine();
  const root = `${machine.path}/audiopipe`;
  await copyWorkingTree(root);
  const project = newProject(machine, { "deno.json": importsFrom(pathToFileURL(`${root}/`)) });
  const { text, stderr } = await machine.deno(
    ["compile", "--no-check", "--include", "synth.ts", "-o", "job", "job.ts"],
    project,
    { DENORT_BIN: Deno.execPath() },
  );
  const embedded = embeddedPaths(text + stderr);
  const has = (path) =>
    embedded.some((entry) =>
      entry.endsWith("/*") ? path.startsWith(entry.slice(0, -1)) : path === entry
    );

  // A Worker starts from a module that exports its own URL. Deno follows the imports from there.
  const tasks = readdirSync(`${root}/src`, { recursive: true }).filter((file) =>
    file.endsWith(".ts") && !file.startsWith("webrtc/") &&
    /^export const url\b/m.test(Deno.readTextFileSync(`${root}/src/${file}`))
  );
  assert(tasks.includes("device/render_task.ts"));
  const modules = [
    ...tasks,
    "engine/spawn_task.ts",
    "thread/watchdog.ts",
    "codec/opus/embedded_backend.ts",
  ];
  const needed = [
    "app/synth.ts",
    "audiopipe/ffi/opus_wasm_source.ts",
    ...modules.map((file) => `audiopipe/src/${file}`),
  ];
  assert.deepEqual(needed.filter((path) => !has(path)), []);
  assert(!has("audiopipe/src/cli/run.ts"), "the job does not import the command");
  assert(!has("audiopipe/src/webrtc/device_task.ts"), "nor does it import WebRTC");
  for (const name of DEPENDENCIES) {
    assert(embedded.some((entry) => entry.includes(`/${name}/`) && entry.endsWith("/*")), name);
  }
});

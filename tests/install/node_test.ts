import assert from "node:assert/strict";
import { readdirSync } from "node:fs";
import { succeed } from "../support/process.ts";
import { CONFIG } from "./fixtures.ts";
import { judgeReport, portableProject } from "./portable.ts";

/** Another version of Node, or Bun, can be named here. */
const NODE = Deno.env.get("AUDIOPIPE_TEST_NODE") ?? "node";

Deno.test("the packed tarball works in Node", async (t) => {
  using project = await portableProject();
  const cwd = project.path;
  const evaluate = async (code) => {
    await Deno.writeTextFile(`${cwd}/script.js`, code);
    return (await succeed(NODE, ["script.js"], { cwd })).text;
  };

  // Each module is imported by itself, since some are otherwise loaded only for a type of file.
  await t.step("every module of the library can be imported", async () => {
    const folder = `node_modules/${CONFIG.name}`;
    const modules = readdirSync(`${cwd}/${folder}`, { recursive: true })
      .filter((file) => file.endsWith(".js") && !/^src\/cli\/|_wasm_source\.js$/.test(file));
    assert(modules.includes("mod.js"));
    const failures = await evaluate(`for (const file of ${JSON.stringify(modules)}) {
      await import("./${folder}/" + file).catch((error) => console.log(file, String(error)));
    }`);
    assert.equal(failures, "");
  });

  await succeed(NODE, ["node.js"], { cwd });
  await judgeReport(t, JSON.parse(await Deno.readTextFile(`${cwd}/report.json`)), cwd);

  await t.step("a codec that is not installed is named, with the line that adds it", async () => {
    await Deno.remove(`${cwd}/node_modules/@evan/opus`, { recursive: true });
    const error = await evaluate(`import { opusInfo } from "${CONFIG.name}";
      await opusInfo().catch((error) => console.log(String(error)));`);
    assert.match(error, /\[library-missing\].*`npm install --save-exact @evan\/opus@[\d.]+`/);
  });
});

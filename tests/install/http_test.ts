import assert from "node:assert/strict";
import {
  assertJobRuns,
  DEPENDENCIES,
  importsFrom,
  newMachine,
  newProject,
  servePackage,
} from "./fixtures.ts";

Deno.test("the job runs on the package imported over HTTP, and fetches only the codecs", async () => {
  using machine = await newMachine();
  await using server = servePackage();
  const project = newProject(machine, { "deno.json": importsFrom(server.base) });
  await assertJobRuns(machine, project, [`--allow-import=${server.host}`]);
  assert.deepEqual(machine.downloads(), DEPENDENCIES);
});

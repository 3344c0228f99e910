// The other tests of this folder hold that the main entry, the tarball and the command do not
// download the WebRTC library.
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import { DEPENDENCIES, importsFrom, newMachine, newProject, ROOT } from "./fixtures.ts";

Deno.test("a program with the WebRTC entry has its library cached and locked ahead of use", async () => {
  using machine = await newMachine();
  const project = newProject(machine, { "deno.json": importsFrom(pathToFileURL(ROOT)) });
  await Deno.writeTextFile(
    `${project}/main.js`,
    `import { answerRequest } from "@audiopipe/audiopipe/webrtc";
    console.log((await answerRequest(new Request("http://127.0.0.1"))).response.status);`,
  );
  await machine.deno(["install", "--entrypoint", "main.js"], project);
  const added = machine.downloads().filter((name) => !DEPENDENCIES.includes(name));
  assert.deepEqual(added.filter((name) => !name.startsWith("@node-datachannel/")), [
    "detect-libc",
    "node-datachannel",
  ]);
  const offline = ["run", "--frozen", "--cached-only", "--no-prompt", "--allow-ffi", "main.js"];
  assert.match((await machine.deno(offline, project)).text, /405/);
});

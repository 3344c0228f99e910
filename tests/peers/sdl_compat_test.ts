// The SDL2 provider's tests once more, on SDL2's API over SDL3. A process can load only one SDL2.
import assert from "node:assert/strict";
import { peerFolder } from "../../tools/peers.ts";
import { run } from "../support/process.ts";

const RUNS = [
  ["sdl2-compat", "device/contract_test.ts", "sdl2"],
  ["sdl2-compat", "host/sdl_test.ts", "/./"],
  ["sdl2-compat-old", "host/sdl_test.ts", "/every kind of port|never yields/"],
];

for (const [peer, file, filter] of RUNS) {
  Deno.test(`${peer} passes the tests of ${file} that match ${filter}`, async () => {
    const env = { AUDIOPIPE_SDL2_PATH: `${peerFolder(peer)}/lib/libSDL2-2.0.so.0` };
    const options = { env, cwd: new URL("../..", import.meta.url) };
    const describe =
      `console.log((await import("./src/host/sdl/provider.ts")).sdlProvider.describe().version)`;
    const { text: version } = await run(Deno.execPath(), ["eval", describe], options);
    assert.match(
      version,
      /^2\.\d+\.([5-9]\d|\d{3})\n/,
      "deno task verify --all installs sdl2-compat",
    );

    const args = ["test", "-A", "--no-check", "--lock=tools/deno.lock", `--filter=${filter}`];
    const { text, stderr } = await run(Deno.execPath(), [...args, `tests/${file}`], options);
    assert(/^ok \| [1-9]\d* passed/m.test(text), text + stderr);
  });
}

/** A private Wine that runs Deno's Windows build. Its sound goes to the server in `PULSE_SERVER`. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { peerFolder } from "../../tools/peers.ts";
import { succeed } from "./process.ts";

const WINE = "/usr/lib/wine/wine64";
const WINESERVER = "/usr/lib/wine/wineserver64";
const LEFT_OUT = [
  // These would download .NET and a browser, and add entries to the user's menus.
  "mscoree,mshtml,winemenubuilder.exe",
  // These would outlive the program that starts them, and hold its output open.
  "services.exe,explorer.exe,winedbg.exe",
  // These would reach a real sound card.
  "winealsa.drv,wineoss.drv",
].join();
const ROOT = fileURLToPath(new URL("../..", import.meta.url));

/** A path of this machine as a Windows program sees it. */
export const onDriveZ = (path) => `Z:${path.replaceAll("/", "\\")}`;

/** Puts into `folder` a deno.exe that starts on Wine 8, which lacks two things that Windows has. */
async function adaptDeno(folder) {
  const original = `${peerFolder("windows")}/node_modules/@deno/win32-x64/deno.exe`;
  assert(existsSync(original), "deno task verify --all installs Deno's Windows build");
  // V8 uses this function where it finds it by name, and Wine's cannot do what V8 asks of it.
  const program = Buffer.from((await Deno.readFile(original)).buffer);
  program.write("_", program.indexOf("VirtualAlloc2\0"));
  await Deno.writeFile(`${folder}/deno.exe`, program);
  // Rust gets its random bytes from a library that Wine does not have. An older one has the same.
  const forward = "EXPORTS ProcessPrng=advapi32.SystemFunction036\n";
  await Deno.writeTextFile(`${folder}/exports.def`, forward);
  const link = ["--shared", "--entry=0", "--output=bcryptprimitives.dll", "exports.def"];
  await succeed("x86_64-w64-mingw32-ld", link, { cwd: folder });
}

/** Fetches the package's dependencies from outside Wine, so that nothing in it needs a network. */
async function fillCache() {
  const cache = `${peerFolder("windows")}/cache`;
  const options = { cwd: ROOT, env: { DENO_DIR: cache } };
  await succeed(Deno.execPath(), ["cache", "src/cli/main.ts"], options);
  // The cache is laid out by registry, and Wine has a home folder of its own, with no settings.
  const registry = (await succeed("npm", ["config", "get", "registry"])).text.trim();
  return { DENO_DIR: onDriveZ(cache), NPM_CONFIG_REGISTRY: registry };
}

export async function startWine() {
  await using stack = new AsyncDisposableStack();
  const folder = await Deno.makeTempDir({ prefix: "audiopipe-wine-" });
  stack.defer(() => Deno.remove(folder, { recursive: true }));
  await adaptDeno(folder);
  const env = {
    ...await fillCache(),
    WINEPREFIX: `${folder}/prefix`,
    // The server leaves a folder there.
    TMPDIR: folder,
    WINEDEBUG: "-all",
    WINEDLLOVERRIDES: `${LEFT_OUT}=`,
    DISPLAY: "",
    LC_ALL: "C.UTF-8",
    NO_COLOR: "1",
    DENO_NO_UPDATE_CHECK: "1",
  };
  await Deno.mkdir(env.WINEPREFIX);

  const quietly = (command, ...args) =>
    new Deno.Command(command, { args, env, stdin: "null", stdout: "null", stderr: "null" }).spawn();
  // The server ends by itself if this process dies, some time after its last program.
  const server = quietly(WINESERVER, "--foreground", "--persistent=30");
  stack.defer(async () => {
    // It then ends every program of this prefix.
    await quietly(WINESERVER, "--kill").status;
    await server.status;
  });
  for (const args of [["wineboot", "--init"], ["winecfg", "-v", "win10"]]) {
    assert((await quietly(WINE, ...args).status).success, `wine ${args.join(" ")} failed`);
  }

  /**
   * Starts `deno run` on a file of the project.
   * `flags` are Deno's, `cwd` is a Linux path, and `without` is a DLL that is not to be found.
   */
  function spawn(file, args, { flags = ["-A"], cwd = folder, env: more, without = "" } = {}) {
    const config = `--config=${onDriveZ(`${ROOT}deno.json`)}`;
    const child = new Deno.Command(WINE, {
      args: [`${folder}/deno.exe`, "run", "--cached-only", "--no-prompt", config, ...flags]
        .concat(onDriveZ(ROOT + file), args),
      env: { ...env, WINEDLLOVERRIDES: `${LEFT_OUT},${without}=`, ...more },
      cwd,
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
    }).spawn();
    const timeout = setTimeout(() => child.kill("SIGKILL"), 40_000);
    const output = { text: "", stderr: "" };
    const collect = async (stream, name) => {
      for await (const text of stream.pipeThrough(new TextDecoderStream())) output[name] += text;
    };
    const ended = Promise.all([
      child.status,
      collect(child.stdout, "text"),
      collect(child.stderr, "stderr"),
    ])
      .then(([{ code, signal }]) => ({ code, signal, ...output }))
      .finally(() => clearTimeout(timeout));
    return { output, ended };
  }

  const resources = stack.move();
  return {
    /** The Linux path of `C:\`. */
    driveC: `${env.WINEPREFIX}/drive_c`,
    spawn,
    [Symbol.asyncDispose]: () => resources.disposeAsync(),
  };
}

import assert from "node:assert/strict";
import { dirname, relative } from "node:path";
import { pathToFileURL } from "node:url";
import { CONFIG, ROOT, SOURCE_FILES } from "./install/fixtures.ts";
import { succeed, tempDir } from "./support/process.ts";

/** From the bottom up. A folder imports only from those before it, types included. */
// deno-fmt-ignore
const LAYERS = [
  "core", "ffi", "pipe", "message", "pcm", "dsp", "voice", "codec", "io", "format", "file",
  "thread", "host", "engine", "device", "player", "jitter", "rtp", "live", "webrtc",
  "testing",
  "top", "cli",
];

const ROOT_URL = pathToFileURL(ROOT).href;
const ENTRIES = Object.values(CONFIG.exports).map((path) => path.replace("./", ""));

function layerOf(file) {
  if (SOURCE_FILES.includes(file)) {
    return /^([^/]+)\//.exec(file.replace(/^src\//, ""))?.[1] ?? "top";
  }
}

/** What Deno finds from the entry points: each file with its imports, dynamic ones included. */
async function importGraph() {
  const all = ENTRIES.map((entry) => `import "${ROOT_URL}${entry}";`).join("");
  const args = ["info", "--json", `data:text/typescript,${encodeURIComponent(all)}`];
  const { modules } = JSON.parse((await succeed(Deno.execPath(), args, { cwd: ROOT })).text);
  const short = (url) => url.replace(ROOT_URL, "");
  return new Map(
    modules.filter(({ specifier }) => specifier.startsWith(ROOT_URL)).map((module) => [
      short(module.specifier),
      (module.dependencies ?? []).map(({ code, type }) => short((code ?? type).specifier)),
    ]),
  );
}

const GRAPH = await importGraph();
const IMPORTS = [...GRAPH].flatMap(([from, targets]) => targets.map((to) => ({ from, to })));
const isExternal = ({ to }) => /^[a-z]+:/.test(to);

Deno.test("every source file is reached from an entry point", () => {
  assert.deepEqual([...GRAPH.keys()].sort(), SOURCE_FILES.toSorted());
});

Deno.test("imports point one way", () => {
  const allowed = ({ from, to }) => {
    const [above, below] = [from, to].map((file) => LAYERS.indexOf(layerOf(file)));
    assert(above >= 0, `${from} is in no known layer`);
    return below <= above;
  };
  assert.deepEqual(IMPORTS.filter((edge) => !isExternal(edge) && !allowed(edge)), []);
});

Deno.test("a codec knows no container, and a format no encoder or decoder", () => {
  const intoCodecs = IMPORTS.filter(({ from, to }) =>
    layerOf(from) === "format" && layerOf(to) === "codec"
  );
  // The length and the channels of a packet are part of how a container stores it.
  assert.deepEqual(intoCodecs.filter(({ to }) => !/\/(packet|mapping)\.ts$/.test(to)), []);
});

// It may take a name from the file that defines it, which starts sooner than a whole entry point.
Deno.test("the command uses only what the package exports", async () => {
  const exported = await Promise.all(ENTRIES.map((entry) => import(ROOT_URL + entry)));
  const direct = IMPORTS.filter(({ from, to }) =>
    layerOf(from) === "cli" && layerOf(to) && layerOf(to) !== "cli" && !ENTRIES.includes(to) &&
    // This is the command's own, and lies there because only ffi/ holds native calls.
    to !== "ffi/job_control.ts"
  );
  for (const { from, to } of direct) {
    const source = Deno.readTextFileSync(ROOT + from);
    const specifier = `"${relative(dirname(from), to)}"`;
    const [before, ...after] = source.split(specifier);
    const names = /import \{([^}]*)\} from $/.exec(before)?.[1];
    assert(names && after.length === 1, `${from} must import ${to} once, and by name`);
    const module = await import(ROOT_URL + to);
    for (const name of names.match(/\w+/g)) {
      const isPublic = name in module && exported.some((entry) => entry[name] === module[name]);
      assert(isPublic, `${from} takes ${name} from ${to}: that is no exported class or function`);
    }
  }
});

Deno.test("the only outside code is Node's built-ins and a few packages, at exact versions", () => {
  const packages = IMPORTS.filter(isExternal).filter(({ to }) => !to.startsWith("node:"))
    .map(({ to }) => /npm:(.+?)@\d+\.\d+\.\d+([/"]|$)/.exec(to)?.[1] ?? to);
  assert.deepEqual([...new Set(packages)].sort(), [
    "@ennuicastr/webrtcaec3.js",
    "@evan/opus",
    "@jitsi/rnnoise-wasm",
    "@wasm-audio-decoders/flac",
    "@wasm-audio-decoders/ogg-vorbis",
    "mpg123-decoder",
    "node-datachannel",
  ]);
});

Deno.test("only ffi/library.ts opens a native library", () => {
  const opens = (file) => /\bdlopen\b/.test(Deno.readTextFileSync(ROOT + file));
  assert.deepEqual(SOURCE_FILES.filter(opens), ["ffi/library.ts"]);
});

/** Runs `code` with every permission. Tells which it used, and what it loaded or asked about. */
async function effectsOf(code) {
  using dir = tempDir();
  const spy = `const calls = [];
    for (const [owner, names] of [
      [Deno, ["dlopen"]],
      [Deno.permissions, ["query", "querySync"]],
      [WebAssembly, ["Module", "compile", "instantiate"]],
    ]) {
      for (const name of names) {
        const note = (call) => (...args) => (calls.push(name), call(...args));
        const value = new Proxy(owner[name], { apply: note(Reflect.apply), construct: note(Reflect.construct) });
        Object.defineProperty(owner, name, { value });
      }
    }`;
  await Deno.writeTextFile(`${dir.path}/main.js`, `${spy}\n${code}\nconsole.log(calls.join());`);
  const env = { DENO_AUDIT_PERMISSIONS: `${dir.path}/audit` };
  const { text } = await succeed(Deno.execPath(), ["run", "-A", "main.js"], { cwd: dir.path, env });
  return { calls: text.trim(), permissions: await Deno.readTextFile(env.DENO_AUDIT_PERMISSIONS) };
}

Deno.test("importing loads nothing native, compiles no wasm and uses no permission", async () => {
  const imports = ENTRIES.map((entry) => `await import("${ROOT_URL}${entry}");`).join("\n");
  assert.deepEqual(await effectsOf(imports), { calls: "", permissions: "" });

  // The same watch does see those things once the package is used.
  const used = await effectsOf(`const audio = await import("${ROOT_URL}mod.ts");
    await audio.opusInfo();
    const format = { sampleRate: 8000, channels: 1, sampleFormat: "s16" };
    new audio.PcmConverter(format, { ...format, sampleRate: 16000 }).flush(new Uint8Array(9999));`);
  assert.match(used.calls, /querySync.*dlopen.*Module/);
  assert.match(used.permissions, /"ffi"/);
});

Deno.test("the command reaches no large entry point, all of which Deno would read at each start", async () => {
  const args = ["info", "--json", "src/cli/main.ts"];
  const { modules } = JSON.parse((await succeed(Deno.execPath(), args, { cwd: ROOT })).text);
  const large = ["mod.ts", "src/live/mod.ts", "src/webrtc/mod.ts"].map((path) => ROOT_URL + path);
  const importers = modules.filter(({ specifier, dependencies = [] }) =>
    specifier.startsWith(`${ROOT_URL}src/cli/`) &&
    dependencies.some(({ code }) => large.includes(code?.specifier))
  );
  assert.deepEqual(importers.map(({ specifier }) => specifier), []);
});

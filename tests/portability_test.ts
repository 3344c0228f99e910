/** Holds all source to what `docs/installing.md` promises, including paths that no Node test takes. */
import assert from "node:assert/strict";
import { pathToFileURL } from "node:url";
import ts from "npm:typescript@5.9.3";
import { ROOT, SOURCE_FILES } from "./install/fixtures.ts";
import { succeed } from "./support/process.ts";

/** The folders whose code runs on other runtimes. The rest only has to be imported there. */
const PORTABLE = /^src\/(core|pipe|message|pcm|dsp|voice|codec|io|format|file|jitter|rtp)\//;

/** Newer members that these files can do without. */
const GUARDED = [
  "src/codec/opus/handle.ts transfer",
  "src/core/base64.ts fromBase64",
  "src/core/base64.ts toBase64",
  "src/pcm/converter.ts transfer",
  "src/pipe/byte_sequence.ts detached",
];

/** TypeScript's codes for "Property … does not exist". */
const NO_SUCH_PROPERTY = [2339, 2550, 2551];

Deno.test("no module touches Deno or shared memory while it is imported", async () => {
  const script = `
    const touches = [];
    for (const name of ["Deno", "SharedArrayBuffer"]) {
      // Every use of a member is noted, so one that is caught or chained with ?. counts too.
      const note = () => touches.push(name + new Error().stack.match(/ \\(?file:.*/)?.[0]);
      const value = new Proxy(globalThis[name], {
        get: (...args) => (note(), Reflect.get(...args)),
        construct: (target, args) => (note(), new target(...args)),
      });
      Object.defineProperty(globalThis, name, { value });
    }
    const root = "${pathToFileURL(ROOT).href}";
    // The package is to believe that it runs elsewhere, and so to skip what it does only on Deno.
    const spy = Deno;
    delete globalThis.Deno;
    await import(root + "src/core/runtime.ts");
    globalThis.Deno = spy;
    for (const file of ${JSON.stringify(SOURCE_FILES)}) await import(root + file);
    const whileImporting = touches.splice(0);
    Deno.pid;
    console.log(JSON.stringify({ whileImporting, afterwards: touches.length }));`;
  const input = new TextEncoder().encode(script);
  const { text } = await succeed(Deno.execPath(), ["run", "-A", "-"], { input });
  assert.deepEqual(JSON.parse(text), { whileImporting: [], afterwards: 1 });
});

Deno.test("the portable folders call no method that Node 20 or a page lacks", () => {
  const files = SOURCE_FILES.filter((file) => PORTABLE.test(file));
  const program = ts.createProgram(files.map((file) => ROOT + file), {
    lib: ["es2023", "esnext.disposable", "dom", "dom.iterable", "dom.asynciterable"]
      .map((name) => `lib.${name}.d.ts`),
    types: [],
    strict: true,
    target: ts.ScriptTarget.ESNext,
    module: ts.ModuleKind.Preserve,
  });
  const missing = files.flatMap((file) => {
    const source = program.getSourceFile(ROOT + file);
    return program.getSemanticDiagnostics(source)
      .filter(({ code }) => NO_SUCH_PROPERTY.includes(code))
      .map(({ start, length }) => `${file} ${source.text.slice(start, start + length)}`);
  });
  assert.deepEqual([...new Set(missing)].sort(), GUARDED);
});

Deno.test("the portable folders use no global that Node 20 lacks", () => {
  const newer = /new (Async)?DisposableStack|instanceof WebSocket|\bIterator\.from|Float16Array/;
  const users = SOURCE_FILES.filter((file) =>
    PORTABLE.test(file) && newer.test(Deno.readTextFileSync(ROOT + file))
  );
  assert.deepEqual(users, ["src/core/runtime.ts"]);
});

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openLibrary } from "../../ffi/library.ts";
import { toWideString } from "../../ffi/strings.ts";

const everywhere = (value) => ({ linux: value, darwin: value, windows: value });

const searchIn = (paths) => ({
  name: "libsound",
  overrides: {},
  paths: everywhere(paths),
  install: everywhere("get it"),
});

Deno.test("a library that lacks a function is told apart from one that is missing", () => {
  const symbols = { no_such_function: { parameters: [], result: "void" } };
  for (const hot of [undefined, [], "all"]) {
    assert.throws(() => openLibrary(searchIn(["/nowhere"]), symbols, hot), {
      code: "library-missing",
      message: /not found.*get it/,
    });
    assert.throws(() => openLibrary(searchIn(["/nowhere", "libm.so.6"]), symbols, hot), {
      code: "library-missing",
      message: /libm\.so\.6 is too old.*no_such_function.*get it/,
    });
  }
});

Deno.test("a function that is bound on first use is bound once, also under another name", () => {
  const root = { name: "sqrt", parameters: ["f64"], result: "f64" };
  for (const hot of [[], ["root"], "all"]) {
    const { symbols } = openLibrary(searchIn(["libm.so.6"]), { root }, hot);
    assert.equal(symbols.root(81), 9);
    assert.equal(symbols.root, symbols.root);
  }
});

Deno.test("a path for Windows is UTF-16, whatever it holds", () => {
  const path = "C:\\Zoë\\🎵\\SDL2.dll";
  assert.deepEqual(Buffer.from(toWideString(path).buffer), Buffer.from(`${path}\0`, "utf16le"));
});

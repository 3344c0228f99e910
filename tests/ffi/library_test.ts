import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { openLibrary } from "../../ffi/library.ts";
import { toWideString } from "../../ffi/strings.ts";

const everywhere = (value) => ({ linux: value, darwin: value, windows: value });

Deno.test("a library that lacks a function is told apart from one that is missing", () => {
  const open = (paths) =>
    openLibrary(
      { name: "libsound", overrides: {}, paths: everywhere(paths), install: everywhere("get it") },
      { no_such_function: { parameters: [], result: "void" } },
    );
  assert.throws(() => open(["/nowhere"]), {
    code: "library-missing",
    message: /not found.*get it/,
  });
  assert.throws(() => open(["/nowhere", "libm.so.6"]), {
    code: "library-missing",
    message: /libm\.so\.6 is too old.*no_such_function.*get it/,
  });
});

Deno.test("a path for Windows is UTF-16, whatever it holds", () => {
  const path = "C:\\Zoë\\🎵\\SDL2.dll";
  assert.deepEqual(Buffer.from(toWideString(path).buffer), Buffer.from(`${path}\0`, "utf16le"));
});

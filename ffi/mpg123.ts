/** libmpg123's feed interface, from `mpg123.h`. */
import { AudioError } from "../src/core/errors.ts";
import { type Library, openLibrary, pathFromEnv, SYSTEM } from "./library.ts";

const LONG = SYSTEM === "windows" ? "i32" : "i64";

const SYMBOLS = {
  mpg123_init: { parameters: [], result: "i32" },
  mpg123_feature: { parameters: ["i32"], result: "i32" },
  mpg123_new: { parameters: ["pointer", "pointer"], result: "pointer" },
  mpg123_delete: { parameters: ["pointer"], result: "void" },
  mpg123_param: { parameters: ["pointer", "i32", LONG, "f64"], result: "i32" },
  mpg123_open_feed: { parameters: ["pointer"], result: "i32" },
  mpg123_decode: {
    parameters: ["pointer", "buffer", "usize", "buffer", "usize", "buffer"],
    result: "i32",
  },
} as const;

export type LibMpg123 = Library<typeof SYMBOLS>["symbols"];

export const MPG123 = {
  FLAGS: 1,
  QUIET: 0x20,
  FORCE_FLOAT: 0x400,
  IGNORE_INFOFRAME: 0x4000,
  NO_READAHEAD: 0x400000,
  NEW_FORMAT: -11,
} as const;

const FEATURE_OUTPUT_FLOAT32 = 16;

let library: LibMpg123 | undefined;

export function loadMpg123(): LibMpg123 {
  if (library) return library;
  const { symbols } = openLibrary(
    {
      name: "libmpg123",
      overrides: { AUDIOPIPE_MPG123_PATH: pathFromEnv("AUDIOPIPE_MPG123_PATH") },
      paths: {
        linux: ["libmpg123.so.0"],
        darwin: ["/opt/homebrew/lib/", "/usr/local/lib/", ""].map((at) => `${at}libmpg123.0.dylib`),
        windows: ["libmpg123-0.dll", "mpg123.dll"],
      },
      install: {
        linux: "sudo apt install libmpg123-0",
        darwin: "brew install mpg123",
        windows: "put libmpg123-0.dll from mpg123.org in a folder on PATH",
      },
    },
    SYMBOLS,
    ["mpg123_decode"],
  );
  // Needed before 1.27, and harmless since.
  symbols.mpg123_init();
  // A build may give doubles for floats, or neither. Versions that cannot be asked say no.
  if (!symbols.mpg123_feature(FEATURE_OUTPUT_FLOAT32)) {
    throw new AudioError("library-missing", "this libmpg123 does not decode to 32-bit floats.");
  }
  return library = symbols;
}

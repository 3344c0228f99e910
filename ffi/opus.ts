/** The part of libopus that we call, as `opus.h` and `opus_multistream.h` declare it. */
import {
  BUILD,
  type LibrarySearch,
  mayUseFfi,
  openLibrary,
  pathFromEnv,
  readEnv,
  SYSTEM,
} from "./library.ts";

const PATHS: LibrarySearch["paths"] = {
  linux: ["libopus.so.0", "libopus.so", "/home/linuxbrew/.linuxbrew/lib/libopus.so.0"],
  darwin: [
    "/opt/homebrew/lib/libopus.0.dylib",
    "/usr/local/lib/libopus.0.dylib",
    "/opt/local/lib/libopus.0.dylib",
    "libopus.0.dylib",
  ],
  windows: [
    "opus.dll",
    "libopus-0.dll",
    "libopus.dll",
    "C:\\vcpkg\\installed\\x64-windows\\bin\\opus.dll",
    "C:\\msys64\\ucrt64\\bin\\libopus-0.dll",
    "C:\\msys64\\mingw64\\bin\\libopus-0.dll",
  ],
};

const INSTALL: LibrarySearch["install"] = {
  linux: "sudo apt install libopus0",
  darwin: "brew install opus",
  windows: "vcpkg install opus, then set AUDIOPIPE_OPUS_PATH to its opus.dll",
};

export const INSTALL_OPUS: string = INSTALL[SYSTEM];
export const OPUS_PATH_VARIABLE = "AUDIOPIPE_OPUS_PATH";

/**
 * How many dummy arguments go before the value of a `ctl`, which is variadic. Apple's arm64 reads
 * variadic values from the stack, where a fixed argument lands once eight registers are used up.
 * Everywhere else integers and pointers travel as fixed arguments do.
 */
export function ctlPadding(build: { os: string; arch: string }): number {
  return build.os === "darwin" && build.arch === "aarch64" ? 6 : 0;
}

const PADDING: bigint[] = Array(ctlPadding(BUILD)).fill(0n);

// A variadic stack slot is eight bytes wide, and its low half is the `int`.
const ctl = (name: string, value: "i64" | "buffer"): Deno.ForeignFunction => ({
  name,
  parameters: ["buffer", "i32", ...PADDING.map(() => "i64" as const), value],
  result: "i32",
});

// Every state is a buffer of ours, set up by `*_init`, so libopus allocates and owns nothing.
const ENCODE = { parameters: ["buffer", "buffer", "i32", "buffer", "i32"], result: "i32" } as const;
const DECODE = {
  parameters: ["buffer", "buffer", "i32", "buffer", "i32", "i32"],
  result: "i32",
} as const;

const SYMBOLS = {
  opus_get_version_string: { parameters: [], result: "pointer" },

  opus_encoder_get_size: { parameters: ["i32"], result: "i32" },
  opus_encoder_init: { parameters: ["buffer", "i32", "i32", "i32"], result: "i32" },
  opus_encode: ENCODE,
  opus_encode_float: ENCODE,

  opus_decoder_get_size: { parameters: ["i32"], result: "i32" },
  opus_decoder_init: { parameters: ["buffer", "i32", "i32"], result: "i32" },
  opus_decode: DECODE,
  opus_decode_float: DECODE,

  opus_multistream_surround_encoder_get_size: { parameters: ["i32", "i32"], result: "i32" },
  opus_multistream_surround_encoder_init: {
    parameters: ["buffer", "i32", "i32", "i32", "buffer", "buffer", "buffer", "i32"],
    result: "i32",
  },
  opus_multistream_encode: ENCODE,
  opus_multistream_encode_float: ENCODE,

  opus_multistream_decoder_get_size: { parameters: ["i32", "i32"], result: "i32" },
  opus_multistream_decoder_init: {
    parameters: ["buffer", "i32", "i32", "i32", "i32", "buffer"],
    result: "i32",
  },
  opus_multistream_decode: DECODE,
  opus_multistream_decode_float: DECODE,
} as const;

const KINDS = ["encoder", "decoder", "multistream_encoder", "multistream_decoder"] as const;

/** Which of libopus's four kinds of state a `ctl` is for. */
export type StateKind = typeof KINDS[number];

export interface OpusLibrary {
  readonly path: string;
  readonly version: string;
  readonly symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"];
  /** Sets `value`, or has libopus fill it when it is an array. Returns the status. */
  ctl(kind: StateKind, state: Uint8Array, request: number, value: number | Int32Array): number;
}

/** Whether libopus may be loaded. Asking this way prompts nobody. */
export function mayOpenOpus(): boolean {
  return mayUseFfi(readEnv(OPUS_PATH_VARIABLE));
}

/** Throws `permission-denied` or `library-missing`. */
export function openOpus(): OpusLibrary {
  const controls: Record<string, Deno.ForeignFunction> = {};
  for (const kind of KINDS) {
    controls[`${kind}_set`] = ctl(`opus_${kind}_ctl`, "i64");
    controls[`${kind}_get`] = ctl(`opus_${kind}_ctl`, "buffer");
  }
  const { path, symbols } = openLibrary(
    {
      name: "libopus",
      overrides: { [OPUS_PATH_VARIABLE]: pathFromEnv(OPUS_PATH_VARIABLE) },
      paths: PATHS,
      install: INSTALL,
    },
    { ...SYMBOLS, ...controls } as typeof SYMBOLS,
    "all",
  );
  const untyped = symbols as unknown as Record<string, (...values: unknown[]) => number>;
  return {
    path,
    symbols,
    // A permission for one library's path does not extend to reading through a pointer.
    version: mayUseFfi()
      ? Deno.UnsafePointerView.getCString(symbols.opus_get_version_string()!)
      : "libopus",
    ctl: (kind, state, request, value) =>
      typeof value === "number"
        ? untyped[`${kind}_set`](state, request, ...PADDING, BigInt(value))
        : untyped[`${kind}_get`](state, request, ...PADDING, value),
  };
}

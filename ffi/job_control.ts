/** What a shell's job control does to a program that reads keys. */
import { type Library, mayUseFfi, openLibrary, SYSTEM } from "./library.ts";

const SYMBOLS = {
  getpgrp: { parameters: [], result: "i32" },
  tcgetpgrp: { parameters: ["i32"], result: "i32" },
  signal: { parameters: ["i32", "usize"], result: "usize" },
} as const;

/** The same on Linux and macOS. */
const STDIN = 0, SIGTTIN = 21, SIGTTOU = 22, SIG_IGN = 1n;

let symbols: Library<typeof SYMBOLS>["symbols"] | null | undefined;

function load(): typeof symbols {
  if (SYSTEM === "windows" || !mayUseFfi()) return null;
  const paths = { linux: ["libc.so.6"], darwin: ["/usr/lib/libSystem.B.dylib"], windows: [] };
  const install = { linux: "", darwin: "", windows: "" };
  try {
    return openLibrary({ name: "libc", overrides: {}, paths, install }, SYMBOLS).symbols;
  } catch {
    return null;
  }
}

/** Whether the terminal on stdin belongs to another job. `false` where that cannot be asked. */
export function isInBackground(): boolean {
  symbols ??= load();
  const owner = symbols?.tcgetpgrp(STDIN) ?? -1;
  return owner > 0 && owner !== symbols!.getpgrp();
}

/** A job in the background that touches the terminal is stopped. After this, its read just fails. */
export function runOnInBackground(): void {
  symbols ??= load();
  for (const signal of [SIGTTIN, SIGTTOU]) symbols?.signal(signal, SIG_IGN);
}

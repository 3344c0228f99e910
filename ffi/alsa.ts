/** ALSA prints eight lines to stderr for a card that is not there. We report that ourselves. */
import { openLibrary, SYSTEM } from "./library.ts";

const SYMBOLS = {
  snd_lib_error_set_local: { parameters: ["pointer"], result: "pointer" },
} as const;

let setHandler: ((handler: Deno.PointerValue) => Deno.PointerValue) | null | undefined;

function load(): typeof setHandler {
  if (SYSTEM !== "linux") return null;
  const paths = { linux: ["libasound.so.2"], darwin: [], windows: [] };
  const install = { linux: "", darwin: "", windows: "" };
  try {
    return openLibrary({ name: "ALSA", overrides: {}, paths, install }, SYMBOLS).symbols
      .snd_lib_error_set_local;
  } catch {
    return null;
  }
}

/** Only this thread is silenced, and only until `work` returns. */
export function withAlsaSilenced<T>(work: () => T): T {
  if (setHandler === undefined) setHandler = load();
  if (!setHandler) return work();
  const silent = new Deno.UnsafeCallback({ parameters: [], result: "void" }, () => {});
  const before = setHandler(silent.pointer);
  try {
    return work();
  } finally {
    setHandler(before);
    silent.close();
  }
}

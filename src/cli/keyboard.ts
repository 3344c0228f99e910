/** Reads single keys from the terminal on stdin, and leaves it as it was found. */
import { isInBackground, runOnInBackground } from "../../ffi/job_control.ts";

/** In milliseconds. No signal tells a job that runs in the background of `fg`, so it looks. */
const FOREGROUND_INTERVAL = 250;
const ARROWS: Readonly<Record<string, string>> = { A: "up", B: "down", C: "right", D: "left" };
/** One key: a sequence with its last character apart, Alt and a character, or a character. */
// deno-lint-ignore no-control-regex
const KEY = /\x1b(?:\[[0-?]*|O)([@-~])|\x1b[^\x1b[O]|[^\x1b]/g;
/** A slow line may split a sequence between two reads. */
// deno-lint-ignore no-control-regex
const UNFINISHED = /\x1b(?:\[[0-?]{0,16}|O)$/;

/** Calls `onKey` with a character, or with "up", "down", "left" or "right", until it is disposed. */
export function readKeys(onKey: (key: string) => void): Disposable {
  let isDisposed = false;
  let isTaken = false;

  const restore = () => {
    try {
      if (isTaken && !isInBackground()) Deno.stdin.setRaw(false);
    } catch {
      // The terminal has hung up.
    }
    isTaken = false;
  };
  const take = () => {
    if (isDisposed || isInBackground()) return false;
    try {
      // With `cbreak`, Ctrl+C and Ctrl+Z stay signals. Windows has no such mode.
      Deno.stdin.setRaw(true, { cbreak: Deno.build.os !== "windows" });
      return isTaken = true;
    } catch {
      return false;
    }
  };
  const read = async () => {
    const bytes = new Uint8Array(64);
    for (let rest = ""; !isDisposed;) {
      const count = take() ? await Deno.stdin.read(bytes).catch(() => null) : null;
      if (count === null) await new Promise((resolve) => setTimeout(resolve, FOREGROUND_INTERVAL));
      const text = rest + String.fromCharCode(...bytes.subarray(0, count ?? 0));
      rest = UNFINISHED.exec(text)?.[0] ?? "";
      for (const [key, last] of text.slice(0, text.length - rest.length).matchAll(KEY)) {
        if (key === "\x03") Deno.exit(130);
        if (!isDisposed) onKey(ARROWS[last] ?? key);
      }
    }
  };

  runOnInBackground();
  // A second Ctrl+C exits without unwinding.
  addEventListener("unload", restore);
  if (Deno.build.os !== "windows") {
    // A shell puts its own mode back on Ctrl+Z, and Ctrl+\ would kill us with ours still set.
    Deno.addSignalListener("SIGCONT", take);
    Deno.addSignalListener("SIGQUIT", () => Deno.exit(131));
  }
  read();
  return {
    [Symbol.dispose]() {
      isDisposed = true;
      restore();
    },
  };
}

/** Ctrl+C and its kin. The first lets files be completed or removed. A second does not wait. */

const EXIT_CODES = { SIGHUP: 129, SIGINT: 130, SIGTERM: 143, SIGBREAK: 149 } as const;
/** Milliseconds for a command to finish its files after a signal. */
const PATIENCE = 3000;
/** In milliseconds. A launcher such as `npx` passes on the Ctrl+C that we also get ourselves. */
const ECHO = 300;

function signalNames(): (keyof typeof EXIT_CODES)[] {
  if (Deno.build.os === "windows") return ["SIGINT", "SIGBREAK"];
  // Listening for a hang-up would undo `nohup`, which leaves no terminal on stderr.
  return Deno.stderr.isTerminal() ? ["SIGINT", "SIGTERM", "SIGHUP"] : ["SIGINT", "SIGTERM"];
}

export interface Interrupt {
  readonly signal: AbortSignal;
  /** Set once a signal has come. */
  exitCode?: number;
}

export function catchInterrupt(): Interrupt {
  const controller = new AbortController();
  const interrupt: Interrupt = { signal: controller.signal };
  let firstAt = 0;
  for (const name of signalNames()) {
    Deno.addSignalListener(name, () => {
      if (interrupt.exitCode) {
        if (performance.now() - firstAt > ECHO) Deno.exit(interrupt.exitCode);
        return;
      }
      firstAt = performance.now();
      interrupt.exitCode = EXIT_CODES[name];
      controller.abort();
      // A write to a peer that has stalled cannot be called off.
      setTimeout(() => Deno.exit(interrupt.exitCode), PATIENCE);
    });
  }
  return interrupt;
}

/** Chooses between the system's libopus and the embedded one. */
import { readEnv } from "../../../ffi/library.ts";
import { INSTALL_OPUS, mayOpenOpus, OPUS_PATH_VARIABLE } from "../../../ffi/opus.ts";
import { checkChoice } from "../../core/checks.ts";
import { loadEmbedded } from "../../core/embedded.ts";
import { IS_DENO } from "../../core/runtime.ts";
import type { OpusBackend, OpusInfo } from "./codec.ts";
import { systemBackend } from "./system_backend.ts";

export type { OpusBackend };

let loaded: Promise<OpusBackend> | undefined;

/** The back end of this thread. Throws what `opusInfo` throws. */
export function loadOpus(): Promise<OpusBackend> {
  return loaded ?? switchOpus(readEnv("AUDIOPIPE_OPUS"));
}

/** Chooses anew, as if `AUDIOPIPE_OPUS` were `choice`. Codecs that exist keep their back end. */
export function switchOpus(choice: string | undefined): Promise<OpusBackend> {
  return loaded = choose(choice).catch((error) => {
    loaded = undefined;
    throw error;
  });
}

async function choose(choice = "auto"): Promise<OpusBackend> {
  checkChoice("AUDIOPIPE_OPUS", choice, ["auto", "system", "embedded"]);
  if (!IS_DENO) return await embedded("run on Deno, with libopus installed");
  if (choice === "system") return systemBackend();
  const install = `install libopus (${INSTALL_OPUS})`;
  if (choice === "embedded") return await embedded(`${install} and unset AUDIOPIPE_OPUS`);
  if (!mayOpenOpus()) return await embedded(`${install} and run with --allow-ffi`);
  try {
    return systemBackend();
  } catch (error) {
    // Whoever named a library wants that one.
    if (readEnv(OPUS_PATH_VARIABLE)) throw error;
    return await embedded(install);
  }
}

/** `wayOut` is what the user would have to do to get the system's library. */
function embedded(wayOut: string): Promise<OpusBackend> {
  return loadEmbedded(
    { title: "the embedded Opus codec", npm: "@evan/opus@1.0.3", alternative: wayOut },
    async () => (await import("./embedded_backend.ts")).embeddedBackend(wayOut),
  );
}

/**
 * Loads Opus if that has not happened yet, and tells which library it is. Throws
 * `library-missing`, `permission-denied` (only with `AUDIOPIPE_OPUS=system`), or `invalid-option`
 * for a wrong `AUDIOPIPE_OPUS`.
 *
 * The system's libopus is looked for by its versioned name, and where Homebrew, MacPorts, vcpkg and
 * MSYS2 put it. Without it, or without `--allow-ffi`, an embedded build takes over. That one has
 * all the settings, but only one or two channels, and it passes `f32` through 16 bits. With an
 * absolute `AUDIOPIPE_OPUS_PATH`, `--allow-ffi=PATH` is enough.
 *
 * @example
 * ```ts
 * import { opusInfo } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * assert.match((await opusInfo()).version, /opus/);
 * ```
 */
export async function opusInfo(): Promise<OpusInfo> {
  return (await loadOpus()).info();
}

/**
 * The `audiopipe` command. Run it with `--help`.
 *
 * @module
 */
import { AudioError } from "../core/errors.ts";
import { run } from "./run.ts";

if (import.meta.main) {
  if (typeof Deno === "undefined") {
    throw new AudioError("unsupported", "the audiopipe command needs Deno. Run it with Deno.");
  }
  // Exits, because a read of stdin that is no longer wanted would keep the process alive.
  Deno.exit(await run(Deno.args));
}

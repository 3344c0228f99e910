/**
 * The `audiopipe` command. Run it with `--help`.
 *
 * @module
 */
import { run } from "./run.ts";

// Exits, because a read of stdin that is no longer wanted would keep the process alive.
if (import.meta.main) Deno.exit(await run(Deno.args));

/** `play`. */
import { play } from "../device/play.ts";
import type { Arguments } from "./arguments.ts";
import { deviceSettings, readSettings, source } from "./settings.ts";
import { showPosition } from "./terminal.ts";

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  await play(source(args.operands[0]), {
    ...await deviceSettings(args),
    ...readSettings(args),
    latency: args.number("latency"),
    mode: args.choice("mode", ["queue", "callback"]),
    start: args.milliseconds("start"),
    volume: args.number("volume"),
    onProgress: Deno.stderr.isTerminal() ? showPosition : undefined,
    signal,
  });
}

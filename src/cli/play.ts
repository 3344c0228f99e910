/** `play`. */
import { play } from "../device/play.ts";
import type { Arguments } from "./arguments.ts";
import { deviceSettings, readSettings, source } from "./settings.ts";
import { showPosition, tell } from "./terminal.ts";

/** Names what plays, each time that it changes. */
function titleTeller(): (tags: Readonly<Record<string, string>>) => void {
  let told = "";
  return ({ artist, title, station = "" }) => {
    const name = title ? [artist, title].filter(Boolean).join(" - ") : station;
    if (name !== "" && name !== told) tell(`playing ${name}`);
    told = name;
  };
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  await play(source(args.operands[0]), {
    ...await deviceSettings(args),
    ...readSettings(args),
    latency: args.number("latency"),
    mode: args.choice("mode", ["queue", "callback"]),
    start: args.milliseconds("start"),
    volume: args.number("volume"),
    onProgress: Deno.stderr.isTerminal() ? showPosition : undefined,
    onTags: Deno.stderr.isTerminal() ? titleTeller() : undefined,
    signal,
  });
}

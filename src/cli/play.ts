/** `play`. */
import { play } from "../device/play.ts";
import type { Arguments } from "./arguments.ts";
import { deviceSettings, readSettings, source } from "./settings.ts";

const URL_START = /^((https?|file):\/\/|data:|blob:)/i;
const LIST = /\.(m3u8?|pls)($|[?#])/i;

function isFolder(operand: string): boolean {
  try {
    return operand !== "-" && !URL_START.test(operand) && Deno.statSync(operand).isDirectory;
  } catch {
    // Opening it will tell why.
    return false;
  }
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const [first, ...more] = args.operands;
  const settings = {
    ...await deviceSettings(args),
    latency: args.number("latency"),
    mode: args.choice("mode", ["queue", "callback"]),
    volume: args.number("volume"),
    signal,
  };
  const folders = new Set(args.operands.filter(isFolder));
  const isAttended = Deno.stdin.isTerminal() || Deno.stderr.isTerminal();
  if (isAttended || more.length > 0 || LIST.test(first) || folders.size > 0) {
    return await (await import("./play_queue.ts")).playQueue(args, folders, settings);
  }
  // A script's one sound needs no queue and no keys, and loading them would delay it.
  const start = args.milliseconds("start");
  await play(source(first), { ...settings, ...readSettings(args), start });
}

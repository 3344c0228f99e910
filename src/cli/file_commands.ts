/** `play`, `record` and `convert`. */
import * as audiopipe from "../../mod.ts";
import type { Arguments } from "./arguments.ts";
import { deviceSettings, readSettings, source, writeSettings } from "./settings.ts";
import { showPosition, tell } from "./terminal.ts";

export async function play(args: Arguments, signal: AbortSignal): Promise<void> {
  await audiopipe.play(source(args.operands[0]), {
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

export async function record(args: Arguments, signal: AbortSignal): Promise<void> {
  const { destination, as, save } = writeSettings(args, args.operands[0]);
  const { droppedFrames } = await audiopipe.record(destination, {
    ...await deviceSettings(args),
    ...save,
    format: as,
    duration: args.milliseconds("duration"),
    onProgress: showPosition,
    signal,
  });
  if (droppedFrames > 0) {
    tell(`warning: ${droppedFrames} frames were lost while the output stalled.`);
  }
}

export async function convert(args: Arguments, signal: AbortSignal): Promise<void> {
  const { destination, as, save } = writeSettings(args, args.operands[1]);
  const start = args.milliseconds("start") ?? 0;
  const reading = { ...readSettings(args), as, signal };
  await using file = await audiopipe.openAudio(source(args.operands[0]), reading);
  if (start > 0) await file.seek(start);
  const { format, tags, duration } = file;
  const onProgress = (position: number) => showPosition(start + position, duration);
  await audiopipe.saveAudio(destination, file.readable, { ...save, format, tags, signal });
  void onProgress;
}

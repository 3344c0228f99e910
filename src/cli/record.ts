/** `record`. */
import { record } from "../device/record.ts";
import type { Arguments } from "./arguments.ts";
import { deviceSettings, writeSettings } from "./settings.ts";
import { showPosition, tell } from "./terminal.ts";

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const { destination, as, save } = writeSettings(args, args.operands[0]);
  const { droppedFrames } = await record(destination, {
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

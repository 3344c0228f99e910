/** `record`. */
import { record } from "../device/record.ts";
import type { Arguments } from "./arguments.ts";
import { deviceSettings, voiceSettings, writeSettings } from "./settings.ts";
import { showPosition, tell } from "./terminal.ts";
import { tellWritten } from "./written.ts";

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const { destination, as, save } = writeSettings(args, args.operands[0]);
  const { frames, droppedFrames, format } = await record(destination, {
    ...await deviceSettings(args),
    ...voiceSettings(args),
    ...save,
    format: as,
    duration: args.milliseconds("duration"),
    onProgress: showPosition,
    signal,
  });
  if (droppedFrames > 0) {
    tell(`warning: ${droppedFrames} frames were lost while the output stalled.`);
  }
  tellWritten(args.operands[0], save.type, format, frames * 1000 / format.sampleRate);
}

/** `convert`. */
import { openAudio } from "../file/open_audio.ts";
import { saveAudio } from "../file/save_audio.ts";
import type { Arguments } from "./arguments.ts";
import { readSettings, source, writeSettings } from "./settings.ts";
import { showPosition, tell } from "./terminal.ts";
import { tellWritten } from "./written.ts";

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const { destination, as, save } = writeSettings(args, args.operands[1]);
  const start = args.milliseconds("start") ?? 0;
  const wanted = args.milliseconds("duration");
  await using file = await openAudio(source(args.operands[0]), {
    ...readSettings(args),
    as,
    signal,
  });
  if (start > 0) await file.seek(start);
  const { format, tags, duration } = file;
  if (duration !== null && start > duration) tell("warning: --start is past the end.");
  if (save.type === "flac" && /^f\d/.test(format.sampleFormat)) {
    tell("warning: FLAC holds no floats, so the samples are rounded to 24 bits.");
  }
  let written = 0;
  await saveAudio(destination, file.readable, {
    ...save,
    format,
    tags,
    duration: wanted,
    onProgress: (position) => showPosition(start + (written = position), duration),
    signal,
  });
  tellWritten(args.operands[1], save.type, format, written);
}

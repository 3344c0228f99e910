/** The line that `convert` and `record` end with. */
import type { AudioFormatInit } from "../../mod.ts";
import { formatName, type WriteSettings } from "./settings.ts";
import { clearProgress, clockTime, printLines, tell } from "./terminal.ts";

const SIZE_UNITS = ["kB", "MB", "GB", "TB"];

function size(bytes: number): string {
  if (bytes < 1000) return `${bytes} bytes`;
  const power = Math.min(Math.floor(Math.log10(bytes) / 3), SIZE_UNITS.length);
  return `${(bytes / 1000 ** power).toFixed(1)} ${SIZE_UNITS[power - 1]}`;
}

function length(milliseconds: number): string {
  return milliseconds < 60_000 ? `${(milliseconds / 1000).toFixed(2)} s` : clockTime(milliseconds);
}

function describe(type: WriteSettings["save"]["type"], format: AudioFormatInit): string {
  const { sampleRate, channels } = format;
  const shape = ["mono", "stereo"][channels - 1] ?? `${channels} channels`;
  // Opus keeps no rate and no depth: it always decodes to 48 kHz.
  if (type === "opus") return `Ogg Opus, ${shape}`;
  if (type !== "raw") return `${type!.toUpperCase()}, ${sampleRate} Hz, ${shape}`;
  // Nothing in the file says how to read it, so this line does.
  return `raw ${formatName(format)}, ${sampleRate} Hz, ${shape}`;
}

/** The size of an ordinary file. Anything else may be stdout by another name, as /dev/stdout is. */
function sizeOfFile(path: string): number | undefined {
  try {
    // Writing a file takes no permission to read it, and this is not worth a prompt.
    if (Deno.permissions.querySync({ name: "read", path }).state !== "granted") return undefined;
    const { isFile, size } = Deno.lstatSync(path);
    return isFile ? size : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The line goes to stdout, since scripts take stderr for warnings.
 * Where stdout may carry the audio, only a person at a terminal is told.
 */
export function tellWritten(
  operand: string,
  type: WriteSettings["save"]["type"],
  format: AudioFormatInit,
  milliseconds: number,
): void {
  const bytes = operand === "-" ? undefined : sizeOfFile(operand);
  const what = describe(type, format);
  const line = `wrote ${operand === "-" ? "stdout" : operand}: ${length(milliseconds)} of ${what}`;
  clearProgress();
  try {
    if (bytes !== undefined) printLines([`${line}, ${size(bytes)}`]);
    else if (Deno.stderr.isTerminal()) tell(line);
  } catch {
    // The file is whole, so the job has not failed.
  }
}

/** `info`, `devices` and `doctor`. */
import type { AudioFile, DeviceInfo } from "../../mod.ts";
import { opusInfo } from "../codec/opus/backend.ts";
import { AudioError } from "../core/errors.ts";
import { priorityInfo } from "../engine/priority_task.ts";
import { ffmpegInfo } from "../file/ffmpeg_info.ts";
import { openAudio } from "../file/open_audio.ts";
import { providerInfo } from "../host/all_hosts.ts";
import { listDevices } from "../host/choose.ts";
import { bytesPerFrame } from "../pcm/format.ts";
import type { Arguments } from "./arguments.ts";
import { describeFormat, deviceSettings, readSettings, source } from "./settings.ts";
import { printJson, printLines } from "./terminal.ts";

/** Of a tag's value in plain output. Cover art is far longer. */
const SHOWN_CHARACTERS = 200;

async function countFrames(file: AudioFile): Promise<number> {
  let bytes = 0;
  for await (const chunk of file.readable) bytes += chunk.length;
  return bytes / bytesPerFrame(file.format);
}

export async function info(args: Arguments, signal: AbortSignal): Promise<void> {
  await using file = await openAudio(source(args.operands[0]), { ...readSettings(args), signal });
  // A stream's header may promise what never comes, and only reading finds damage.
  const told = file.seekable && !args.has("strict") ? file.frames : null;
  const frames = told ?? await countFrames(file);
  const { type, decoder, format, tags } = file;
  const seconds = frames / format.sampleRate;
  if (args.has("json")) return printJson({ type, decoder, ...format, frames, seconds, tags });
  const cut = (text: string) =>
    text.length > SHOWN_CHARACTERS ? `${text.slice(0, 60)}… (${text.length} characters)` : text;
  printLines([
    `type: ${type}`,
    `decoder: ${decoder}`,
    `format: ${describeFormat(format)}${format.layout ? ` (${format.layout.join(" ")})` : ""}`,
    `length: ${seconds.toFixed(3)} s (${frames} frames)`,
    ...Object.entries(tags).map(([name, value]) => `${cut(name)}: ${cut(value)}`),
  ]);
}

function describeDevice({ kind, name, isDefault, format }: DeviceInfo): string {
  const notes = [isDefault && "default", format && describeFormat(format)].filter(Boolean);
  return `${kind.padEnd(6)}  ${name}${notes.length > 0 ? `  (${notes.join(", ")})` : ""}`;
}

function describeDevices(list: DeviceInfo[]): string[] {
  if (list.length > 0) return list.map(describeDevice);
  return ["There is no audio device. Start a sound server or plug one in."];
}

export async function devices(args: Arguments): Promise<void> {
  const list = await listDevices({ provider: (await deviceSettings(args)).provider });
  if (args.has("json")) return printJson(list);
  printLines(describeDevices(list));
}

/** Nobody needs to be told to install what their system cannot have. */
function isForThisSystem({ name }: { name: string }): boolean {
  const isWindows = Deno.build.os === "windows";
  return name === "wasapi" || name === "xaudio2" ? isWindows : name !== "pulse" || !isWindows;
}

function problem(error: unknown): { problem: string } {
  if (error instanceof AudioError) return { problem: error.message };
  throw error;
}

export async function doctor(args: Arguments): Promise<void> {
  const opus = await opusInfo().catch(problem);
  const ffmpeg = await ffmpegInfo().catch(problem);
  const providers = providerInfo();
  const priority = await priorityInfo().catch(problem);
  const found = await listDevices().then((devices) => ({ devices }), problem);
  if (args.has("json")) {
    return printJson({ deno: Deno.version.deno, opus, ffmpeg, providers, priority, ...found });
  }
  printLines([
    `Deno: ${Deno.version.deno} on ${Deno.build.target}`,
    "problem" in opus
      ? `Opus: ${opus.problem}`
      : `Opus: ${opus.version} (${opus.path ?? opus.backend})${
        opus.advice ? `. ${opus.advice}` : ""
      }`,
    "problem" in ffmpeg
      ? `ffmpeg: AAC, ALAC and the like cannot be read, since ${ffmpeg.problem}`
      : `ffmpeg: ${ffmpeg.version} (${ffmpeg.command}) decodes AAC, ALAC and the like`,
    ...providers.filter(isForThisSystem).map((one) =>
      `${one.name}: ${one.found ? `${one.version} (${one.path})` : one.problem}`
    ),
    "problem" in priority
      ? `Priority: ${priority.problem}`
      : `Priority: ${priority.how}${priority.advice ? `. ${priority.advice}` : ""}`,
    ...("devices" in found ? describeDevices(found.devices) : [`No sound: ${found.problem}`]),
  ]);
}

/** What the ways of receiving share. */
import type { AudioFormatInit } from "../../mod.ts";
import { saveAudio } from "../file/save_audio.ts";
import type { StreamStats } from "../live/mod.ts";
import type { Arguments } from "./arguments.ts";
import type { Deadline } from "./deadline.ts";
import type { WriteSettings } from "./settings.ts";

export interface Job {
  readonly url: URL;
  readonly args: Arguments;
  readonly out: WriteSettings | undefined;
  readonly deadline: Deadline;
}

export function save(
  { destination, as, save }: WriteSettings,
  format: AudioFormatInit,
  pcm: ReadableStream<Uint8Array>,
) {
  return saveAudio(destination, pcm, {
    ...save,
    format,
    as: { sampleFormat: "s16", ...as },
    live: true,
  });
}

export function describe(stats: StreamStats): string {
  const { received, lost, late, duplicate, rebuilt } = stats;
  const ms = (value: number) => value.toFixed(value < 100 ? 1 : 0);
  return `delay ${ms(stats.delay)}/${ms(stats.targetDelay)} ms  jitter ${ms(stats.jitter)}  ` +
    `received ${received}  lost ${lost}  late ${late}  duplicate ${duplicate}  rebuilt ${rebuilt}  ` +
    `concealed ${ms(stats.concealed)} ms  stretched ${ms(stats.stretched)} ms  ` +
    `drift ${stats.drift.toFixed(0)} ppm`;
}

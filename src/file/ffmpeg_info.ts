import { AudioError } from "../core/errors.ts";
import { requireDeno } from "../core/runtime.ts";

/** The ffmpeg that reads what audiopipe does not. */
export interface FfmpegInfo {
  /** As ffmpeg states it, such as `"7.1.1"`. */
  readonly version: string;
  /** What is run: `"ffmpeg"`, or the value of `AUDIOPIPE_FFMPEG_PATH`. */
  readonly command: string;
}

/**
 * Tells whether AAC, ALAC and the like can be read, by running the user's ffmpeg. Rejects with
 * `permission-denied` or `library-missing`, whose message says what to do.
 *
 * @example
 * ```ts
 * import { ffmpegInfo } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * assert.match((await ffmpegInfo()).version, /\d/);
 * ```
 */
export async function ffmpegInfo(): Promise<FfmpegInfo> {
  requireDeno("running ffmpeg");
  const { ffmpegCommand, spawnFfmpeg } = await import("./ffmpeg/program.ts");
  const command = ffmpegCommand();
  const { stdout } = await spawnFfmpeg(["-version"], "null").output();
  const version = /^ffmpeg version (\S+)/.exec(new TextDecoder().decode(stdout))?.[1];
  if (version) return { version, command };
  throw new AudioError("library-missing", `"${command}" is broken, or is not ffmpeg. Install it.`);
}

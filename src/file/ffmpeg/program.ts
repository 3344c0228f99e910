/** Finds and starts the user's ffmpeg. */
import { readEnv, SYSTEM } from "../../../ffi/library.ts";
import { AudioError, messageOf } from "../../core/errors.ts";

const INSTALL = {
  linux: "apt install ffmpeg",
  darwin: "brew install ffmpeg",
  windows: "winget install ffmpeg",
} as const;

export function ffmpegCommand(): string {
  return readEnv("AUDIOPIPE_FFMPEG_PATH") ?? "ffmpeg";
}

/** Starts it with no shell, and prompts nobody. Throws `permission-denied` or `library-missing`. */
export function spawnFfmpeg(args: string[], stdin: "piped" | "null"): Deno.ChildProcess {
  const command = ffmpegCommand();
  const install = `To install ffmpeg: ${INSTALL[SYSTEM]}`;
  if (Deno.permissions.querySync({ name: "run", command }).state !== "granted") {
    const message = `running ffmpeg needs the --allow-run=${command} flag. ${install}`;
    throw new AudioError("permission-denied", message);
  }
  try {
    const env = { AV_LOG_FORCE_NOCOLOR: "1" };
    return new Deno.Command(command, { args, env, stdin, stdout: "piped", stderr: "piped" })
      .spawn();
  } catch (cause) {
    // Deno refuses a narrow --allow-run while a variable such as LD_LIBRARY_PATH is set.
    if (cause instanceof Deno.errors.NotCapable) {
      throw new AudioError("permission-denied", `ffmpeg may not run: ${cause.message}`, { cause });
    }
    const problem = command !== "ffmpeg"
      ? `ffmpeg did not start from AUDIOPIPE_FFMPEG_PATH (${messageOf(cause)}).`
      : cause instanceof Deno.errors.NotFound
      ? "ffmpeg was not found."
      : `ffmpeg did not start (${messageOf(cause)}).`;
    throw new AudioError("library-missing", `${problem} ${install}`, { cause });
  }
}

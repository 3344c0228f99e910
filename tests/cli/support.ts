import { fileURLToPath } from "node:url";
import { run, succeed } from "../support/process.ts";
import { tones } from "../support/signals.ts";
import { bytesOf } from "../support/streams.ts";

export const MAIN = ["run", "-A", fileURLToPath(import.meta.resolve("../../src/cli/main.ts"))];

export const attempt = (args, options) => run(Deno.execPath(), [...MAIN, ...args], options);
export const audiopipe = (args, options) => succeed(Deno.execPath(), [...MAIN, ...args], options);

export const start = (args, options) =>
  new Deno.Command(Deno.execPath(), {
    args: [...MAIN, ...args],
    stdout: "piped",
    stderr: "piped",
    ...options,
  })
    .spawn();

export const ffmpeg = async (args, input) =>
  (await succeed("ffmpeg", ["-v", "error", ...args], { input })).stdout;

/** A file that ffmpeg writes, with one tone in each channel. */
export async function toneFile(path, frequencies, seconds, rate = 48000, more = []) {
  const raw = ["-f", "s16le", "-ar", `${rate}`, "-ac", `${frequencies.length}`, "-i", "-"];
  await ffmpeg([...raw, ...more, path], bytesOf(tones(frequencies, seconds * rate, rate)));
  return path;
}

const givenPorts = new Set();

/** Never the same twice, which the system may well give while the first is not yet listened on. */
export function freePort() {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const { port } = listener.addr;
  if (givenPorts.has(port)) return freePort();
  givenPorts.add(port);
  return port;
}

export function sizeOf(path) {
  try {
    return Deno.statSync(path).size;
  } catch {
    return -1;
  }
}

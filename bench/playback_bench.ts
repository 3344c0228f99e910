/**
 * On a PulseAudio server whose speaker is looped back. Time to first sound runs from starting
 * `audiopipe play` or `ffplay -nodisp` until the microphone hears it; the median of eleven. CPU is
 * that of the whole process over 30 s of a 48 kHz stereo WAV. Dropouts are the gaps in 10 s of a
 * render module's steady signal, with the main thread blocked for 100 ms twice a second.
 * Most of our time to first sound is Deno starting and loading modules and native libraries. Under
 * a plain `deno run`, Deno first reads every module that any command could import. Installed as the
 * manual says, with `--unstable-lazy-dynamic-imports`, it reads only those that `play` uses.
 */
import { fileURLToPath } from "node:url";
import process from "node:process";
import { openOutput, openRenderer } from "../mod.ts";
import { succeed, tempDir } from "../tests/support/process.ts";
import { startSoundServer } from "../tests/support/sound_server.ts";
import { openBare } from "./bare_sdl.ts";
import { type Figure, measure, median } from "./harness.ts";

const format = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
const MAIN = fileURLToPath(import.meta.resolve("../src/cli/main.ts"));
const OURS = [Deno.execPath(), "run", "-A", MAIN, "play"];
const FFPLAY = ["ffplay", "-nodisp", "-autoexit", "-v", "quiet"];

const pause = (duration: number) => new Promise((resolve) => setTimeout(resolve, duration));

async function noiseFile(path: string): Promise<string> {
  await succeed("ffmpeg", ["-f", "lavfi", "-i", "anoisesrc=r=48000:d=30:a=0.3", "-ac", "2", path]);
  return path;
}

// First, before the other measurements have left their garbage.
measure("memory", async () => {
  await using _server = await startSoundServer();
  const figures: Figure[] = [];
  for (const mode of ["queue", "callback"] as const) {
    const rounds = async () => {
      for (let round = 0; round < 200; round++) {
        await (await openOutput({ format, mode, latency: 10 })).close();
      }
      return Deno.memoryUsage().rss / 2 ** 20;
    };
    const [theirs, ours] = [await rounds(), await rounds()];
    const work = `Memory after 400 openings, ${mode} mode`;
    figures.push({
      work,
      unit: "MiB",
      ours,
      baseline: "after 200",
      theirs,
      target: { atMost: 1.1 },
    });
  }
  return figures;
});

measure("time to first sound", async () => {
  await using _server = await startSoundServer();
  await using ear = await openBare(true, 256);
  using dir = tempDir();
  const install = ["install", "-g", "-A", "--unstable-lazy-dynamic-imports", "-n", "audiopipe"];
  await succeed(Deno.execPath(), [...install, "--root", dir.path, MAIN]);
  const installed = [`${dir.path}/bin/audiopipe`, "play"];
  const figures: Figure[] = [];
  for (const type of ["wav", "opus", "mp3", "flac"]) {
    const path = await noiseFile(`${dir.path}/noise.${type}`);
    const times: number[][] = [[], [], []];
    for (let round = 0; round < 11; round++) {
      for (const [side, [command, ...args]] of [OURS, FFPLAY, installed].entries()) {
        ear.awaitSilence();
        const start = performance.now();
        const child = new Deno.Command(command, { args: [...args, path], stdin: "null" }).spawn();
        times[side].push(ear.awaitSound() - start);
        child.kill();
        await child.status;
        await pause(100);
      }
    }
    const [ours, theirs, oursInstalled] = times.map(median);
    const work = `Time to first sound, ${type}`;
    const common = { unit: "ms", baseline: "ffplay", theirs, target: { atMost: 0.9 } };
    figures.push(
      { ...common, work: `${work}, deno run`, ours },
      { ...common, work: `${work}, installed command`, ours: oursInstalled },
    );
  }
  return figures;
});

measure("CPU", async () => {
  await using _server = await startSoundServer();
  using dir = tempDir();
  const path = await noiseFile(`${dir.path}/noise.wav`);
  const share = async (command: string[]) => {
    const { stderr } = await succeed("time", ["-f", "%U %S %e", ...command, path]);
    const [user, system, elapsed] = stderr.trim().split("\n").at(-1)!.split(" ").map(Number);
    return 100 * (user + system) / elapsed;
  };
  const common = { unit: "% of a core", baseline: "ffplay playing", theirs: await share(FFPLAY) };
  const figures: Figure[] = [];
  for (const mode of ["queue", "callback"] as const) {
    const ours = await share([...OURS, "--mode", mode]);
    figures.push({
      ...common,
      work: `CPU while playing, ${mode} mode`,
      ours,
      target: { atMostMore: 2 },
    });
    await using _idle = await openOutput({ format, mode });
    await pause(1000);
    const before = process.cpuUsage();
    await pause(3000);
    const { user, system } = process.cpuUsage(before);
    figures.push({
      ...common,
      work: `CPU while open and idle, ${mode} mode`,
      ours: (user + system) / 30_000,
    });
  }
  return figures;
});

measure("dropouts", async () => {
  await using server = await startSoundServer();
  const steady = "data:text/javascript,export const render = (samples) => samples.fill(0.25)";
  const gaps = async (blocked: number) => {
    await using _renderer = await openRenderer(steady, { periodFrames: 256 });
    await pause(500);
    const ear = await server.listen();
    for (let half = 0; half < 20; half++) {
      for (const end = performance.now() + blocked; performance.now() < end;);
      await pause(500 - blocked);
    }
    const heard = new Int16Array((await ear.stop()).buffer);
    if (!heard.includes(8192)) throw new Error("nothing was heard");
    return heard.filter((sample, index) => sample === 0 && heard[index - 1] > 0).length;
  };
  const [theirs, ours] = [await gaps(0), await gaps(100)];
  const work = "Dropouts of a render module, busy main thread";
  return [{ work, unit: "gaps", ours, baseline: "idle", theirs, target: { atMostMore: 0 } }];
});

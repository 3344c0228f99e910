/**
 * Runs the benchmarks, each in a process of its own, and rewrites `docs/performance.md`.
 * `deno task bench opus pcm` runs only those, and keeps the other sections as they are.
 */
import { cpus } from "node:os";
import { opusInfo, providerInfo } from "../mod.ts";
import { install, missingPackages } from "../tools/system_packages.ts";
import { type Figure, row } from "./harness.ts";

const PAGE = "docs/performance.md";

const SECTIONS: Record<string, { title: string; plot?: string }> = {
  call: { title: "Microphone to speaker over RTP" },
  voice: { title: "Voice processing" },
  srtp: { title: "SRTP" },
  call_stages: { title: "Echo cancellation and SRTP in a call" },
  webrtc: { title: "WebRTC" },
  jitter: { title: "Jitter buffer", plot: "![Mean delay against audio concealed](jitter.svg)" },
  jitter_networks: { title: "Jitter buffer on many networks" },
  delay: { title: "Write to speaker" },
  sounds: { title: "A game's sound" },
  playback: { title: "Playback" },
  files: { title: "Files" },
  opus: { title: "Opus" },
  opus_memory: { title: "Memory of Opus streams" },
  pcm: { title: "PCM" },
  pipe: { title: "Pipe" },
  message: { title: "Messages" },
};

async function deno(...args: string[]): Promise<void> {
  const { success } = await new Deno.Command(Deno.execPath(), { args }).spawn().status;
  if (!success) throw new Error(`deno ${args.join(" ")} failed`);
}

async function section(name: string): Promise<string> {
  const file = `bench/${name}_bench.ts`;
  console.log(`\n${file}`);
  const results = await Deno.makeTempFile();
  await deno("run", "-A", "bench/run_file.ts", file, results);
  const figures: Figure[] = JSON.parse(await Deno.readTextFile(results));
  await Deno.remove(results);
  const method = /^\/\*\*(.*?)\*\//s.exec(await Deno.readTextFile(file))![1].replace(
    /^ \* ?/gm,
    "",
  );
  const table = [
    "| Work | audiopipe | Baseline | Result | Target |",
    "|-|-|-|-|-|",
    ...figures.map(row),
  ];
  const { title, plot = "" } = SECTIONS[name];
  return [`## ${title}`, method, table.join("\n"), plot].join("\n\n");
}

async function introduction(): Promise<string> {
  const [sdl] = providerInfo();
  return `# Performance

\`deno task bench\` measures all of this and writes this page; \`deno task bench opus pcm\` does some
sections, and \`deno bench -A --no-check bench/\` runs the same code under Deno's own runner. Each
figure stands beside a baseline from the same run, and a target that is not met says **missed**.

The machine is a virtual one with ${cpus().length} cores (${cpus()[0].model.trim()}) and no sound
card: ${Deno.build.target}, Deno ${Deno.version.deno}, ${(await opusInfo()).version}, SDL
${sdl.found ? sdl.version : "missing"}. Times vary between runs by more than the ratios do.`;
}

const names = Deno.args.length > 0 ? Deno.args : Object.keys(SECTIONS);
if (!names.every((name) => name in SECTIONS)) {
  throw new Error(`the benchmarks are: ${Object.keys(SECTIONS).join(" ")}`);
}
if (!await install(await missingPackages())) Deno.exit(1);

for (const name of names) {
  const fresh = await section(name);
  const old = (await Deno.readTextFile(PAGE).catch(() => "")).split(/^(?=## )/m);
  const sections = Object.entries(SECTIONS).map(([key, { title }]) =>
    key === name ? fresh : old.find((text) => text.startsWith(`## ${title}\n`)) ?? ""
  );
  await Deno.writeTextFile(PAGE, [await introduction(), ...sections].join("\n\n"));
  await deno("fmt", "-q", "docs");
}

/**
 * `convert` runs as a whole process, start-up included, on ten seconds of stereo music repeated to
 * length: Opus at 96 kb/s and complexity 9, MP3 at 192 kb/s, Vorbis at quality 5, 16-bit FLAC and
 * WAV. The rows "with nothing installed" run without `--allow-ffi`, and so on wasm. Times on ten
 * minutes are the best of three alternating runs (two for encoding); time and peak resident memory
 * on an hour and on six minutes come from one run each. The "alone" rows time only the calls into a
 * decoder: libopus is the floor for `convert`, since ffmpeg has a faster Opus decoder of its own,
 * and mpg123-decoder is what we fall back on without libmpg123. ffmpeg also has a faster Vorbis
 * decoder than libvorbis, which oggdec uses as we do. mediabunny has no codecs under Deno, so it is
 * compared on reading packets, from bytes in memory. A file of over two minutes is decoded on two
 * cores, so its time depends on how free the second is: Opus took 0.84 and 1.21 times ffmpeg's time
 * in two runs.
 */
import { existsSync } from "node:fs";
import { fileURLToPath } from "node:url";
import * as mediabunny from "npm:mediabunny@1.66.5";
import { MPEGDecoder } from "npm:mpg123-decoder@1.0.3";
import { OggOpusWriterStream, openAudio, OpusDecoder } from "../mod.ts";
import { type Figure, measure, race, type Target } from "./harness.ts";

const CLI = fileURLToPath(import.meta.resolve("../src/cli/main.ts"));
const MUSIC = fileURLToPath(import.meta.resolve("../../shared/data/wav/rodio-music.wav"));
const folder = Deno.makeTempDirSync({ prefix: "audiopipe-" });
addEventListener("unload", () => Deno.removeSync(folder, { recursive: true }));

interface Cost {
  seconds: number;
  megabytes: number;
}

/** Runs a command in the folder under GNU time. `convert` is ours, and `sandboxed` is it without FFI. */
async function run(line: string, ...more: string[]): Promise<Cost> {
  const words = [...line.split(" "), ...more];
  if (words[0] === "convert") words.unshift(Deno.execPath(), "run", "-A", CLI);
  if (words[0] === "sandboxed") {
    words.splice(0, 1, Deno.execPath(), "run", "-R", "-W", CLI, "convert");
  }
  for (const name of ["out.wav", "out.flac", "out.opus"]) {
    await Deno.remove(`${folder}/${name}`).catch(() => {});
  }
  const start = performance.now();
  const command = new Deno.Command("time", { args: ["-f", "%M", ...words], cwd: folder });
  const { success, stderr } = await command.output();
  const seconds = (performance.now() - start) / 1000;
  const report = new TextDecoder().decode(stderr).trim();
  if (!success) throw new Error(`${line}: ${report}`);
  return { seconds, megabytes: Number(report.split("\n").at(-1)) / 1024 };
}

const packetsOf = async (source: string | Uint8Array) =>
  await Array.fromAsync((await openAudio(source)).packets!);

/** Repeats the clip, and gives the file's name. Only FLAC, whose frames are numbered, is coded anew. */
async function input(
  type: "wav" | "mp3" | "opus" | "flac" | "ogg",
  minutes: number,
): Promise<string> {
  const name = `${minutes}.${type}`;
  if (existsSync(`${folder}/${name}`)) return name;
  if (type === "opus") {
    const clip = await packetsOf(`${folder}/clip.opus`);
    const packets = Array.from({ length: 3000 * minutes }, (_, i) => clip[i % clip.length]);
    const ogg = ReadableStream.from(packets).pipeThrough(new OggOpusWriterStream({ channels: 2 }));
    await Deno.writeFile(`${folder}/${name}`, ogg);
  } else if (type === "flac") await run(`ffmpeg -i ${await input("wav", minutes)} ${name}`);
  else await run(`ffmpeg -stream_loop -1 -i clip.${type} -t ${60 * minutes} -c copy ${name}`);
  return name;
}

if (existsSync(MUSIC)) await Deno.copyFile(MUSIC, `${folder}/clip.wav`);
else await run("ffmpeg -f lavfi -i anoisesrc=d=10:c=pink:r=44100 -ac 2 clip.wav");
await run("ffmpeg -i clip.wav -b:a 192k clip.mp3");
await run("ffmpeg -i clip.wav -c:a libvorbis -q:a 5 clip.ogg");
await run("opusenc --quiet --bitrate 96 clip.wav clip.opus");
await run("convert clip.mp3 out.opus");

async function bestSeconds(lines: string[], rounds: number): Promise<number[]> {
  const best = lines.map(() => Infinity);
  for (let round = 0; round < rounds; round++) {
    for (const [i, line] of lines.entries()) best[i] = Math.min(best[i], (await run(line)).seconds);
  }
  return best;
}

function secondsOf(work: () => void): number {
  const start = performance.now();
  work();
  return (performance.now() - start) / 1000;
}

function seconds(work: string, ours: number, baseline: string, theirs: number, target?: Target) {
  return { work, unit: "s", ours, baseline, theirs, target } satisfies Figure;
}

measure("Opus to WAV", async () => {
  const name = await input("opus", 10);
  const [ours, ffmpeg, opusdec] = await bestSeconds([
    `convert ${name} out.wav`,
    `ffmpeg -i ${name} out.wav`,
    `opusdec --quiet --rate 48000 --no-dither ${name} out.wav`,
  ], 3);
  const packets = await packetsOf(`${folder}/${name}`);
  const format = { sampleRate: 48000, channels: 2, sampleFormat: "s16" } as const;
  using decoder = await OpusDecoder.create({ format });
  const pcm = new Int16Array(2 * decoder.maxFrames);
  const decode = () => secondsOf(() => packets.forEach((packet) => decoder.decode(packet, pcm)));
  const work = "Opus → WAV, ten minutes";
  return [
    seconds(work, ours, "ffmpeg", ffmpeg, { atMost: 1 }),
    seconds(work, ours, "opusdec", opusdec, { atMost: 1.15 }),
    seconds(work, ours, "libopus alone", Math.min(decode(), decode())),
  ];
});

measure("MP3 to WAV", async () => {
  const name = await input("mp3", 10);
  const [ours, ffmpeg] = await bestSeconds(
    [`convert ${name} out.wav`, `ffmpeg -i ${name} out.wav`],
    3,
  );
  const bytes = await Deno.readFile(`${folder}/${name}`);
  const decoder = new MPEGDecoder();
  await decoder.ready;
  const decode = () =>
    secondsOf(() => {
      for (let at = 0; at < bytes.length; at += 8192) decoder.decode(bytes.subarray(at, at + 8192));
    });
  const work = "MP3 → WAV, ten minutes";
  return [
    seconds(work, ours, "ffmpeg", ffmpeg, { atMost: 1 }),
    seconds(work, ours, "mpg123-decoder alone", Math.min(decode(), decode())),
  ];
});

for (const [type, codec] of [["flac", "FLAC"], ["ogg", "Vorbis"]] as const) {
  measure(`${codec} to WAV`, async () => {
    const name = await input(type, 10);
    const [ours, sandboxed, ffmpeg] = await bestSeconds(
      [`convert ${name} out.wav`, `sandboxed ${name} out.wav`, `ffmpeg -i ${name} out.wav`],
      3,
    );
    const work = `${codec} → WAV, ten minutes`;
    return [
      seconds(work, ours, "ffmpeg", ffmpeg, { atMost: 1.5 }),
      seconds(`${work}, with nothing installed`, sandboxed, "ffmpeg", ffmpeg, { atMost: 4 }),
    ];
  });
}

measure("Vorbis against its library", async () => {
  const name = await input("ogg", 10);
  const lines = [`convert ${name} out.wav`, `oggdec -Q ${name} -o out.wav`];
  const [ours, oggdec] = await bestSeconds(lines, 3);
  return [seconds("Vorbis → WAV, ten minutes", ours, "oggdec", oggdec)];
});

measure("WAV to FLAC", async () => {
  const name = await input("wav", 10);
  const lines = [`sandboxed ${name} out.flac`, `flac -s -5 ${name} -o out.flac`];
  const sizes = [];
  for (const line of lines) {
    await run(line);
    sizes.push(Deno.statSync(`${folder}/out.flac`).size / 1e6);
  }
  const [ours, flac] = await bestSeconds(lines, 2);
  const work = "WAV → FLAC, ten minutes";
  return [
    seconds(work, ours, "flac -5", flac),
    { work: `${work}: size`, unit: "MB", ours: sizes[0], baseline: "flac -5", theirs: sizes[1] },
  ];
});

measure("WAV to Opus", async () => {
  const name = await input("wav", 10);
  const [ours, opusenc] = await bestSeconds([
    `convert ${name} out.opus --bitrate 96000`,
    `opusenc --quiet --bitrate 96 --comp 9 ${name} out.opus`,
  ], 2);
  return [seconds("WAV → Opus, ten minutes", ours, "opusenc", opusenc, { atMost: 1.15 })];
});

const CONVERSIONS = [["opus", "wav"], ["mp3", "wav"], ["flac", "wav"], ["ogg", "wav"], [
  "wav",
  "flac",
], ["wav", "opus"]] as const;
for (const [from, to] of CONVERSIONS) {
  const work = `convert .${from} → .${to}, an hour`;
  measure(work, async () => {
    const short = await run(`convert ${await input(from, 6)} out.${to}`);
    const long = await run(`convert ${await input(from, 60)} out.${to}`);
    const baseline = "six minutes";
    return [seconds(`${work}: time`, long.seconds, baseline, short.seconds, { atMost: 11 }), {
      work: `${work}: peak memory`,
      unit: "MB",
      ours: long.megabytes,
      baseline,
      theirs: short.megabytes,
      target: { atMost: 1.2 },
    }];
  });
}

measure("seek", async () => {
  let read = 0;
  const hour = new (class extends Blob {
    override slice(start = 0, end = this.size): Blob {
      read += Math.min(end, this.size) - start;
      return super.slice(start, end);
    }
  })([await Deno.readFile(`${folder}/${await input("opus", 60)}`)]);
  let most = 0;
  for (let time = 0; time < 3_600_000; time += 17_777) {
    read = 0;
    await using file = await openAudio(hour);
    await file.seek(time);
    await file.readable.getReader().read();
    most = Math.max(most, read);
  }
  const work = "Open an hour of Ogg Opus, seek and read: most bytes read at 200 points";
  return [{
    work,
    unit: "KiB",
    ours: most / 1024,
    baseline: "limit",
    theirs: 1024,
    target: { atMost: 1 },
  }];
});

async function* theirPackets(source: mediabunny.Source): AsyncGenerator<unknown> {
  const file = new mediabunny.Input({ source, formats: [mediabunny.OGG, mediabunny.WEBM] });
  yield* new mediabunny.EncodedPacketSink((await file.getPrimaryAudioTrack())!).packets();
}

await run(`ffmpeg -i ${await input("opus", 6)} -c copy -live 1 6.webm`);
for (const [name, type] of [["6.opus", "Ogg"], ["6.webm", "WebM"]]) {
  const bytes = await Deno.readFile(`${folder}/${name}`);
  race({
    work: `Read the packets of six minutes of ${type}`,
    baseline: "mediabunny",
    ours: () => packetsOf(bytes),
    theirs: () => Array.fromAsync(theirPackets(new mediabunny.BufferSource(bytes))),
  });
}

measure("live WebM", async () => {
  const bytes = await Deno.readFile(`${folder}/6.webm`);
  async function bytesUntil(first: (live: ReadableStream<Uint8Array>) => Promise<unknown>) {
    let sent = 0;
    const pull = async (controller: ReadableStreamDefaultController<Uint8Array>) => {
      await new Promise((resolve) => setTimeout(resolve));
      controller.enqueue(bytes.slice(sent, sent += 256));
    };
    await first(new ReadableStream({ pull }, { highWaterMark: 0 }));
    return sent;
  }
  return [{
    work: "Live WebM: bytes that must arrive before the first packet",
    unit: "B",
    ours: await bytesUntil(async (live) => (await openAudio(live)).packets!.getReader().read()),
    baseline: "mediabunny",
    theirs: await bytesUntil((live) =>
      theirPackets(new mediabunny.ReadableStreamSource(live)).next()
    ),
  }];
});

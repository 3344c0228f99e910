import assert from "node:assert/strict";
import { dataPath, testWithData } from "../support/data.ts";
import { succeed, tempDir } from "../support/process.ts";
import { channel, levelAt, shorts, trimmed, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { attempt, audiopipe, ffmpeg, freePort, MAIN, sizeOf, start, toneFile } from "./support.ts";

const info = async (path, options) =>
  JSON.parse((await audiopipe(["info", path, "--json"], options)).text);

Deno.test("convert keeps rate, channels, depth and tags unless it is told otherwise", async () => {
  using dir = tempDir();
  const more = ["-c:a", "pcm_s24le", "-metadata", "title=Café"];
  const source = await toneFile(`${dir.path}/in.wav`, [440, 880], 1, 44100, more);
  await audiopipe(["convert", source, `${dir.path}/same.WAV`]);
  assert.deepEqual(await info(`${dir.path}/same.WAV`), await info(source));

  await audiopipe([
    "convert",
    source,
    `${dir.path}/a.opus`,
    "--bitrate",
    "96k",
    "--frame=60",
    "--start",
    ".25",
  ]);
  const { frames, sampleRate, tags } = await info(`${dir.path}/a.opus`);
  assert.deepEqual([frames, sampleRate, tags.title], [36000, 48000, "Café"]);
  assert.match((await succeed("opusinfo", [`${dir.path}/a.opus`])).text, /60\.0ms \(max\)/);

  const raw = await audiopipe(["convert", source, "-", "--format", "s16be"]);
  assert.deepEqual(raw.stdout, await ffmpeg(["-i", source, "-f", "s16be", "-"]));
  const flags =
    "--raw-format s16be --raw-rate 44100 --raw-channels 2 --to wav --rate 8000 --channels 1";
  const piped = await audiopipe(["convert", "-", "-", ...flags.split(" ")], { input: raw.stdout });
  const mono = shorts(await ffmpeg(["-i", "-", "-f", "s16le", "-"], piped.stdout));
  assert.deepEqual([mono.length, Math.round(levelAt(mono, 880, 8000) / 10)], [8000, 400]);
  assert.equal((await info("-", { input: piped.stdout })).frames, 8000);
});

Deno.test("a failure is one line and exit 1, wrong usage is exit 2, and no file is harmed", async () => {
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.wav`, [440], 1);
  const before = await Deno.readFile(source);
  const out = `${dir.path}/out.opus`;
  const url = `tcp://127.0.0.1:${freePort()}`;
  const cases = [
    [1, /--force/, "convert", "-", source, "--raw-rate", "8000"],
    [1, /in\.wav/, "convert", source, source, "--force"],
    [1, /missing\.wav/, "convert", `${dir.path}/missing.wav`, out],
    [1, /virtual speaker/, "play", source, "--provider", "virtual", "--device", "headset"],
    [1, /no audio/, "play", source],
    [1, /folder does not exist/, "receive", url, "--out", `${dir.path}/no/a.wav`],
    [1, /--raw-format/, "info", "/dev/zero"],
    [2, /--bitrate/, "receive", url, "--out", out, "--bitrate", "5"],
    [2, /--raw-rate/, "send", "mic", url, "--raw-rate", "8000"],
    [2, /--start/, "convert", source, out, "--start", "99999999999999"],
    [2, /--bitrate/, "convert", source, out, "--bitrate", "5"],
    [2, /--frame/, "convert", source, out, "--frame", "7"],
    [2, /--rate/, "convert", source, out, "--rate", "fast"],
    [2, /--start/, "convert", source, out, "--start", "-1"],
    [2, /--to/, "convert", source, `${dir.path}/out.mp3`],
    [2, /--loud/, "play", source, "--loud"],
    [2, /--volume/, "play", source, "--volume"],
    [2, /IN OUT/, "convert", source],
    [2, /tcp:\/\/HOST:PORT/, "send", source, "ftp://127.0.0.1:1"],
  ];
  const env = { SDL_AUDIODRIVER: "pulseaudio", PULSE_SERVER: "unix:/nowhere" };
  for (const [expected, message, ...args] of cases) {
    const { code, stderr, stdout } = await attempt(args, { env });
    assert.deepEqual([code, stdout.length], [expected, 0], `${args}: ${stderr}`);
    assert.match(stderr, /^audiopipe: .*\n$/);
    assert.match(stderr, message);
  }
  assert.deepEqual([...Deno.readDirSync(dir.path)].map(({ name }) => name), ["in.wav"]);
  assert.deepEqual(await Deno.readFile(source), before);
});

Deno.test("a file that is cut short converts with a warning, or fails with --strict", async () => {
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.opus`, [440], 3);
  await Deno.truncate(source, Math.floor(sizeOf(source) * 0.8));
  const { stdout, stderr } = await audiopipe(["convert", source, "-"]);
  assert(stdout.length > 2 * 48000);
  assert.match(stderr, /^audiopipe: warning: /);
  assert.equal((await attempt(["convert", source, `${dir.path}/out.wav`, "--strict"])).code, 1);
  assert.equal(sizeOf(`${dir.path}/out.wav`), -1);
});

Deno.test("no control character in a tag reaches the terminal", async () => {
  using dir = tempDir();
  const title = "a\x1b]0;b\x07\x9b2J\n%s\u202e";
  const source = await toneFile(`${dir.path}/in.opus`, [440], 1, 48000, [
    "-metadata",
    `title=${title}`,
  ]);
  for (const flags of [[], ["--json"]]) {
    const { text } = await audiopipe(["info", source, ...flags]);
    assert.match(text, /^[ -~\n]*$/);
    assert.match(text, /title.*%s/);
  }
  assert.equal((await info(source)).tags.title, title);
});

Deno.test("Ctrl+C gives 130: convert leaves nothing, and record keeps what it has", async () => {
  using dir = tempDir();
  const converting = start(["convert", "-", `${dir.path}/a.wav`, "--raw-rate", "8000"], {
    stdin: "piped",
  });
  const writer = converting.stdin.getWriter();
  await writer.write(new Uint8Array(1 << 20));
  converting.kill("SIGINT");
  assert.equal((await converting.output()).code, 130);
  await writer.close().catch(() => {});
  assert.deepEqual([...Deno.readDirSync(dir.path)], []);

  for (const [name, signal, code] of [["b.wav", "SIGINT", 130], ["c.opus", "SIGKILL", 137]]) {
    const path = `${dir.path}/${name}`;
    const recording = start(["record", path, "--provider", "virtual"]);
    // Well past the headers, which come in more than one write.
    await until(() => sizeOf(path) > 300);
    recording.kill(signal);
    assert.equal((await recording.output()).code, code);
    const { frames } = await info(path);
    assert(frames > 0);
    assert.equal((await ffmpeg(["-i", path, "-f", "s16le", "-"])).length, 4 * frames);
  }
});

Deno.test("long work shows progress on a terminal, and nowhere else", async () => {
  using dir = tempDir();
  const feed = "(head -c 96000 /dev/zero; sleep 1.5; head -c 96000 /dev/zero)";
  const line = `${feed} | ${Deno.execPath()} ${
    MAIN.join(" ")
  } convert - ${dir.path}/a.wav --raw-rate 8000 --force`;
  const terminal = "import pty, sys; pty.spawn(['sh', '-c', sys.argv[1]])";
  assert.match((await succeed("python3", ["-c", terminal, line])).text, /0:0\d/);
  assert.equal((await succeed("sh", ["-c", line])).stderr, "");
});

Deno.test("doctor and devices tell what is there, and what installs the rest", async () => {
  await using _server = await startSoundServer({ rate: 44100 });
  const devices = JSON.parse((await audiopipe(["devices", "--json"])).text);
  assert.deepEqual(devices.map(({ name, format }) => [name, format.sampleRate]), [
    ["speaker", 44100],
    ["microphone", 44100],
  ]);
  const env = { AUDIOPIPE_OPUS: "embedded", AUDIOPIPE_SDL2_PATH: "/nowhere" };
  const { text } = await audiopipe(["doctor"], { env });
  for (
    const line of [
      /apt install libopus0/,
      /apt install libsdl2/,
      /libopenal/,
      /speaker/,
      /^Priority: \w/m,
    ]
  ) {
    assert.match(text, line);
  }
});

Deno.test("play starts where it is told, at the volume that it is told; record hears it", async () => {
  await using _server = await startSoundServer();
  using dir = tempDir();
  const source = await toneFile(`${dir.path}/in.wav`, [440, 880], 2);
  const path = `${dir.path}/heard.wav`;
  const recording = start(["record", path, "--device", "micro"]);
  await until(() => sizeOf(path) > 1000);
  await audiopipe(["play", source, "--start", "1.5", "--volume", "0.5", "--mode", "callback"]);
  const size = sizeOf(path);
  await until(() => sizeOf(path) > size + 20000);
  recording.kill("SIGINT");
  await recording.output();
  const heard = channel(shorts(await ffmpeg(["-i", path, "-f", "s16le", "-"])), 0).filter(Boolean);
  assert(heard.length > 23900 && heard.length <= 24000, `${heard.length}`);
  assert.equal(Math.max(...heard), 4000);
});

for (const rate of [48000, 44100]) {
  testWithData(`real speech comes back whole from a card of ${rate} Hz`, async () => {
    await using server = await startSoundServer({ rate });
    using dir = tempDir();
    const file = `${dir.path}/speech.wav`;
    await ffmpeg(["-ss", "1", "-t", "2", "-i", dataPath("wav/hraban-speech.wav"), file]);
    const ear = await server.listen();
    await audiopipe(["play", file]);
    const played = await audiopipe([
      "convert",
      file,
      "-",
      "--rate",
      `${rate}`,
      "--channels",
      "2",
    ]);
    // A loaded machine can starve the sound server, which then puts silence in between.
    const sounding = (bytes) => trimmed(shorts(bytes)).filter(Boolean);
    const heard = sounding(await ear.stop());
    assert(heard.length > rate);
    assert(heard.join() === sounding(played.stdout).join());
  });
}

// Deno's Windows build under Wine, which serves WASAPI and XAudio2 from a private sound server.
import assert from "node:assert/strict";
import { receiveRtp } from "../../src/live/mod.ts";
import { succeed } from "../support/process.ts";
import { channel, levelAt, marked, shorts, tones, trimmed, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { bytesOf, concat } from "../support/streams.ts";
import { onDriveZ, startWine } from "../support/wine.ts";

const PROVIDERS = ["wasapi", "xaudio2"];
const MODES = ["queue", "callback"];
const RAW = ["--raw-rate", "48000"];

let wine;
Deno.test.beforeAll(async () => void (wine = await startWine()));
Deno.test.afterAll(() => wine?.[Symbol.asyncDispose]());

const inC = (name) => `${wine.driveC}/${name}`;
const start = (name, argument = {}, options) =>
  wine.spawn("tests/peers/windows_subject.ts", [name, JSON.stringify(argument)], options);

/** The last line that a program printed, as JSON. */
async function resultOf({ ended }) {
  const { code, text, stderr } = await ended;
  assert.equal(code, 0, stderr);
  return JSON.parse(text.trim().split("\n").at(-1));
}

const scenario = (...args) => resultOf(start(...args));

async function command(args, options) {
  const { code, text, stderr } = await wine.spawn("src/cli/main.ts", args, options).ended;
  assert.deepEqual({ code, stderr }, { code: 0, stderr: "" });
  return text;
}

/** Adds a second card, whose input is "Monitor of NAME". Returns what unplugs it. */
async function plug(name) {
  const card = ["sink_name=second", "rate=48000", `sink_properties=device.description=${name}`];
  const { text } = await succeed("pactl", ["load-module", "module-null-sink", ...card]);
  return () => succeed("pactl", ["unload-module", text.trim()]);
}

/** A program that runs until it is disposed. */
function background(program, args) {
  const child = new Deno.Command(program, { args, stdin: "null", stderr: "null" }).spawn();
  return { [Symbol.asyncDispose]: () => (child.kill("SIGKILL"), child.status) };
}

async function sound(frequency, sink) {
  const file = inC(`${frequency}.raw`);
  await Deno.writeFile(file, bytesOf(tones([frequency, frequency], 30 * 48000, 48000)));
  return background("pacat", ["-d", sink, "--rate=48000", "--latency-msec=200", file]);
}

/**
 * The level of a tone that a quarter of all stretches of 10 ms reach. Wine has no real-time
 * priority, so on a loaded machine live sound has many gaps.
 */
function usualLevel(samples, frequency) {
  const levels = [];
  for (let at = 0; at + 480 <= samples.length; at += 480) {
    levels.push(levelAt(samples.subarray(at, at + 480), frequency, 48000));
  }
  return levels.sort((a, b) => a - b)[Math.floor(0.75 * levels.length)];
}

function assertTone(samples, frequency, level) {
  const [found, beside] = [frequency, frequency + 300].map((one) => usualLevel(samples, one));
  assert(Math.abs(found - level) < level / 8 && beside < level / 20, `${found}, ${beside}`);
}

/** On a loaded machine Wine's own thread comes late now and then, and the server fills in silence. */
function assertWhole(heard, signal) {
  const span = trimmed(shorts(heard));
  const sound = span.filter(Boolean);
  assert(span.length < 1.25 * signal.length, `${span.length - sound.length} samples of silence`);
  assert.equal(sound.length, signal.length);
  assert.equal(sound.findIndex((sample, i) => sample !== signal[i]), -1);
}

Deno.test("with no DLL added, doctor finds both APIs, the devices, Opus and Pro Audio", async () => {
  await using _server = await startSoundServer({ rate: 44100, channels: 6 });
  await plug("Kopfhörer");
  const { providers, devices, opus, priority } = JSON.parse(await command(["doctor", "--json"]));
  assert.deepEqual(providers.filter(({ found }) => found).map(({ name }) => name), PROVIDERS);
  assert.equal(opus.backend, "embedded");
  assert.deepEqual(priority, { realtime: true, how: "MMCSS Pro Audio" });
  const named = (name) => devices.find((device) => device.name === name);
  assert.deepEqual([named("Kopfhörer").kind, named("microphone").kind], ["output", "input"]);
  assert.deepEqual(devices.filter(({ isDefault }) => isDefault).map(({ kind }) => kind), [
    "output",
    "input",
  ]);
  const { sampleRate, layout } = named("speaker").format;
  assert.deepEqual([sampleRate, layout.join(" ")], [44100, "FL FR FC LFE BL BR"]);
});

Deno.test("with no option WASAPI plays, and needs only --allow-ffi and the file", async () => {
  await using server = await startSoundServer();
  const signal = marked(2 * 14411);
  await Deno.writeFile(inC("song.raw"), bytesOf(signal));
  const ear = await server.listen();
  const without = "xaudio2_9";
  const flags = ["--allow-ffi", "--allow-read=C:\\song.raw"];
  await command(["play", "C:\\song.raw", ...RAW], { flags, without });
  assertWhole(await ear.stop(), signal);

  const forSdl = { env: { SDL_AUDIODRIVER: "dummy" }, without };
  for (const [args, options] of [[["--provider", "sdl2"]], [[], forSdl]]) {
    const { stderr } = await wine.spawn("src/cli/main.ts", ["devices", ...args], options).ended;
    assert.match(stderr, /SDL2 was not found/);
  }
});

for (const provider of PROVIDERS) {
  for (const mode of MODES) {
    Deno.test(`${provider}, ${mode}: a file arrives at the sound server whole`, async () => {
      await using server = await startSoundServer();
      const signal = marked(2 * 28811);
      await Deno.writeFile(inC("song.raw"), bytesOf(signal));
      const ear = await server.listen();
      await command(["play", "C:\\song.raw", ...RAW, "--provider", provider, "--mode", mode]);
      assertWhole(await ear.stop(), signal);
    });

    Deno.test(`${provider}, ${mode}: volume, pause and clear act on a deep queue`, async () => {
      await using server = await startSoundServer();
      const ear = await server.listen();
      const told = await scenario("controls", { provider, mode });
      const heard = channel(shorts(await ear.stop()), 0);
      const count = (level) => heard.filter((sample) => sample === level).length;
      assert.equal(told.playedFrames + told.droppedFrames, 480000);
      assert.deepEqual([told.format.sampleFormat, told.format.sampleRate], ["f32", 48000]);
      // Two seconds were queued at full volume, and none of that may be left to play.
      assert(count(9000) > 9000 && count(9000) < 36000, `${count(9000)} frames at full volume`);
      assert(count(4500) > 18000, `${count(4500)} frames at half volume`);
      const sounded = heard.filter(Boolean).length;
      assert(Math.abs(sounded - told.playedFrames) < 4800, `${sounded}, ${told.playedFrames}`);
      assert(trimmed(heard, 1).length - sounded > 4800, "the pause was not heard");
    });
  }

  Deno.test(`${provider}: what was written sounds on while the thread never yields`, async () => {
    await using server = await startSoundServer();
    const ear = await server.listen();
    const frames = 72000;
    const told = await scenario("busy", { provider, frames });
    assertWhole(await ear.stop(), marked(2 * frames));
    assert.deepEqual(told, { played: frames, underruns: 0, held: 0 });
  });

  Deno.test(`${provider}: a render module sounds from the blocking loop`, async () => {
    await using server = await startSoundServer();
    const ear = await server.listen();
    await scenario("render", { provider });
    const heard = trimmed(channel(shorts(await ear.stop()), 0), 1);
    assertTone(heard, 1000, 8192);
  });

  Deno.test(`${provider}: record gives the exact length and the right tone`, async () => {
    await using _server = await startSoundServer();
    await using _tone = await sound(700, "speaker");
    const format = ["--format", "s16le", "--channels", "1", "--force"];
    await command([
      "record",
      "C:\\take.wav",
      "--duration",
      "1.25",
      "--provider",
      provider,
      ...format,
    ]);
    const samples = shorts((await succeed("sox", [inC("take.wav"), "-t", "raw", "-"])).stdout);
    assert.equal(samples.length, 60000);
    assertTone(samples, 700, 8000);
  });
}

Deno.test("wasapi: a device opens by its name", async () => {
  await using server = await startSoundServer();
  await plug("Kopfhörer");
  await succeed("pactl", ["set-default-sink", "second"]);
  const signal = marked(2 * 9000);
  await Deno.writeFile(inC("song.raw"), bytesOf(signal));
  const ear = await server.listen();
  await command(["play", "C:\\song.raw", ...RAW, "--device", "SPEAK"]);
  assertWhole(await ear.stop(), signal);
});

// Wine's XAudio2 plays on the default device whichever is named, so its log has to tell.
Deno.test("xaudio2: a named device is asked for by the id that Windows has for it", async () => {
  await using _server = await startSoundServer();
  const env = { WINEDEBUG: "-all,trace+xaudio2" };
  const subject = start("named", { provider: "xaudio2", device: "SPEAK" }, { env });
  const id = await resultOf(subject);
  const asked = /CreateMasteringVoice.*L"(.+)"/.exec(subject.output.stderr)?.[1];
  assert.match(id, /^\{0\.0\.0\./);
  assert.equal(asked, id);
});

Deno.test("a call over RTP works both ways, with the embedded codec", async () => {
  await using server = await startSoundServer();
  await plug("line");
  await using _voice = await sound(700, "second");
  await using far = await receiveRtp("rtp://127.0.0.1:0", { output: "mix", channels: 1 });
  const chunks = [];
  far.readable.pipeTo(new WritableStream({ write: (pcm) => void chunks.push(pcm) }));
  const to = `rtp://127.0.0.1:${far.port}`;
  const call = start("call", { to, microphone: "Monitor of line", stopFile: "C:\\hang up" });
  await until(() => call.output.text.includes("\n") || call.output.stderr);
  assert.equal(call.output.stderr, "");

  const ear = await server.listen();
  const { port } = JSON.parse(call.output.text);
  const tone = ["-re", "-f", "lavfi", "-i", "sine=1300:r=48000:d=4,volume=2", "-c:a", "libopus"];
  const rtp = [
    "-payload_type",
    "111",
    "-localaddr",
    "127.0.0.1",
    "-rtpflags",
    "skip_rtcp",
    "-f",
    "rtp",
  ];
  await succeed("ffmpeg", [...tone, ...rtp, `rtp://127.0.0.1:${port}`]);
  const heard = channel(shorts(await ear.stop()), 0);
  await Deno.writeTextFile(inC("hang up"), "");
  assert.deepEqual(await resultOf(call), { received: 201, failed: 0 });
  assert(trimmed(heard, 1, 100).length > 2 * 48000);
  assertTone(trimmed(heard, 1, 100), 1300, 8192);
  assertTone(trimmed(new Float32Array(concat(chunks).slice().buffer), 1, 0.01), 700, 8000 / 32768);
});

Deno.test("a wait ends on a bell or a device, and tells of every bell that has rung", async () => {
  await using _server = await startSoundServer();
  assert.deepEqual(await scenario("wait"), [[0, 1], [1], [], []]);
});

Deno.test("a socket takes IPv6 and long datagrams, and tells of a port in use", async () => {
  await using _server = await startSoundServer();
  const { taken, lengths } = await scenario("sockets");
  assert.equal(taken.code, "network");
  assert.match(taken.message, /the port is in use/);
  assert.deepEqual(lengths, { "127.0.0.1": [100, 7, null], "::1": [100, 7, null] });
});

Deno.test("a socket needs --allow-net, though it is opened natively", async () => {
  await using _server = await startSoundServer();
  const refusal = await scenario("listen", {}, { flags: ["--allow-ffi", "--allow-read"] });
  assert.equal(refusal.code, "permission-denied");
  assert.match(refusal.message, /--allow-net/);
});

Deno.test("devices that go away fail with device-lost and the call that told it", async () => {
  await using server = await startSoundServer();
  const subject = start("lose", { output: "speaker", input: "microphone" });
  await until(() => subject.output.text || subject.output.stderr);
  await server.kill();
  const ends = Object.entries(await resultOf(subject));
  assert.equal(ends.length, 7);
  for (const [name, { code, message }] of ends) {
    assert.equal(code, "device-lost", `${name}: ${message}`);
    assert.match(message, /IAudio\w+::\w+ failed with 0x88890004, AUDCLNT_E_DEVICE_INVALIDATED/);
  }
});

/** Waits until the steady sound of a `persist` scenario is on the speaker, and then ends that. */
async function hearAndStop(server, subject, stopFile) {
  const heard = async () => shorts(await (await server.listen()).stop()).includes(9000);
  await until(heard).finally(() => Deno.writeTextFile(inC(stopFile), ""));
  await resultOf(subject);
}

for (const provider of PROVIDERS) {
  Deno.test(`${provider}: with reopen, sound goes on once a device is back`, async () => {
    await using server = await startSoundServer();
    const subject = start("persist", { provider, reopen: true, stopFile: `C:\\${provider}` });
    await until(() => subject.output.text || subject.output.stderr);
    await server.kill();
    await server.start();
    await hearAndStop(server, subject, provider);
  });
}

Deno.test("an output that was not named follows the default device", async () => {
  await using server = await startSoundServer();
  await plug("headphones");
  await succeed("pactl", ["set-default-sink", "second"]);
  const subject = start("persist", { moveTo: "speaker", stopFile: "C:\\moved" });
  await hearAndStop(server, subject, "moved");
});

Deno.test("with no device, opening one gives device-not-found", async () => {
  await using server = await startSoundServer();
  await server.kill();
  const { held, ...failures } = await scenario("open");
  assert.deepEqual(
    Object.values(failures).map(({ code }) => code),
    Array(3).fill("device-not-found"),
  );
  assert.equal(held, 0);
});

Deno.test("a failed HRESULT is an AudioError that names the call and the cause", async () => {
  await using _server = await startSoundServer();
  const [early, empty] = await scenario("misuse");
  assert.deepEqual([early.code, empty.code], ["device-failed", "device-failed"]);
  assert.match(early.message, /^IAudioClient::Start failed with 0x88890001, \w+_NOT_INITIALIZED/);
  assert.match(empty.message, /^IAudioClient::GetMixFormat failed with 0x80004003, E_POINTER/);
});

for (const [how, expected] of Object.entries({ return: 0, exit: 7, throw: 1 })) {
  Deno.test(`a program that ends by ${how} while sound plays exits cleanly`, async () => {
    await using _server = await startSoundServer();
    const { code, text, stderr } = await start("leave", { how }).ended;
    // A device that is left open crashes only about one exit in ten.
    assert.deepEqual(text.match(/open: \d/g).slice(0, 2), ["open: 5", "open: 0"]);
    assert.equal(code, expected, stderr);
    assert.match(stderr, how === "throw" ? /^error: .*own fault\n(.*\n){2}( +at .*\n)+$/ : /^$/);
  });
}

for (const [key, event, expected] of [["C", 0, 130], ["Break", 1, 149]]) {
  Deno.test(`Ctrl+${key} ends a recording, and leaves a complete file`, async () => {
    await using _server = await startSoundServer();
    const { code, stderr } = await start("interrupt", { event, file: `C:\\${key}.wav` }).ended;
    assert.deepEqual({ code, stderr }, { code: expected, stderr: "" });
    const file = await Deno.readFile(inC(`${key}.wav`));
    assert.equal(new DataView(file.buffer).getUint32(4, true), file.length - 8);
  });
}

Deno.test("paths of every Windows form are read and written, and a file is replaced", async () => {
  const folder = inC("Müsik 音楽");
  await Deno.mkdir(folder);
  const signal = bytesOf(marked(2 * 1000));
  await Deno.writeFile(`${folder}/a.raw`, signal);
  await Deno.writeTextFile(`${folder}/old.raw`, "old");
  const source = "C:\\Müsik 音楽\\😀.wav";
  const written = {
    "C:/Müsik 音楽/slashes.raw": "slashes.raw",
    "\\\\?\\C:\\Müsik 音楽\\long.raw": "long.raw",
    "file:///C:/M%C3%BCsik%20音楽/url.raw": "url.raw",
    "..\\Müsik 音楽\\relative.raw": "relative.raw",
    "C:drive.raw": "drive.raw",
    [onDriveZ(`${folder}/other.raw`)]: "other.raw",
  };
  const commands = [
    ["convert", "a.raw", source, ...RAW],
    ...Object.keys(written).map((path) => ["convert", source, path]),
    ["convert", "file:///C:/Müsik 音楽/😀.wav", "old.raw", "--force"],
    ["convert", source, "NUL", "--to", "wav", "--force"],
  ];
  const subject = start("commands", { commands }, { cwd: folder });
  assert.deepEqual(await resultOf(subject), commands.map(() => 0), subject.output.stderr);
  const copies = [...Object.values(written), "old.raw", "a.raw"];
  for (const name of copies) assert.deepEqual(await Deno.readFile(`${folder}/${name}`), signal);
  const names = [...Deno.readDirSync(folder)].map(({ name }) => name);
  assert.deepEqual(names.sort(), [...copies, "😀.wav"].sort());
});

Deno.test("a named pipe is written like a stream", async () => {
  await Deno.writeTextFile(inC("piped.raw"), "four");
  assert.deepEqual(await scenario("pipe", { from: "C:\\piped.raw" }), [0, "four"]);
});

Deno.test("a file that exists, is the source or is open elsewhere stays as it is", async () => {
  const folder = inC("kept");
  await Deno.mkdir(folder);
  for (const name of ["a.raw", "b.raw", "c.raw"]) {
    await Deno.writeTextFile(`${folder}/${name}`, name.slice(0, 4));
  }
  const convert = (to, ...flags) => ["convert", "a.raw", to, ...RAW, ...flags];
  const commands = [
    convert("B.RAW"),
    convert("c:\\KEPT\\A.raw", "--force"),
    convert("c.raw", "--force"),
  ];
  const subject = start("commands", { commands, held: "c.raw" }, { cwd: folder });
  assert.deepEqual(await resultOf(subject), [1, 1, 1]);
  const [exists, same, open] = subject.output.stderr.split("\n");
  assert.match(exists, /already exists/);
  assert.match(same, /is the file that the audio comes from/);
  assert.match(open, /"c\.raw".*Close the program that has it open/);
  const texts = [...Deno.readDirSync(folder)].map(({ name }) =>
    Deno.readTextFileSync(`${folder}/${name}`)
  );
  assert.deepEqual(texts.sort(), ["a.ra", "b.ra", "c.ra"]);
});

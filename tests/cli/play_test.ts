import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { assertSame, joined, steady, wav } from "../player/support.ts";
import { succeed, tempDir } from "../support/process.ts";
import { marked, trimmed } from "../support/signals.ts";
import { attempt, ffmpeg, MAIN } from "./support.ts";

const VIRTUAL = ["--provider", "virtual"];

function folderWith(files) {
  const dir = tempDir();
  for (const [name, content] of Object.entries(files)) {
    const path = `${dir.path}/${name}`;
    Deno.mkdirSync(path.replace(/[^/]*$/, ""), { recursive: true });
    (typeof content === "string" ? Deno.writeTextFileSync : Deno.writeFileSync)(path, content);
  }
  return dir;
}

/** Plays into a file, through SDL's disk driver. */
async function played(dir, ...args) {
  const env = { SDL_AUDIODRIVER: "disk", SDL_DISKAUDIOFILE: `${dir.path}/.heard` };
  const result = await attempt(["play", ...args], { cwd: dir.path, env });
  const floats = new Float32Array(Deno.readFileSync(env.SDL_DISKAUDIOFILE).buffer);
  return { ...result, sound: trimmed(Int16Array.from(floats, (sample) => sample * 32768)) };
}

Deno.test("play takes files, folders and lists, in natural order and with no gap", async () => {
  const parts = [499, 3000, 1001, 2000, 777].map((frames, seed) => marked(2 * frames, seed + 1));
  const [first, second, tenth, inner, listed] = parts.map((it) => wav(it, { sampleRate: 44100 }));
  using dir = folderWith({
    "first.wav": first,
    "album/Track 2.WAV": second,
    "album/track 10.wav": tenth,
    "album/z/1.wav": inner,
    "album/._track 10.wav": "a resource fork",
    "album/cover.jpg": "a picture",
    "album/album.m3u": "track 10.wav\n",
    "listed.wav": listed,
    "list.m3u": "listed.wav\nfirst.wav\n",
  });
  Deno.symlinkSync(".", `${dir.path}/album/again`);
  const { code, sound, stderr } = await played(dir, "first.wav", "album/", "list.m3u");
  assert.equal(code, 0, stderr);
  assert.doesNotMatch(stderr, /audiopipe: /);
  assertSame(sound, joined(...parts, parts[0]));
});

Deno.test("play goes on past a file that fails, and its exit code tells", async () => {
  using dir = folderWith({
    "a.wav": wav(steady(1, 10)),
    "some.m3u": "gone.wav\na.wav\n",
    "none.m3u": "gone.wav\nftp://user:secret@host/a?secret\n",
    "self.m3u": "a.wav\nself.m3u\n",
    "broken.m3u": `a.wav\n${"gone.wav\n".repeat(100)}`,
    "empty/notes.txt": "",
  });
  const cases = [
    [1, /^audiopipe: cannot read "gone.wav".*\n$/, "gone.wav"],
    [1, /"gone.wav" is skipped.*\n.*1 of 2 could not be played/, "gone.wav", "a.wav"],
    [0, /^audiopipe: warning: ".\/gone.wav" is skipped.*\n$/, "some.m3u"],
    [1, /^audiopipe: ".\/gone.wav" cannot be played.*\n$/, "some.m3u", "--strict"],
    [1, /none of the list's entries/, "none.m3u"],
    [0, /names itself/, "self.m3u"],
    [1, /did not play to its end/, "broken.m3u"],
    [1, /"empty" has no audio files/, "empty"],
    [2, /--volume must/, "a.wav", "--volume", "17"],
  ];
  await Promise.all(cases.map(async ([expected, message, ...args]) => {
    const { code, stderr } = await attempt(["play", ...args, ...VIRTUAL], { cwd: dir.path });
    assert.equal(code, expected, stderr);
    assert.match(stderr, message);
    assert.doesNotMatch(stderr, /secret/);
  }));
});

const PLAY = [Deno.execPath(), ...MAIN, "play", ...VIRTUAL];

async function onTerminal(dir, command, ...steps) {
  const script = fileURLToPath(import.meta.resolve("./terminal.py"));
  const args = [script, JSON.stringify(steps), ...command];
  return JSON.parse((await succeed("python3", args, { cwd: dir.path })).text);
}

const minutes = (count) => wav(new Int16Array(count * 60_000), { sampleRate: 1000, channels: 1 });

Deno.test("on a terminal, space pauses, the arrows seek, n skips and q quits", async () => {
  const title = ["-metadata", "title=Two\x1b]0;owned\x07", "-f", "flac", "-"];
  using dir = folderWith({
    "1.wav": minutes(5),
    "2.flac": await ffmpeg(["-i", "-", ...title], minutes(2)),
  });
  const { code, restored, shown } = await onTerminal(
    dir,
    [...PLAY, "1.wav", "2.flac"],
    ["see", "playing 1.wav"],
    ["keys", true],
    ["type", " \x1b[B\x1b[A\x1bOA\x1b[C\x1b[C\x1b["],
    ["see", "2:10 / 5:00 paused"],
    ["type", "D"],
    ["see", "2:05 / 5:00 paused"],
    ["type", "n "],
    ["see", "playing Two"],
    ["type", "q"],
  );
  assert.deepEqual([code, restored], [0, true]);
  assert(shown.includes("Two\\u001b]0;owned\\u0007") && !shown.includes("\x07"), shown);
});

Deno.test("the terminal is restored at the end, after an error and on every signal", async () => {
  using dir = folderWith({ "long.wav": minutes(5) });
  const toEnd = ["type", "\x1b[A".repeat(5)];
  const cases = [
    [0, toEnd],
    [1, toEnd, "gone.wav", "--strict"],
    [130, ["type", "\x03"]],
    [131, ["type", "\x1c"]],
    [143, ["kill", "SIGTERM"]],
    [129, ["kill", "SIGHUP"]],
  ];
  await Promise.all(cases.map(async ([expected, step, ...more]) => {
    const command = [...PLAY, "long.wav", ...more];
    const { code, restored, shown } = await onTerminal(dir, command, ["keys", true], step);
    assert.deepEqual([code, restored], [expected, true], shown);
  }));
});

Deno.test("as a shell's background job it plays on, and takes keys again in the foreground", async () => {
  using dir = folderWith({ "long.wav": minutes(5) });
  const line = [...PLAY, "long.wav"].map((word) => `'${word}'`).join(" ");
  const { code, shown } = await onTerminal(
    dir,
    ["bash", "--norc", "--noediting", "+o", "history", "-i"],
    ["type", `${line} &\n`],
    ["see", "/ 5:00"],
    ["keys", false],
    ["type", "fg\n"],
    ["keys", true],
    ["type", "\x1a"],
    ["see", "Stopped"],
    ["type", "bg\n"],
    ["see", "/ 5:00"],
    ["see", "/ 5:00"],
    ["type", "fg; exit\n"],
    ["keys", true],
    ["type", "q"],
  );
  assert.equal(code, 0, shown);
});

/** A user's machine: a folder outside the checkout, with a Deno cache that starts empty. */
import assert from "node:assert/strict";
import { cpSync, existsSync, readdirSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { ffmpeg, toneFile } from "../cli/support.ts";
import { succeed, tempDir } from "../support/process.ts";
import { levelAt, shorts } from "../support/signals.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const CONFIG = JSON.parse(Deno.readTextFileSync(`${ROOT}/deno.json`));
export const SOURCE_FILES = ["ffi", "src"]
  .flatMap((top) => readdirSync(ROOT + top, { recursive: true }).map((file) => `${top}/${file}`))
  .filter((file) => file.endsWith(".ts"))
  .concat("mod.ts");

/** All that a user may have to download: the embedded codecs, and what they depend on. */
export const DEPENDENCIES = [
  "@ennuicastr/webrtcaec3.js",
  "@eshaz/web-worker",
  "@evan/opus",
  "@jitsi/rnnoise-wasm",
  "@wasm-audio-decoders/common",
  "@wasm-audio-decoders/flac",
  "@wasm-audio-decoders/ogg-vorbis",
  "codec-parser",
  "mpg123-decoder",
  "simple-yenc",
];

const TONE = { frequency: 1000, seconds: 0.6 };
/** The size of the job's tone in 20 ms packets, the codec's delay apart. */
const TONE_PACKETS = TONE.seconds * 50;

export async function newMachine() {
  const dir = tempDir();
  const path = Deno.realPathSync(dir.path);
  const env = {
    DENO_DIR: `${path}/cache`,
    DENO_NO_UPDATE_CHECK: "1",
    // The codecs from npm are the ones that an install can lose, so the system's are set aside.
    AUDIOPIPE_OPUS: "embedded",
    AUDIOPIPE_MPG123_PATH: `${path}/no-such-library`,
    AUDIOPIPE_FLAC_PATH: `${path}/no-such-library`,
    AUDIOPIPE_VORBIS_PATH: `${path}/no-such-library`,
    SDL_AUDIODRIVER: "disk",
    SDL_DISKAUDIOFILE: `${path}/played.raw`,
  };
  await toneFile(`${path}/tone.mp3`, [TONE.frequency, TONE.frequency], TONE.seconds, 44100);
  await toneFile(`${path}/tone.ogg`, [TONE.frequency], TONE.seconds, 44100, ["-c:a", "libvorbis"]);
  return {
    ...dir,
    path,
    env,
    deno: (args, cwd = path, more = {}) =>
      succeed(Deno.execPath(), args, { cwd, env: { ...env, ...more } }),
    /** The npm packages whose code is in the cache. */
    downloads: () =>
      readdirSync(`${env.DENO_DIR}/npm`, { recursive: true })
        .flatMap((file) =>
          /^[^/]+\/((?:@[^/]+\/)?[^/]+)\/\d[^/]*\/package.json$/.exec(file)?.[1] ?? []
        )
        .sort(),
  };
}

/** Copies what a commit of the working tree would hold. */
export async function copyWorkingTree(target) {
  const list = ["ls-files", "-z", "--cached", "--others", "--exclude-standard"];
  for (const file of (await succeed("git", list, { cwd: ROOT })).text.split("\0")) {
    if (file && existsSync(`${ROOT}/${file}`)) cpSync(`${ROOT}/${file}`, `${target}/${file}`);
  }
}

/** Packs the working tree with `deno pack`. Returns the path of the tarball, which is in `folder`. */
export async function packTarball(folder) {
  using source = tempDir();
  await copyWorkingTree(source.path);
  const tarball = `${folder}/audiopipe.tgz`;
  await succeed(Deno.execPath(), ["pack", "--allow-dirty", "-o", tarball], { cwd: source.path });
  return tarball;
}

/** Makes a project of the job, with `files` beside it as JSON. Returns its folder. */
export function newProject(machine, files) {
  const folder = `${machine.path}/app`;
  cpSync(new URL("app", import.meta.url), folder, { recursive: true });
  for (const [name, json] of Object.entries(files)) {
    Deno.writeTextFileSync(`${folder}/${name}`, JSON.stringify(json));
  }
  return folder;
}

/** An import map that finds the package's entry points under `base`. */
export function importsFrom(base) {
  const entries = Object.entries(CONFIG.exports)
    .map(([entry, path]) => [CONFIG.name + entry.slice(1), new URL(path, base).href]);
  return { imports: Object.fromEntries(entries) };
}

/** Counts 10 ms blocks, so that a gap on a busy machine costs no more than its own length. */
async function assertTone(path, input = []) {
  const mono = shorts(await ffmpeg([...input, "-i", path, "-ac", "1", "-f", "s16le", "-"]));
  let blocks = 0;
  for (let at = 0; at + 480 <= mono.length; at += 480) {
    if (levelAt(mono.subarray(at, at + 480), TONE.frequency, 48000) > 6000) blocks++;
  }
  const share = blocks / (100 * TONE.seconds);
  assert(share > 0.8 && share < 1.1, `${path} holds ${share} of the tone`);
}

/** ffmpeg finds the tone in what was encoded, what came over RTP, and what the device played. */
export async function assertToneArrived({ path, env }) {
  await assertTone(`${path}/tone.opus`);
  await assertTone(`${path}/from_flac.wav`);
  await assertTone(`${path}/received.wav`);
  await assertTone(env.SDL_DISKAUDIOFILE, ["-f", "f32le", "-ar", "48000", "-ac", "2"]);
}

/** Runs the job with the permissions that the manual lists for what it does, and `flags`. */
export async function assertJobRuns(machine, project, flags = []) {
  const { text } = await machine.deno([
    "run",
    "--no-prompt",
    "--allow-ffi",
    "--allow-net=127.0.0.1",
    "--allow-env=AUDIOPIPE_OPUS,AUDIOPIPE_MPG123_PATH,AUDIOPIPE_FLAC_PATH,AUDIOPIPE_VORBIS_PATH",
    `--allow-read=${machine.path}`,
    `--allow-write=${machine.path}`,
    ...flags,
    "job.ts",
    machine.path,
  ], project);
  const { playedPackets, ...rest } = JSON.parse(text);
  assert.deepEqual(rest, { backend: "embedded", renderedRate: 48000 });
  assert(playedPackets >= TONE_PACKETS, `${playedPackets} packets were played`);
  await assertToneArrived(machine);
}

/** Serves the files that the package publishes, and no others, as a registry would. */
export function servePackage() {
  const prefix = `/${CONFIG.name}/${CONFIG.version}/`;
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async ({ url }) => {
    const file = new URL(url).pathname.slice(prefix.length);
    if (!CONFIG.publish.include.some((part) => file.startsWith(part))) {
      return new Response(null, { status: 404 });
    }
    const headers = { "content-type": "text/typescript" };
    return new Response(await Deno.readFile(`${ROOT}/${file}`), { headers });
  });
  const host = `127.0.0.1:${server.addr.port}`;
  return { host, base: `http://${host}${prefix}`, [Symbol.asyncDispose]: () => server.shutdown() };
}

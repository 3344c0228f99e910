/** Files made by other programs, and what those programs read from them. */
import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { OggOpusWriterStream, openAudio } from "../../src/file/mod.ts";
import { bytesPerFrame } from "../../src/pcm/format.ts";
import { succeed, tempDir } from "../support/process.ts";
import { bytesOf, concat, cut, readAll } from "../support/streams.ts";

export const STEREO = { sampleRate: 48000, channels: 2, sampleFormat: "s16" };

export const text = (string) => Uint8Array.from(string, (character) => character.charCodeAt(0));
export const u32 = (value) => bytesOf(Uint32Array.of(value));
export const viewOf = (bytes) => new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
export const indexOf = (bytes, string) => Buffer.from(bytes).indexOf(string, 0, "latin1");
export const streamOf = (bytes, sizes = [4096]) => ReadableStream.from(cut(bytes, sizes));

/** Seeded numbers from 0 up to `limit`. */
export function random(seed) {
  return (limit) => {
    seed = Math.imul(seed ^ seed >>> 15, 0x2c1b3c6d) + 0x9e3779b9 | 0;
    return Math.floor((Math.imul(seed ^ seed >>> 13, 0x297a2d39) >>> 0) / 2 ** 32 * limit);
  };
}

export function noise(length, seed = 1) {
  const next = random(seed);
  return new Uint8Array(length).map(() => next(256));
}

/** A sweep on each channel, so that no two moments or channels are alike. */
export function sweep(frames, channels = 2) {
  return bytesOf(new Int16Array(frames * channels).map((_, i) => {
    const time = Math.floor(i / channels) / 48000;
    return 9000 * Math.sin(2 * Math.PI * (200 + 130 * (i % channels) + 40 * time) * time);
  }));
}

/** Runs a program on a file and gives the file that it writes. IN and OUT stand for the two. */
export async function through(command, args, input, extension = "") {
  using folder = tempDir();
  const paths = { IN: `${folder.path}/in`, OUT: `${folder.path}/out${extension}` };
  await Deno.writeFile(paths.IN, input);
  const list = typeof args === "string" ? args.split(" ") : args;
  const { stdout } = await succeed(command, list.map((arg) => paths[arg] ?? arg));
  return list.includes("OUT") ? await Deno.readFile(paths.OUT) : stdout;
}

/** `args` name the output's format, and end in OUT for a file or in - for a pipe. */
export function ffmpeg(args, { seconds = 1, rate = 48000, channels = 2 } = {}) {
  const input = `-v error -f s16le -ar ${rate} -ac ${channels} -i IN`.split(" ");
  const list = typeof args === "string" ? args.split(" ") : args;
  return through("ffmpeg", [...input, ...list], sweep(Math.round(seconds * rate), channels));
}

export function opusenc(args = [], { seconds = 1, rate = 48000, channels = 2 } = {}) {
  const raw = `--quiet --raw --raw-rate ${rate} --raw-chan ${channels}`.split(" ");
  const pcm = sweep(Math.round(seconds * rate), channels);
  return through("opusenc", [...raw, ...args, "IN", "OUT"], pcm);
}

export const LONG_OGG_PERIOD = 157 * 960;

/** Packets from opusenc, repeated to any length without the time that encoding it would take. */
export async function longOgg(seconds, bitrate, pageDelay) {
  const short = await openAudio(await opusenc(["--bitrate", `${bitrate}`], { seconds: 3.13 }));
  const packets = await Array.fromAsync(short.packets);
  const all = Array.from({ length: 50 * seconds }, (_, i) => packets[i % packets.length]);
  const writer = new OggOpusWriterStream({ ...short.opusHeader, pageDelay });
  return await readAll(ReadableStream.from(all).pipeThrough(writer));
}

export const ffmpegPcm = (file, format = "s16le", decoder = "") =>
  through("ffmpeg", `-v error ${decoder && `-c:a ${decoder} `}-i IN -vn -f ${format} -`, file);

/** By way of WAV, since opusdec's raw output has surround channels in Vorbis order. */
export async function opusdecPcm(file) {
  const wav = await through("opusdec", "--quiet --rate 48000 --no-dither IN OUT", file, ".wav");
  return wav.slice(indexOf(wav, "data") + 8);
}

export async function ffprobe(file) {
  const json = await through("ffprobe", "-v error -show_streams -show_format -of json IN", file);
  return JSON.parse(new TextDecoder().decode(json));
}

/** Fails if opusinfo has any complaint. */
export async function opusinfo(file) {
  const report = new TextDecoder().decode(await through("opusinfo", "IN", file));
  assert.doesNotMatch(report, /warning|error/i);
  return report;
}

/** Until it is disposed, what needs ffmpeg is refused as on a machine that lacks it. */
export function withoutFfmpeg() {
  Deno.env.set("AUDIOPIPE_FFMPEG_PATH", "/nowhere/ffmpeg");
  return { [Symbol.dispose]: () => Deno.env.delete("AUDIOPIPE_FFMPEG_PATH") };
}

export async function load(source, options) {
  const file = await openAudio(source, options);
  const pcm = await readAll(file.readable);
  const codes = file.warnings.map(({ code }) => code);
  return { file, pcm, frames: pcm.length / bytesPerFrame(file.format), codes };
}

/** The first `count` bytes of PCM from where a file stands, or all that is left. */
export async function readSome(file, count) {
  const chunks = [];
  for await (const chunk of file.readable.values({ preventCancel: true })) {
    chunks.push(chunk);
    if (chunks.reduce((sum, { length }) => sum + length, 0) >= count) break;
  }
  return concat(chunks).subarray(0, count);
}

export function assertSame(actual, expected, message = "") {
  assert.equal(actual.length, expected.length, `${message} length`);
  if (Buffer.compare(actual, expected) === 0) return;
  assert.equal(actual.findIndex((byte, i) => byte !== expected[i]), -1, `${message} first change`);
}

/** Equal lengths, and no 16-bit sample further off than `tolerance`. */
export function assertClose(actual, expected, tolerance = 1, message = "") {
  assert.equal(actual.length, expected.length, `${message} length`);
  const [a, b] = [actual, expected].map((bytes) => new Int16Array(bytes.slice().buffer));
  let worst = 0;
  for (let i = 0; i < a.length; i++) worst = Math.max(worst, Math.abs(a[i] - b[i]));
  assert.ok(worst <= tolerance, `${message} a sample is off by ${worst}`);
}

/** Seeks to each frame in turn in one open file, and compares with an unbroken read. */
export async function assertSeeks(source, whole, frames, { tolerance = 1, ...options } = {}) {
  await using file = await openAudio(source, options);
  const size = bytesPerFrame(file.format);
  for (const frame of frames) {
    await file.seek(1000 * frame / file.format.sampleRate);
    const expected = whole.subarray(frame * size, (frame + 2000) * size);
    assertClose(await readSome(file, expected.length), expected, tolerance, `at ${frame}:`);
  }
  assert.deepEqual(file.warnings, []);
}

export function oggPages(file) {
  const pages = [];
  for (let at = 0; at < file.length; at += pages.at(-1).length) {
    const table = file.subarray(at + 27, at + 27 + file[at + 26]);
    pages.push(file.slice(at, table.reduce((sum, size) => sum + size, at + 27 + table.length)));
  }
  return pages;
}

/** Sets a page's checksum, bit by bit as RFC 3533 defines it. */
export function reseal(page) {
  page.fill(0, 22, 26);
  let crc = 0;
  for (const byte of page) {
    crc ^= byte << 24;
    for (let bit = 0; bit < 8; bit++) crc = crc << 1 ^ (crc < 0 ? 0x04c11db7 : 0);
  }
  page.set(u32(crc), 22);
  return page;
}

/** A server of our own. `serveRanges` is the usual handler. */
export function serve(handler) {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, handler);
  return {
    url: `http://127.0.0.1:${server.addr.port}`,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}

export function serveRanges(request, bytes, log = []) {
  const [, start, last] = /bytes=(\d+)-(\d*)/.exec(request.headers.get("range"));
  const body = bytes.subarray(+start, last ? +last + 1 : undefined);
  log.push(body.length);
  const range = `bytes ${start}-${+start + body.length - 1}/${bytes.length}`;
  return new Response(body, { status: 206, headers: { "content-range": range } });
}

/** A Blob that counts what is read from it. */
export class CountingBlob extends Blob {
  bytesRead = 0;
  slice(start, end) {
    const piece = super.slice(start, end);
    this.bytesRead += piece.size;
    return piece;
  }
}

/** What is read through the user's ffmpeg. */
import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { ffmpegInfo, openAudio } from "../../src/file/mod.ts";
import { audiopipe, MAIN } from "../cli/support.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";
import { serveFiles } from "./servers.ts";

const FLOATS = { as: { sampleFormat: "f32" }, strict: true };
const TAGS = ["-metadata", "title=Größe: 1", "-metadata", "comment=a\nb"];
/** Large enough that ffmpeg cannot hold it in its buffer, with its index at the end. */
const ALAC = await f.ffmpeg([...TAGS, "-c:a", "alac", "-f", "ipod", "OUT"], { seconds: 4 });
const PCM = f.sweep(4 * 48000);
const AAC = await f.ffmpeg("-f adts -", { seconds: 4 });

function saved(bytes, name = "in") {
  const folder = tempDir();
  Deno.writeFileSync(`${folder.path}/${name}`, bytes);
  return { ...folder, file: `${folder.path}/${name}` };
}

/** Puts a script before ffmpeg that notes each start with its process id. */
function watchFfmpeg() {
  const folder = saved(f.text('#!/bin/sh\necho "$$ $*" >> "$0.log"\nexec ffmpeg "$@"\n'));
  Deno.chmodSync(folder.file, 0o755);
  Deno.env.set("AUDIOPIPE_FFMPEG_PATH", folder.file);
  return {
    starts: () => Deno.readTextFileSync(`${folder.file}.log`).trim().split("\n"),
    [Symbol.dispose]() {
      Deno.env.delete("AUDIOPIPE_FFMPEG_PATH");
      folder[Symbol.dispose]();
    },
  };
}

Deno.test("ALAC is exact from every kind of source, and only a stream needs a temporary file", async () => {
  using watch = watchFfmpeg();
  using folder = saved(ALAC);
  await using server = serveFiles({ a: ALAC });
  for (const source of [folder.file, ALAC, `${server.url}/a`, f.streamOf(ALAC)]) {
    const { file, pcm } = await f.load(source, { strict: true });
    f.assertSame(pcm, PCM);
    assert.deepEqual(
      [file.decoder, file.duration, file.tags.title, file.tags.comment, file.tags.major_brand],
      ["ffmpeg", 4000, "Größe: 1", "a\nb", undefined],
    );
  }
  const inputs = watch.starts().map((line) => / -i (\w+)/.exec(line)[1]);
  assert.deepEqual(inputs, ["file", "pipe", "pipe", "cache"]);
  assert.equal(openHandles(), 0);
});

Deno.test("other formats and depths come out as ffmpeg gives them", async () => {
  const cases = [
    ["-c:a alac -sample_fmt s32p -f caf", "s24"],
    ["-c:a wavpack -sample_fmt s32p -f wv", "s32"],
    ["-c:a pcm_f64le -f w64", "f64"],
    ["-c:a mp3 -f mpegts", "s16"],
  ];
  for (const [args, sampleFormat] of cases) {
    const bytes = await f.ffmpeg(`-af volume=0.7:precision=double ${args} OUT`, { seconds: 0.3 });
    const { file, pcm } = await f.load(f.streamOf(bytes), { strict: true });
    assert.equal(file.format.sampleFormat, sampleFormat);
    const expected = await f.ffmpegPcm(bytes, `${sampleFormat}le`);
    (sampleFormat === "s16" ? f.assertClose : f.assertSame)(pcm, expected);
  }
});

Deno.test("a format that ffmpeg cannot read from a pipe is not taken for an empty one", async () => {
  const bytes = await f.through("sox", "-t s16 -r 8000 -c 2 IN -t 8svx OUT", f.sweep(50_000));
  f.assertSame((await f.load(bytes)).pcm, await f.ffmpegPcm(bytes));
  await assert.rejects(f.load(f.streamOf(bytes)), { code: "unsupported", message: /no audio/ });
});

Deno.test("surround keeps its speakers, and a format with no reader of ours its tags", async () => {
  const layout = ["-af", "channelmap=channel_layout=5.1(side)"];
  const bytes = await f.ffmpeg([...layout, ...TAGS, "-f", "wv", "OUT"], {
    seconds: 0.1,
    channels: 6,
  });
  using folder = saved(bytes);
  const { file, pcm } = await f.load(folder.file);
  assert.deepEqual(file.format.layout, ["FL", "FR", "FC", "LFE", "SL", "SR"]);
  assert.deepEqual([file.type, file.tags.title, file.tags.comment], ["other", "Größe: 1", "a\nb"]);
  f.assertSame(pcm, f.sweep(4800, 6));
});

Deno.test("a seek lands on the exact frame, and a far one in a file is a jump", async () => {
  const long = { seconds: 70, rate: 8000, channels: 1 };
  using folder = saved(await f.ffmpeg("-aac_coder fast -aac_pns 0 -f ipod OUT", long));
  const { pcm } = await f.load(folder.file);
  using watch = watchFfmpeg();
  await f.assertSeeks(folder.file, pcm, [500_001, 777, 90_001]);
  assert.deepEqual(watch.starts().map((line) => / -ss (\d+)/.exec(line)?.[1]), [
    undefined,
    "61",
    undefined,
  ]);
  await f.assertSeeks(ALAC, PCM, [150_001, 3, 999_999], { tolerance: 0 });
});

Deno.test("AAC in MP4 ends where its sound does, with none of the encoder's padding", async () => {
  const bytes = await f.ffmpeg("-f ipod OUT", { seconds: 12_345 / 44100, rate: 44100 });
  using folder = saved(bytes);
  const expected = (await f.ffmpegPcm(bytes, "f32le")).subarray(0, 8 * 12_345);
  assert.equal(expected.length, 8 * 12_345);
  for (const source of [folder.file, f.streamOf(bytes)]) {
    f.assertSame((await f.load(source, FLOATS)).pcm, expected);
  }
});

Deno.test("AAC whose timestamps run short of its sound loses none of it", async () => {
  const bytes = await f.ffmpeg("-bsf:a setts=ts=TS*0.9 -f ipod OUT", { seconds: 0.5 });
  assert.ok((await f.load(bytes)).frames >= 23_000);
});

Deno.test("a file that is replaced while it is open is still the one that is read", async () => {
  using folder = saved(ALAC);
  await using file = await openAudio(folder.file);
  await f.readSome(file, 4);
  Deno.removeSync(folder.file);
  Deno.writeFileSync(folder.file, AAC);
  await file.seek(0);
  f.assertSame(await f.readSome(file, Infinity), PCM);
});

Deno.test("a file name stays a file name", async () => {
  using folder = tempDir();
  const names = ["-x", "concat:a|b", "pipe:0", "$(touch b) %d'\".png"];
  for (const name of names) Deno.writeFileSync(`${folder.path}/${name}`, ALAC);
  const script = `import { openAudio } from "${import.meta.resolve("../../mod.ts")}";
    for (const name of ${JSON.stringify(names)}) {
      await (await openAudio(name)).readable.pipeTo(Deno.stdout.writable, { preventClose: true });
    }`;
  using watch = watchFfmpeg();
  const { stdout } = await succeed(Deno.execPath(), ["eval", script], { cwd: folder.path });
  f.assertSame(stdout, concat(names.map(() => PCM)));
  assert.equal(watch.starts().filter((line) => line.includes("-i file:")).length, names.length);
});

Deno.test("a file cannot make ffmpeg open another file or a URL", async () => {
  await using server = serveFiles({ "a.aac": AAC });
  using folder = saved(AAC, "a.aac");
  // The control character gets each past our own check for text.
  const files = {
    "b.ffconcat": "ffconcat version 1.0\n#\x01\nfile a.aac\n",
    "c.mpd": `<MPD profiles="urn:mpeg:dash:profile:isoff-on-demand:2011" type="static">\x01<Period>
      <AdaptationSet contentType="audio"><Representation id="1"><BaseURL>${server.url}/a.aac</BaseURL>
      </Representation></AdaptationSet></Period></MPD>`,
  };
  using watch = watchFfmpeg();
  for (const [name, content] of Object.entries(files)) {
    Deno.writeFileSync(`${folder.path}/${name}`, f.text(content));
    await assert.rejects(openAudio(`${folder.path}/${name}`), { code: "unsupported" });
  }
  const starts = watch.starts();
  assert(starts.length >= 2, `ffmpeg was started ${starts.length} times`);
  for (const line of starts) assert.match(line, /-protocol_whitelist (file -format_w|pipe )/);
  assert.equal(server.requests.length, 0);
});

Deno.test("a stream sounds before it ends, and ffmpeg ends on cancel, abort and close", async () => {
  using watch = watchFfmpeg();
  const abort = new AbortController();
  for (
    const end of [(file) => file.readable.cancel(), (file) => file.close(), () => abort.abort()]
  ) {
    const stream = new ReadableStream({ start: (controller) => controller.enqueue(AAC) });
    const file = await openAudio(stream, { signal: abort.signal });
    await f.readSome(file, 100_000);
    const id = parseInt(watch.starts().at(-1));
    // One that is stuck does not even notice that its pipes have closed.
    Deno.kill(id, "SIGSTOP");
    await end(file);
    for (let tries = 0; (await run("kill", ["-0", `${id}`])).code === 0; tries++) {
      assert.ok(tries < 500, "ffmpeg still runs");
    }
  }
});

Deno.test("a file that is left open does not keep the program alive", async () => {
  using folder = saved(ALAC);
  const script = `import { openAudio } from "${import.meta.resolve("../../mod.ts")}";
    console.log((await openAudio("${folder.file}")).duration);`;
  assert.equal((await succeed(Deno.execPath(), ["eval", script])).text, "4000\n");
});

Deno.test("what is whole comes first: then a warning for a cut, or the error that ended it", async () => {
  const fast = await f.through(
    "ffmpeg",
    "-v error -i IN -c copy -movflags faststart -f ipod OUT",
    ALAC,
  );
  const { pcm, codes } = await f.load(fast.subarray(0, fast.length / 2));
  assert.deepEqual([pcm.length > PCM.length / 3, codes.at(-1)], [true, "truncated"]);
  f.assertSame(pcm, PCM.subarray(0, pcm.length));

  const failing = ReadableStream.from((function* () {
    yield AAC;
    throw new Error("unplugged");
  })());
  const file = await openAudio(failing, FLOATS);
  const expected = await f.ffmpegPcm(AAC, "f32le");
  f.assertSame(await f.readSome(file, expected.length), expected);
  await assert.rejects(f.readSome(file, 1), /unplugged/);

  using watch = watchFfmpeg();
  const killed = await openAudio(ALAC);
  Deno.kill(parseInt(watch.starts()[0]), "SIGKILL");
  await assert.rejects(f.readSome(killed, Infinity), { code: "io", message: /SIGKILL/ });
});

Deno.test("a CAF file that has lost its packet table is cut short, not unsupported", async () => {
  const caf = await f.through("ffmpeg", "-v error -i IN -c copy -f caf OUT", ALAC);
  const cut = caf.subarray(0, caf.length >> 1);
  for (const source of [cut, f.streamOf(cut)]) {
    await assert.rejects(openAudio(source), { code: "truncated", message: /packet table/ });
  }
});

Deno.test("without ffmpeg or its flag, the error names the codec and the way out", async () => {
  using folder = saved(AAC);
  const info = (flags, env) =>
    run(Deno.execPath(), ["run", ...flags, MAIN[2], "info", folder.file], { env });
  const [denied, missing] = await Promise.all([
    info(["--allow-read"]),
    info(["-A"], { PATH: "/nowhere" }),
  ]);
  assert.match(denied.stderr, /^audiopipe: this is AAC.*--allow-run=ffmpeg.*install ffmpeg\n$/);
  assert.match(missing.stderr, /^audiopipe: this is AAC.*not found.*install ffmpeg\n$/);
});

Deno.test("info and doctor say who decodes", async () => {
  assert.match((await audiopipe(["info", "-"], { input: AAC })).text, /type: aac\ndecoder: ffmpeg/);
  const { ffmpeg } = JSON.parse((await audiopipe(["doctor", "--json"])).text);
  assert.deepEqual(ffmpeg, await ffmpegInfo());
  assert.ok((await succeed("ffmpeg", ["-version"])).text.includes(` ${ffmpeg.version} `));
});

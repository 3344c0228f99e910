import assert from "node:assert/strict";
import { fileURLToPath, pathToFileURL } from "node:url";
import { openHandles } from "../../ffi/handles.ts";
import { openAudio } from "../../src/file/mod.ts";
import { succeed, tempDir } from "../support/process.ts";
import { readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";

const MODULE = import.meta.resolve("../../src/file/mod.ts");
const FILES = {
  wav: await f.ffmpeg("-f wav OUT", { seconds: 3 }),
  ogg: await f.opusenc([], { seconds: 3 }),
  webm: await f.ffmpeg("-live 1 -f webm -", { seconds: 3 }),
  flac: await f.ffmpeg("-f flac OUT", { seconds: 3 }),
  mp3: await f.ffmpeg("-f mp3 OUT", { seconds: 3 }),
};

/** Gives the first half of a file and then nothing, without ending. */
function stalling(bytes) {
  const state = {};
  state.stream = new ReadableStream({
    start(controller) {
      controller.enqueue(bytes.subarray(0, bytes.length / 2));
      state.controller = controller;
    },
    cancel: (reason) => void (state.canceled = reason),
  });
  return state;
}

Deno.test("every kind of source gives the same audio, whatever its name says", async () => {
  using folder = tempDir();
  for (const [type, bytes] of Object.entries(FILES)) {
    const path = `${folder.path}/${type} #1?.flac`;
    await Deno.writeFile(path, bytes);
    const { pcm } = await f.load(bytes);
    const url = pathToFileURL(path);
    const sources = [
      path,
      url,
      url.href,
      new Blob([bytes]),
      `data:;base64,${bytes.toBase64()}`,
      new Response(bytes),
      f.streamOf(bytes),
    ];
    for (const [i, source] of sources.entries()) {
      const read = await f.load(source, { strict: true });
      assert.deepEqual([read.file.type, read.file.seekable], [type, i < 4]);
      f.assertSame(read.pcm, pcm);
    }
  }
  assert.equal(openHandles(), 0);
});

Deno.test("a FIFO and /dev/stdin are read like any stream", async () => {
  using folder = tempDir();
  const { pcm } = await f.load(FILES.ogg);
  const [fifo, plain] = [`${folder.path}/fifo`, `${folder.path}/plain`];
  await succeed("mkfifo", [fifo]);
  await Deno.writeFile(plain, FILES.ogg);
  const [read] = await Promise.all([f.load(fifo), succeed("cp", [plain, fifo])]);
  assert.equal(read.file.seekable, false);
  f.assertSame(read.pcm, pcm);
  const script = `import { openAudio } from "${MODULE}";
    await (await openAudio("/dev/stdin")).readable.pipeTo(Deno.stdout.writable);`;
  f.assertSame(
    (await succeed(Deno.execPath(), ["eval", script], { input: FILES.ogg })).stdout,
    pcm,
  );
});

Deno.test("audio starts before the rest has arrived", async () => {
  for (const bytes of Object.values(FILES)) {
    await using file = await openAudio(stalling(bytes).stream);
    assert.equal((await f.readSome(file, 150_000)).length, 150_000);
  }
});

Deno.test("a source that cannot seek goes forward by decoding, and refuses to go back", async () => {
  for (const bytes of Object.values(FILES)) {
    const { pcm } = await f.load(bytes);
    await f.assertSeeks(f.streamOf(bytes), pcm, [777, 100_001], { tolerance: 0 });
    await using file = await openAudio(f.streamOf(bytes));
    const first = await f.readSome(file, 4);
    await assert.rejects(file.seek(0), { code: "unsupported" });
    await assert.rejects(file.seek(NaN), { code: "invalid-option" });
    assert.ok(first.length > 0 && (await readAll(file.readable)).length > 0);
  }
});

Deno.test("seeks and reads that overlap take turns", async () => {
  const { pcm } = await f.load(FILES.ogg);
  await using file = await openAudio(new Blob([FILES.ogg]));
  const reader = file.readable.getReader();
  const [, , { value }] = await Promise.all([file.seek(2000), file.seek(1000), reader.read()]);
  f.assertClose(value, pcm.subarray(192_000, 192_000 + value.length));
});

Deno.test("a chunk can be transferred without harm to the next", async () => {
  for (const bytes of Object.values(FILES)) {
    const chunks = [];
    for await (const chunk of (await openAudio(bytes)).readable) {
      chunks.push(structuredClone(chunk, { transfer: [chunk.buffer] }));
    }
    f.assertSame(await readAll(ReadableStream.from(chunks)), (await f.load(bytes)).pcm);
  }
});

Deno.test("what is not audio, or not ours, is named", async () => {
  using _ = f.withoutFfmpeg();
  const cases = [
    [new Uint8Array(), /empty/],
    [f.text("\n  <!DOCTYPE html><html><body>502 Bad Gateway</body></html>"), /HTML/],
    [f.text(`{"error": "expired"}`), /JSON/],
    [f.text("#EXTM3U\nsong.mp3"), /list/],
    [f.text("Access denied."), /text/],
    [f.noise(300_000), /unknown/],
    [f.sweep(100_000), /raw PCM/],
    [new Uint8Array(5000), /unknown/],
  ];
  const made = {
    "-f adts": /AAC/,
    "-write_id3v2 1 -f adts": /AAC/,
    "-f ipod": /MP4 with AAC/,
    "-f w64": /Wave64/,
    "-c:a libspeex -ar 16000 -f ogg": /Speex/,
    "-f mpegts": /transport/,
  };
  for (const [args, message] of Object.entries(made)) {
    cases.push([await f.ffmpeg(`${args} OUT`, { seconds: 0.1 }), message]);
  }
  for (const [bytes, message] of cases) {
    await assert.rejects(openAudio(f.streamOf(bytes, [5, 4000])), { code: "unsupported", message });
  }
});

Deno.test("wrong arguments and missing files are refused with the cause", async () => {
  const wrong = [
    [5],
    ["http://"],
    [FILES.wav, { stricter: true }],
    [FILES.wav, { as: { rate: 1 } }],
    [FILES.wav, { raw: {} }],
    [FILES.wav, { signal: {} }],
    [ReadableStream.from(["text"])],
  ];
  for (const args of wrong) await assert.rejects(openAudio(...args), { code: "invalid-option" });
  using folder = tempDir();
  await assert.rejects(openAudio(`${folder.path}/none`), { code: "not-found" });
  await assert.rejects(openAudio(folder.path), { code: "io", message: /folder/ });
  assert.equal(openHandles(), 0);
});

Deno.test("close, cancel, abort and a failing source each end a waiting read and free all", async () => {
  const reason = new Error("stop");
  for (const bytes of Object.values(FILES)) {
    for (const how of ["close", "cancel", "abort", "fail"]) {
      const source = stalling(bytes);
      const abort = new AbortController();
      const file = await openAudio(source.stream, { signal: abort.signal });
      const reader = file.readable.getReader();
      await reader.read();
      const reading = (async () => {
        while (!(await reader.read()).done);
      })().catch((error) => error);
      await new Promise((resolve) => setTimeout(resolve));
      if (how === "close") await file.close();
      else if (how === "cancel") await reader.cancel();
      else if (how === "abort") abort.abort(reason);
      else source.controller.error(reason);
      const result = await reading;
      if (how === "close") assert.equal(result.code, "closed");
      else assert.equal(result, how === "cancel" ? undefined : reason);
      assert.deepEqual([openHandles(), !source.canceled, file.warnings], [0, how === "fail", []]);
      const isByCaller = how === "close" || how === "cancel";
      await assert.rejects(file.seek(0), isByCaller ? { code: "closed" } : reason);
    }
  }
});

Deno.test("an abort ends an opening that waits, and a throwing onWarning ends the stream", async () => {
  const source = stalling(FILES.ogg.subarray(0, 60));
  await assert.rejects(openAudio(source.stream, { signal: AbortSignal.timeout(5) }), {
    name: "TimeoutError",
  });
  assert.equal(source.canceled.name, "TimeoutError");
  await assert.rejects(
    openAudio(FILES.wav, { signal: AbortSignal.abort("no") }),
    (reason) => reason === "no",
  );
  const onWarning = () => assert.fail("mine");
  await assert.rejects(f.load(FILES.ogg.subarray(0, -9), { onWarning }), /mine/);
  assert.equal(openHandles(), 0);
});

Deno.test("every warning is told, and the first hundred are kept", async () => {
  const pages = f.oggPages(await f.longOgg(9, 16, 0));
  const holes = pages.filter((_, i) => i < 2 || i % 2 === 0 || i === pages.length - 1);
  let told = 0;
  const { file } = await f.load(ReadableStream.from(holes), { onWarning: () => told++ });
  assert.ok(told >= 200 && file.warnings.length === 100, `${told}`);
});

Deno.test("bytes need no permission, and a file names the flag that it lacks", async () => {
  using folder = tempDir();
  const script = `${folder.path}/script.ts`;
  await Deno.writeTextFile(
    script,
    `import { openAudio } from "${MODULE}";
    console.log((await new Response((await openAudio(Deno.stdin.readable)).readable).bytes()).length);
    await openAudio("a.wav").catch((error) => console.log(String(error)));`,
  );
  const config = fileURLToPath(import.meta.resolve("../../deno.json"));
  for (const input of [FILES.mp3, FILES.ogg]) {
    const { text } = await succeed(Deno.execPath(), ["run", "-c", config, script], { input });
    assert.match(text, /^576000\n.*permission-denied.*--allow-read/);
  }
});

Deno.test("a stream that is first asked for after the file has closed fails as closed", async () => {
  const raw = { sampleRate: 8000, channels: 1, sampleFormat: "s16" };
  const file = await openAudio(new Uint8Array(1600), { raw });
  await file.close();
  await assert.rejects(file.readable.getReader().closed, { code: "closed" });
});

Deno.test("a copy of a file's fields has its streams", async () => {
  await using file = await openAudio(await f.opusenc([], { seconds: 0.1 }));
  const { readable, packets } = { ...file };
  assert(readable instanceof ReadableStream && readable === file.readable);
  assert(packets instanceof ReadableStream && packets === file.packets);
});

import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { OggOpusEncoderStream, openAudio, saveAudio } from "../../src/file/mod.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { readAll } from "../support/streams.ts";
import * as f from "./fixtures.ts";

const MODULE = import.meta.resolve("../../src/file/mod.ts");
const format = f.STEREO;
const PCM = f.sweep(24_000);
const names = (folder) => [...Deno.readDirSync(folder.path)].map(({ name }) => name).sort();

/** Gives the PCM, then calls `next` when asked for more. */
function sourceThen(next) {
  const state = {};
  state.stream = new ReadableStream({
    start: (controller) => controller.enqueue(PCM),
    pull: next,
    cancel: (reason) => void (state.canceled = reason),
  }, { highWaterMark: 0 });
  return state;
}

/** Runs a script that has `saveAudio`, `format` and `pcm(seconds)`, after some shell commands. */
async function script(folder, code, flags = "-A", shell = "") {
  const path = `${folder.path}/script.ts`;
  await Deno.writeTextFile(
    path,
    `import { saveAudio } from "${MODULE}";
    const format = ${JSON.stringify(format)};
    const pcm = (seconds) => ReadableStream.from(Array(seconds * 50).fill(new Uint8Array(3840)));
    ${code}`,
  );
  const command = `${shell} exec "$0" run --no-config --no-lock ${flags} script.ts`;
  const result = await run("sh", ["-c", command, Deno.execPath()], { cwd: folder.path });
  await Deno.remove(path);
  return result;
}

Deno.test("the extension gives the type, and `as` the stored format", async () => {
  using folder = tempDir();
  const as = { sampleRate: 16000, channels: 1, sampleFormat: "s24" };
  for (const name of ["a.WAV", "b.opus", "c.ogg", "d.raw"]) {
    await saveAudio(`${folder.path}/${name}`, f.streamOf(PCM), { format, as });
  }
  const probe = async (name) => {
    const [stream] = (await f.ffprobe(await Deno.readFile(`${folder.path}/${name}`))).streams;
    return [stream.codec_name, stream.channels, stream.duration_ts];
  };
  assert.deepEqual(await probe("a.WAV"), ["pcm_s24le", 1, 8000]);
  assert.deepEqual(await probe("c.ogg"), ["opus", 1, 24_312]);
  assert.equal(Deno.statSync(`${folder.path}/d.raw`).size, 3 * 8000);
  await assert.rejects(saveAudio(`${folder.path}/e.mp3`, f.streamOf(PCM), { format }), {
    code: "unsupported",
  });
  assert.deepEqual([names(folder).length, openHandles()], [4, 0]);
});

Deno.test("wrong arguments are refused before anything is touched", async () => {
  using folder = tempDir();
  const path = `${folder.path}/a.opus`;
  const pcm = f.streamOf(PCM);
  const wrong = [
    [path, pcm],
    [path, pcm, {}],
    [path, pcm, { format, force: true }],
    [path, pcm, { format, opus: { bitrate: 1 } }],
    [path, PCM, { format }],
    ["", pcm, { format }],
    ["https://127.0.0.1/a.wav", pcm, { format }],
    [new WritableStream(), pcm, { format }],
  ];
  for (const args of wrong) await assert.rejects(saveAudio(...args), { code: "invalid-option" });
  await assert.rejects(saveAudio(`${folder.path}/no/a.wav`, f.streamOf(PCM), { format }), {
    code: "not-found",
  });
  assert.deepEqual(names(folder), []);
  f.assertSame(await readAll(pcm), PCM);
});

Deno.test("a file is never overwritten unasked, even one that appears meanwhile", async () => {
  using folder = tempDir();
  const path = `${folder.path}/a.wav`;
  const late = sourceThen((controller) => {
    assert.ok(!names(folder).includes("a.wav"));
    Deno.writeTextFileSync(path, "theirs");
    controller.close();
  });
  await assert.rejects(saveAudio(path, late.stream, { format }), { code: "already-exists" });
  for (const live of [false, true]) {
    const early = sourceThen(() => assert.fail("read on"));
    await assert.rejects(saveAudio(path, early.stream, { format, live }), {
      code: "already-exists",
    });
    assert.equal(early.canceled.code, "already-exists");
  }
  assert.deepEqual([Deno.readTextFileSync(path), names(folder), openHandles()], ["theirs", [
    "a.wav",
  ], 0]);
});

Deno.test("overwriting keeps a file's mode and the links to it, and spares the source itself", async () => {
  using folder = tempDir();
  const [path, link] = [`${folder.path}/a.wav`, `${folder.path}/link.wav`];
  await Deno.writeTextFile(path, "old");
  await Deno.chmod(path, 0o660);
  await Deno.symlink(path, link);
  await saveAudio(link, f.streamOf(PCM), { format, overwrite: true });
  assert.deepEqual([Deno.lstatSync(link).isSymlink, Deno.statSync(path).mode & 0o777], [
    true,
    0o660,
  ]);
  for (const live of [false, true]) {
    const { readable } = await openAudio(path);
    await assert.rejects(
      saveAudio(link, readable, { format, overwrite: true, live }),
      /comes from/,
    );
  }
  f.assertSame((await f.load(path)).pcm, PCM);
  assert.equal(openHandles(), 0);
});

Deno.test("abort and a failing source leave nothing, or with `live` all that was recorded", async () => {
  const reason = new Error("stop");
  for (const name of ["a.wav", "a.opus"]) {
    for (
      const [how, live] of [["abort", false], ["abort", true], ["fail", false], ["fail", true]]
    ) {
      using folder = tempDir();
      const abort = new AbortController();
      const source = sourceThen((controller) =>
        how === "abort" ? abort.abort(reason) : controller.error(reason)
      );
      const path = `${folder.path}/${name}`;
      await assert.rejects(
        saveAudio(path, source.stream, { format, live, signal: abort.signal }),
        (error) => error === reason,
      );
      assert.deepEqual([names(folder), openHandles()], [live ? [name] : [], 0]);
      assert.equal(source.canceled, how === "abort" ? reason : undefined);
      if (live) {
        assert.equal(
          (await f.load(f.streamOf(Deno.readFileSync(path)), { strict: true })).frames,
          24_000,
        );
      }
    }
  }
});

Deno.test("PCM that ends inside a frame, or a wrong chunk, leaves no file", async () => {
  using folder = tempDir();
  for (const name of ["a.wav", "a.opus"]) {
    const save = (chunk) =>
      saveAudio(`${folder.path}/${name}`, ReadableStream.from([chunk]), { format });
    await assert.rejects(save(PCM.subarray(1)), { code: "truncated" });
    await assert.rejects(save(new Float32Array(8)), { code: "invalid-option" });
  }
  assert.deepEqual([names(folder), openHandles()], [[], 0]);
});

Deno.test("a sink that throws or hangs ends the saving and cancels the source", async () => {
  const reason = new Error("stop");
  for (const type of ["wav", "opus"]) {
    for (const live of [false, true]) {
      const source = sourceThen(() => {});
      const sink = new WritableStream({ write: () => Promise.reject(reason) });
      await assert.rejects(
        saveAudio(sink, source.stream, { format, type, live }),
        (error) => error === reason,
      );
      assert.equal(source.canceled, reason);
    }
    const abort = new AbortController();
    const hanging = new WritableStream({ write: () => new Promise(() => abort.abort(reason)) });
    await assert.rejects(
      saveAudio(hanging, f.streamOf(PCM), { format, type, signal: abort.signal }),
      (error) => error === reason,
    );
  }
  assert.equal(openHandles(), 0);
});

Deno.test("a FIFO gets a streamable file, and a full device a clear error", async () => {
  using folder = tempDir();
  const fifo = `${folder.path}/fifo.wav`;
  await succeed("mkfifo", [fifo]);
  await assert.rejects(saveAudio(fifo, f.streamOf(PCM), { format }), { code: "already-exists" });
  const [{ stdout }] = await Promise.all([
    succeed("cat", [fifo]),
    saveAudio(fifo, f.streamOf(PCM), { format, overwrite: true }),
  ]);
  f.assertSame(await f.ffmpegPcm(stdout), PCM);
  assert.ok(Deno.statSync(fifo).isFifo);
  for (const live of Deno.build.os === "linux" ? [false, true] : []) {
    const source = sourceThen(() => {});
    await assert.rejects(
      saveAudio("/dev/full", source.stream, { format, type: "opus", overwrite: true, live }),
      { code: "io", message: /No space/ },
    );
    assert.equal(source.canceled.code, "io");
  }
  assert.equal(openHandles(), 0);
});

Deno.test("a disk that fills up leaves no file, but a recording keeps its start", async () => {
  using folder = tempDir();
  const code = `for (const live of [false, true]) {
    await saveAudio(live + ".wav", pcm(60), { format, live }).catch((error) => console.log(error.code));
  }`;
  const { text } = await script(
    folder,
    code,
    "-A --no-code-cache",
    `trap "" XFSZ; ulimit -f 4000; DENO_DIR=/dev/null/none`,
  );
  assert.deepEqual([text, names(folder)], ["io\nio\n", ["true.wav"]]);
  assert.ok((await f.load(`${folder.path}/true.wav`)).frames > 10 * 48000);
});

Deno.test("a recording that is killed opens, short of at most a second", async () => {
  using folder = tempDir();
  const code = `const endless = () => new ReadableStream({
      async start(controller) { for await (const chunk of pcm(3)) controller.enqueue(chunk); },
    });
    for (const name of ["a.wav", "a.opus"]) saveAudio(name, endless(), { format, live: true });
    setTimeout(() => Deno.kill(Deno.pid, "SIGKILL"), 1000);`;
  assert.equal((await script(folder, code)).signal, "SIGKILL");
  for (const name of ["a.wav", "a.opus"]) {
    const bytes = await Deno.readFile(`${folder.path}/${name}`);
    const { frames } = await f.load(bytes);
    assert.ok(frames >= 2 * 48000, `${name} has ${frames} frames`);
    assert.equal((await f.ffmpegPcm(bytes)).length / 4, frames);
  }
});

Deno.test("a recording needs write permission only, and a missing flag is named", async () => {
  using folder = tempDir();
  const code = `await saveAudio("a.wav", pcm(1), { format, live: true });
    await saveAudio("b.wav", pcm(1), { format }).catch((error) => console.log(String(error)));`;
  assert.match(
    (await script(folder, code, "--allow-write=.")).text,
    /permission-denied.*--allow-read/,
  );
  assert.deepEqual(names(folder), ["a.wav"]);
  assert.equal(
    (await script(folder, code.split("\n")[1], "--allow-write=. --allow-read=.")).text,
    "",
  );
  assert.deepEqual(names(folder), ["a.wav", "b.wav"]);
});

Deno.test("the encoder stream frees its codec on close, cancel, abort and error", async () => {
  const ends = {
    close: (writer) => writer.close(),
    cancel: (_, reader) => reader.cancel(),
    abort: (writer) => writer.abort(),
    error: (writer) => writer.write("text"),
  };
  for (const [name, end] of Object.entries(ends)) {
    for (const started of [false, true]) {
      const stream = new OggOpusEncoderStream(format, { pageDelay: 500 });
      const [writer, reader] = [stream.writable.getWriter(), stream.readable.getReader()];
      const reading = (async () => {
        while (!(await reader.read()).done);
      })();
      if (started) await writer.write(PCM.subarray(0, 8000));
      await Promise.allSettled([end(writer, reader), reading, writer.closed]);
      assert.equal(openHandles(), 0, name);
    }
  }
});

Deno.test("a file that is read through stdin is not saved onto itself", async () => {
  using folder = tempDir();
  const [path, other] = [`${folder.path}/a.wav`, `${folder.path}/b.wav`];
  for (const name of [path, other]) await saveAudio(name, f.streamOf(PCM), { format });
  const code = `
    import { openAudio, saveAudio } from "${import.meta.resolve("../../src/file/mod.ts")}";
    const { readable, format } = await openAudio(Deno.stdin.readable);
    await saveAudio(Deno.args[0], readable, { format, overwrite: true })
      .then(() => console.log("saved"), (error) => console.log(error.code));`;
  const save = async (to) => {
    const args = ["-c", '"$0" eval "$1" "$2" < "$3"', Deno.execPath(), code, to, path];
    return (await succeed("sh", args)).text.trim();
  };
  assert.deepEqual([await save(path), await save(other)], ["already-exists", "saved"]);
});

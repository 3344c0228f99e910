import assert from "node:assert/strict";
import { ctlPadding } from "../../../ffi/opus.ts";
import { switchOpus } from "../../../src/codec/opus/backend.ts";
import { succeed, tempDir } from "../../support/process.ts";

const ROOT = new URL("../../../", import.meta.url);

/** What a fresh process reports after a round trip of so many channels. */
async function probe(flags, env = {}, { channels = 1, root = ROOT } = {}) {
  using dir = tempDir();
  await Deno.writeTextFile(
    `${dir.path}/probe.js`,
    `import * as opus from "${new URL("src/codec/opus/mod.ts", root)}";
    const format = { sampleRate: 44100, channels: ${channels}, sampleFormat: "f32" };
    try {
      const pcm = ReadableStream.from([new Float32Array(441 * ${channels})])
        .pipeThrough(new opus.OpusEncoderStream(format))
        .pipeThrough(new opus.OpusDecoderStream(format));
      const frames = (await new Response(pcm).bytes()).length / 4 / ${channels};
      console.log(JSON.stringify({ ...await opus.opusInfo(), frames }));
    } catch ({ code, message }) {
      console.log(JSON.stringify({ code, message }));
    }`,
  );
  const { text } = await succeed(Deno.execPath(), ["run", "--no-prompt", ...flags, "probe.js"], {
    cwd: dir.path,
    env: { AUDIOPIPE_OPUS: "", ...env },
  });
  return JSON.parse(text);
}

Deno.test("--allow-ffi is all that the system's libopus needs", async () => {
  const { backend, version, frames } = await probe(["--allow-ffi"]);
  assert.deepEqual([backend, frames], ["system", 882]);
  assert.match(version, /^libopus 1\./);
});

Deno.test("with no permission at all, the embedded codec takes over", async () => {
  const { backend, frames } = await probe([]);
  assert.deepEqual([backend, frames], ["embedded", 882]);
  assert.match((await probe([], {}, { channels: 6 })).message, /install libopus.*--allow-ffi/);
});

Deno.test("the embedded codec loads when the package comes over HTTP", async () => {
  await using server = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    async ({ url }) =>
      new Response(await Deno.readFile(new URL(`.${new URL(url).pathname}`, ROOT)), {
        headers: { "content-type": "application/typescript" },
      }),
  );
  const host = `127.0.0.1:${server.addr.port}`;
  const flags = [`--allow-import=${host}`, `--reload=http://${host}`];
  const { backend, frames } = await probe(flags, {}, { root: `http://${host}/` });
  assert.deepEqual([backend, frames], ["embedded", 882]);
});

Deno.test("AUDIOPIPE_OPUS chooses the back end", async () => {
  assert.equal((await probe(["-A"], { AUDIOPIPE_OPUS: "embedded" })).backend, "embedded");
  const denied = await probe(["--allow-env"], { AUDIOPIPE_OPUS: "system" });
  assert.equal(denied.code, "permission-denied");
  assert.match(denied.message, /--allow-ffi/);
  await assert.rejects(switchOpus("wasm"), { code: "invalid-option", message: /"embedded"/ });
});

Deno.test("AUDIOPIPE_OPUS_PATH names the library, and a wrong one is an error", async () => {
  const { path } = (await switchOpus("system")).info();
  assert.equal((await probe(["-A"], { AUDIOPIPE_OPUS_PATH: path })).path, path);
  const { code, message } = await probe(["-A"], { AUDIOPIPE_OPUS_PATH: "/nowhere/libopus.so" });
  assert.equal(code, "library-missing");
  assert.match(message, /AUDIOPIPE_OPUS_PATH.*install/s);
});

Deno.test("where libopus is not installed, the embedded codec takes over", async () => {
  const { dlopen } = Deno;
  Deno.dlopen = (_, symbols) => dlopen("/nowhere/libopus.so", symbols);
  try {
    assert.equal((await switchOpus(undefined)).info().backend, "embedded");
  } finally {
    Deno.dlopen = dlopen;
  }
});

Deno.test("only on Apple's arm64 does a ctl's value go ninth, on the stack", () => {
  assert.equal(2 + ctlPadding({ os: "darwin", arch: "aarch64" }), 8);
  for (const [os, arch] of [["darwin", "x86_64"], ["linux", "aarch64"], ["windows", "aarch64"]]) {
    assert.equal(ctlPadding({ os, arch }), 0);
  }
});

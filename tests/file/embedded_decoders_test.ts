import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { openHandles } from "../../ffi/handles.ts";
import { openAudio } from "../../src/file/mod.ts";
import { succeed } from "../support/process.ts";
import * as f from "./fixtures.ts";

Deno.test("the system's libFLAC and libvorbis decode where they are installed", async () => {
  for (const args of ["-f flac OUT", "-c:a libvorbis -f ogg OUT"]) {
    const file = await openAudio(await f.ffmpeg(args));
    const before = openHandles();
    await f.readSome(file, 4);
    assert.equal(openHandles(), before + 1, args);
    await file.close();
  }
});

Deno.test("without them, the embedded decoders pass the same tests", async () => {
  const files = ["./flac_read_test.ts", "./vorbis_test.ts"]
    .map((name) => fileURLToPath(import.meta.resolve(name)));
  const env = { AUDIOPIPE_FLAC_PATH: "/nowhere", AUDIOPIPE_VORBIS_PATH: "/nowhere" };
  const { text } = await succeed(Deno.execPath(), ["test", "-A", "--no-check", ...files], { env });
  assert.match(text, /[1-9]\d* passed/);
});

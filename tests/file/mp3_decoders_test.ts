import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { createFrameDecoder } from "../../src/codec/mp3/frame_decoder.ts";
import { succeed } from "../support/process.ts";

Deno.test("the system's libmpg123 decodes where it is installed", async () => {
  const decoder = await createFrameDecoder();
  assert.equal(decoder.constructor.name, "SystemDecoder");
  decoder.close();
  decoder.close();
  assert.equal(decoder.decode(new Uint8Array(417), 2), 0);
});

Deno.test("without it, the wasm decoder passes the same tests", async () => {
  const args = ["test", "-A", "--no-check", fileURLToPath(import.meta.resolve("./mp3_test.ts"))];
  const env = { AUDIOPIPE_MPG123_PATH: "/nowhere" };
  assert.match((await succeed(Deno.execPath(), args, { env })).text, /[1-9]\d* passed/);
});

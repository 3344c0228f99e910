import assert from "node:assert/strict";
import { succeed } from "../support/process.ts";

Deno.test("the example plays its audio and meets each control message in its place", async () => {
  const example = `${import.meta.dirname}/../../examples/control_messages.ts`;
  const flags = ["--allow-net=127.0.0.1", "--allow-ffi", "--allow-env", "--allow-read"];
  const env = { SDL_AUDIODRIVER: "dummy" };
  const { text } = await succeed(Deno.execPath(), ["run", ...flags, example], { env });
  const [volume, stop, played] = text.trim().split("\n");
  assert.equal(volume, 'after 40 packets: {"type":"volume","gain":0.25}');
  // 80 packets of notes, and one for the encoder's look-ahead.
  assert.equal(stop, 'after 81 packets: {"type":"stop"}');
  assert.ok(Number(played.match(/\d+/)[0]) >= 8 * 9600, played);
});

// The PulseAudio provider on pipewire-pulse.
import assert from "node:assert/strict";
import { openOutput, openRenderer } from "../../mod.ts";
import { receiveRtp, sendRtp } from "../../src/live/mod.ts";
import { run, succeed } from "../support/process.ts";
import { levelAt, marked, S16, shorts, tones, trimmed, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";

const start = () => startSoundServer({ pipewire: true });
const forceQuantum = (server, frames) =>
  succeed("pw-metadata", ["-n", "settings", "0", "clock.force-quantum", `${frames}`], {
    env: { XDG_RUNTIME_DIR: server.dir },
  });

Deno.test("PipeWire passes the contract of the pulse provider", async () => {
  const args = ["test", "-A", "--no-check", "--lock=tools/deno.lock", "--filter=/^pulse/"];
  const options = {
    env: { TEST_SOUND_SERVER: "pipewire" },
    cwd: new URL("../..", import.meta.url),
  };
  const { text, stderr } = await run(
    Deno.execPath(),
    [...args, "tests/device/contract_test.ts"],
    options,
  );
  assert(/^ok \| [1-9]\d* passed/m.test(text), text + stderr);
});

Deno.test("what is less than a quantum is heard while the output stays open", async () => {
  await using server = await start();
  assert.match((await succeed("pactl", ["info"])).text, /PipeWire/);
  const ear = await server.listen();
  await using output = await openOutput({ format: S16 });
  const writer = output.writable.getWriter();
  const pieces = [marked(2 * 100), marked(2 * 1500, 2)];
  for (const piece of pieces) {
    const end = output.playedFrames + piece.length / 2;
    await writer.write(piece);
    await until(() => output.playedFrames === end);
  }
  const heard = shorts(await ear.stop()).filter(Boolean);
  assert.deepEqual([...heard], pieces.flatMap((piece) => [...piece]));
});

Deno.test("a quantum that is forced to be longer, before or while it plays, is followed", async () => {
  await using server = await start();
  await forceQuantum(server, 1024);
  const steady = "data:text/javascript,export const render = (samples) => samples.fill(0.5);";
  await using renderer = await openRenderer(steady, { periodFrames: 128 });
  assert.equal(renderer.periodFrames, 1024);
  await until(() => renderer.playedFrames > 9600);
  await forceQuantum(server, 4096);
  const { playedFrames } = renderer;
  await until(() => renderer.playedFrames > playedFrames + 24000);
});

for (const lowDelay of [false, true]) {
  Deno.test(`a call is captured and played, with lowDelay ${lowDelay}`, async () => {
    await using _server = await start();
    await using recorder = await receiveRtp("rtp://127.0.0.1:0", { output: "mix", channels: 1 });
    await using player = await receiveRtp("rtp://127.0.0.1:0", { lowDelay });
    const to = ({ port }) => `rtp://127.0.0.1:${port}`;
    await using _microphone = await sendRtp(to(recorder), "mic", { lowDelay });
    const readable = ReadableStream.from([tones([500, 500], 48000, 48000)]);
    await (await sendRtp(to(player), { format: S16, readable }, { lowDelay })).finished;
    await recorder.close();
    const floats = new Float32Array(await new Response(recorder.readable).arrayBuffer());
    const heard = trimmed(floats.map((sample) => 32768 * sample), 1, 500);
    const levels = [1, 2, 3, 4].map((part) =>
      levelAt(heard.slice(9600 * part, 9600 * part + 960), 500, 48000)
    );
    assert(Math.max(...levels) > 0.8 * levelAt(tones([500], 960, 48000), 500, 48000), `${levels}`);
  });
}

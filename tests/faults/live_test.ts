// The engine, the player, the sounds, calls and WebRTC, ended in every way.
import assert from "node:assert/strict";
import { fileURLToPath } from "node:url";
import { bindUdp, closeUdp } from "../../src/live/udp.ts";
import { answerRequest } from "../../src/webrtc/mod.ts";
import { start } from "../cli/support.ts";
import { pause, until } from "../support/signals.ts";
import { startSoundServer } from "../support/sound_server.ts";
import { serve } from "../webrtc/support.ts";
import { allCases } from "./support.ts";

const PROGRAM = fileURLToPath(import.meta.resolve("./live_program.ts"));

Deno.test("closed, aborted or cut off from the sound server, live jobs leave nothing behind", async () => {
  await using server = await startSoundServer();
  // An idle server takes two seconds to start each stream.
  const listener = await server.listen();
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-A", PROGRAM, "pulse"],
    env: { NO_COLOR: "1" },
    stdout: "piped",
    stderr: "piped",
    signal: AbortSignal.timeout(140_000),
  }).spawn();
  const errors = child.stderr.text();
  let wasKilled = false;
  for await (const _line of child.stdout) {
    if (!wasKilled) await listener.stop().then(server.kill);
    wasKilled = true;
  }
  if (!wasKilled) await listener.stop();
  const [{ code }, stderr] = await Promise.all([child.status, errors]);
  assert.deepEqual({ code, wasKilled }, { code: 0, wasKilled: true }, stderr);
});

/** Gives the exit code and what was printed on stderr. */
async function interrupt(child) {
  child.kill("SIGINT");
  const timer = setTimeout(() => child.kill("SIGKILL"), 15_000);
  const { code, stderr } = await child.output().finally(() => clearTimeout(timer));
  return [code, new TextDecoder().decode(stderr)];
}

const SERVER_COMMANDS = [["send", "mic"], ["receive"]];

Deno.test("Ctrl+C ends a WHIP or WHEP session quietly, with a DELETE", async () => {
  await allCases(SERVER_COMMANDS, async (command) => {
    const [methods, sessions] = [[], []];
    await using server = serve(async (request) => {
      methods.push(request.method);
      const { response, session } = await answerRequest(request);
      if (session) sessions.push(session);
      return response;
    });
    const child = start([...command, server.url, "--provider", "virtual"]);
    await until(() => sessions.length > 0);
    await using session = sessions[0];
    await session.connected;
    assert.deepEqual(await interrupt(child), [130, ""]);
    assert.deepEqual(methods, ["OPTIONS", "POST", "DELETE"]);
  });
});

Deno.test("Ctrl+C ends the wait for a media server that does not answer", async () => {
  await allCases(SERVER_COMMANDS, async (command) => {
    const [posted, released] = [Promise.withResolvers(), Promise.withResolvers()];
    await using server = serve(async ({ method }) => {
      if (method === "POST") await (posted.resolve(), released.promise);
      return new Response();
    });
    const child = start([...command, server.url, "--provider", "virtual"]);
    await posted.promise;
    assert.deepEqual(await interrupt(child).finally(released.resolve), [130, ""]);
  });
});

Deno.test("Ctrl+C at any moment of the start of call or answer exits with 130", async () => {
  const deaf = await bindUdp({ host: "127.0.0.1", port: 0 });
  try {
    const commands = [["call", `rtp://127.0.0.1:${deaf.address().port}`], ["answer", "--json"]];
    for (const delay of [60, 120, 200, 400]) {
      await allCases(commands, async (command) => {
        const child = start([...command, "--provider", "virtual"]);
        await pause(delay);
        const [code, stderr] = await interrupt(child);
        assert.deepEqual([code, stderr.replace(/.*warning: no sound came.*\n/, "")], [130, ""]);
      });
    }
  } finally {
    await closeUdp(deaf);
  }
});

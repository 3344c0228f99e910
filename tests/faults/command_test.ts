// The command, interrupted and starved of room.
import assert from "node:assert/strict";
import { audiopipe, ffmpeg, freePort, MAIN, sizeOf, start, toneFile } from "../cli/support.ts";
import { run, succeed, tempDir } from "../support/process.ts";
import { pause, until } from "../support/signals.ts";
import { allCases } from "./support.ts";

const COMMAND = `"${Deno.execPath()}" ${MAIN.map((arg) => `"${arg}"`).join(" ")}`;
const names = (dir) => [...Deno.readDirSync(dir.path)].map(({ name }) => name);

async function ending(child) {
  const { code, stderr } = await child.output();
  return [code, new TextDecoder().decode(stderr)];
}

Deno.test("Ctrl+C on either end of a connection ends it quietly, with a whole file", async () => {
  using dir = tempDir();
  const cases = [["tcp", "send"], ["ws", "send"], ["tcp", "receive"], ["ws", "receive"]];
  await allCases(cases, async ([scheme, victim]) => {
    const url = `${scheme}://127.0.0.1:${freePort()}`;
    const path = `${dir.path}/${scheme}-${victim}.wav`;
    const receive = start(["receive", url, "--out", path]);
    const send = start(["send", "mic", url, "--provider", "virtual"]);
    await until(() => sizeOf(path) > 10000);
    ({ send, receive })[victim].kill("SIGINT");
    const [sender, receiver] = await Promise.all([ending(send), ending(receive)]);
    if (victim === "send") assert.deepEqual([sender, receiver], [[130, ""], [0, ""]]);
    else assert.deepEqual([sender[0], receiver], [1, [130, ""]]);
    const header = new DataView((await Deno.readFile(path)).buffer);
    assert.equal(header.getUint32(4, true), sizeOf(path) - 8);
  });
});

Deno.test("a Ctrl+C that a launcher doubles, or a closed terminal, leaves no part of a file", async () => {
  using dir = tempDir();
  const args = ["convert", "/dev/zero", `${dir.path}/a.opus`, "--raw-rate", "8000"];
  const child = start(args);
  await until(() => names(dir).length > 0);
  child.kill("SIGINT");
  child.kill("SIGTERM");
  assert.match(`${await ending(child)}`, /^(130|143),$/);
  assert.deepEqual(names(dir), []);

  const hangUp = `
import os, pty, sys, time
pid, terminal = pty.fork()
if pid == 0: os.execv(sys.argv[2], sys.argv[2:])
while not os.listdir(sys.argv[1]): time.sleep(0.01)
os.close(terminal)
print(os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1]))`;
  const line = ["-c", hangUp, dir.path, Deno.execPath(), ...MAIN, ...args];
  assert.deepEqual([(await succeed("python3", line)).text, names(dir)], ["129\n", []]);
});

Deno.test("Ctrl+C at any moment of the start is quiet, and leaves nothing but a valid file", async () => {
  using dir = tempDir();
  for (const delay of [20, 50, 80, 110, 140, 200]) {
    const path = `${dir.path}/${delay}.opus`;
    const children = [
      start(["record", path, "--provider", "virtual"]),
      start(["play", "/dev/zero", "--raw-rate", "8000", "--provider", "virtual"]),
    ];
    await pause(delay);
    for (const child of children) child.kill("SIGINT");
    assert.deepEqual(await Promise.all(children.map(ending)), [[130, ""], [130, ""]]);
    if (sizeOf(path) >= 0) await audiopipe(["info", path, "--strict"]);
  }
});

Deno.test("with no room or no reader, it fails in one line, and a recording keeps its start", async () => {
  using dir = tempDir();
  await toneFile(`${dir.path}/in.wav`, [440], 5);
  // A limit on the size of files stands in for a disk that fills up.
  const small = "trap '' XFSZ; ulimit -f 64; DENO_NO_UPDATE_CHECK=1";
  const cases = [
    [`${small} ${COMMAND} convert in.wav whole.wav`, /"whole.wav"/],
    [`${small} ${COMMAND} record kept.wav --provider virtual`, /"kept.wav"/],
    [`${COMMAND} convert in.wav - >/dev/full`, /stdout: No space/],
    [`${COMMAND} info in.wav >/dev/full`, /stdout: No space/],
    [`${COMMAND} record - --provider virtual | head -c 1 >/dev/null`, /stdout: its reader/],
  ];
  const shell = (line) => run("bash", ["-o", "pipefail", "-c", line], { cwd: dir.path });
  await allCases(cases, async ([line, message]) => {
    const { code, stderr } = await shell(line);
    assert.match(stderr, /^audiopipe: cannot write .*\n$/);
    assert.match(stderr, message);
    assert.equal(code, 1);
  });
  assert.deepEqual(names(dir).sort(), ["in.wav", "kept.wav"]);
  assert((await ffmpeg(["-i", `${dir.path}/kept.wav`, "-f", "s16le", "-"])).length > 60000);

  const warned = `head -c 50000 in.wav | ${COMMAND} convert - cut.wav 2>/dev/full`;
  assert.equal((await shell(warned)).code, 0);
  assert(sizeOf(`${dir.path}/cut.wav`) > 49000);
});

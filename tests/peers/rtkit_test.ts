/** The real rtkit and polkit, on a bus of their own. Starting them takes root. */
import assert from "node:assert/strict";
import { run, succeed, tempDir } from "../support/process.ts";
import { NO_RIGHTS, ONE_CORE, pause, startSubject, until } from "../thread/support.ts";

async function startRtkit({ options = [], withPolkit = true } = {}) {
  assert.equal(Deno.uid(), 0, "rtkit and polkit only start as root");
  await using stack = new AsyncDisposableStack();
  const { path } = stack.use(tempDir());
  // Both services drop root before they connect.
  Deno.chmodSync(path, 0o755);
  const address = `unix:path=${path}/bus`;
  const env = { DBUS_SYSTEM_BUS_ADDRESS: address };
  Deno.writeTextFileSync(
    `${path}/bus.conf`,
    `<busconfig><listen>${address}</listen><policy context="default">
      <allow user="*"/><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>
    </policy></busconfig>`,
  );
  async function serve(name, command, args) {
    const child = new Deno.Command(command, { args, env, stdout: "null", stderr: "null" }).spawn();
    let ended = false;
    const status = child.status.then(() => ended = true);
    const kill = () => (ended || child.kill("SIGKILL"), status);
    stack.defer(kill);
    const ask = [`--bus=${address}`, "--print-reply", "--dest=org.freedesktop.DBus", "/"]
      .concat("org.freedesktop.DBus.GetNameOwner", `string:org.freedesktop.${name}`);
    await until(async () => (await run("dbus-send", ask)).code === 0, `${command} answers`);
    return { kill, signal: (signal) => child.kill(signal) };
  }
  const bus = await serve("DBus", "dbus-daemon", [`--config-file=${path}/bus.conf`, "--nofork"]);
  const polkit = withPolkit && await serve("PolicyKit1", "/usr/lib/polkit-1/polkitd", []);
  const rtkit = await serve("RealtimeKit1", "/usr/libexec/rtkit-daemon", [
    "--no-canary",
    ...options,
  ]);
  const owned = stack.move();
  return {
    bus,
    polkit,
    rtkit,
    resetKnown: () => succeed("/usr/sbin/rtkitctl", ["--reset-known"], { env }),
    subject: (before = []) => startSubject({ before: [...before, ...NO_RIGHTS], env }),
    [Symbol.asyncDispose]: () => owned.disposeAsync(),
  };
}

const UNLIMITED = ["unlimited", "unlimited"];

Deno.test("rtkit grants real time, and on a single core a spin loses it, twice", async () => {
  await using system = await startRtkit();
  await using subject = await system.subject(ONE_CORE);
  assert.deepEqual(subject.info, { realtime: true, how: "SCHED_RR 3, by rtkit" });
  assert.deepEqual(subject.realtimeThreads(), ["RR 3", "RR 4"]);
  assert.deepEqual(subject.rttime(), ["200000", "200000"]);
  await subject.order("spin");
  await until(() => subject.policy() === "OTHER 0", "the thread is lowered");
  await subject.order("nap");
  await until(() => subject.policy() === "RR 3", "the thread is raised", 15_000);
  await subject.order("spin");
  await until(() => subject.policy() === "OTHER 0", "the thread is lowered again");
});

Deno.test("the level and RLIMIT_RTTIME follow what rtkit is set to", async () => {
  const options = ["--max-realtime-priority=2", "--rttime-usec-max=900000"];
  await using system = await startRtkit({ options });
  await using subject = await system.subject(["prlimit", "--rttime=300000:"]);
  assert.deepEqual(subject.realtimeThreads(), ["RR 1", "RR 2"]);
  assert.deepEqual(subject.rttime(), ["300000", "900000"]);
  await subject.order("stop");
  assert.equal(subject.policy(), "OTHER 0");
});

Deno.test("an rtkit that leaves the watchdog no level or no time is not used", async () => {
  for (const option of ["--max-realtime-priority=1", "--rttime-usec-max=50000"]) {
    await using system = await startRtkit({ options: [option] });
    await using subject = await system.subject();
    assert.deepEqual([subject.info.realtime, subject.rttime()], [false, UNLIMITED]);
  }
});

Deno.test("an rtkit that hangs or is gone leaves the limits alone", async () => {
  await using system = await startRtkit();
  for (const upset of [() => system.rtkit.signal("SIGSTOP"), system.rtkit.kill]) {
    await upset();
    await using subject = await system.subject();
    assert.deepEqual([subject.info.realtime, subject.rttime()], [false, UNLIMITED]);
  }
});

Deno.test("a refusal leaves normal priority, and no watchdog", async () => {
  await using system = await startRtkit({ withPolkit: false });
  await using subject = await system.subject();
  assert.deepEqual([subject.info.realtime, subject.policy()], [false, "OTHER 0"]);
  await until(() => subject.workers() === 1, "the watchdog has left");
});

Deno.test("a thread whose watchdog is refused gives up real time", async () => {
  await using system = await startRtkit({ options: ["--actions-per-burst-max=1"] });
  await using subject = await system.subject();
  assert.deepEqual([subject.info.realtime, subject.realtimeThreads()], [false, []]);
  assert.match(subject.info.advice, /could not be watched/);
});

Deno.test("real time that is granted after the wait is over is given back", async () => {
  await using system = await startRtkit();
  system.polkit.signal("SIGSTOP");
  await using subject = await system.subject();
  assert.equal(subject.info.realtime, false);
  // This request is served after the subject's, so once it is answered the late grant has been made.
  system.polkit.signal("SIGCONT");
  await using next = await system.subject();
  assert.equal(next.info.realtime, true);
  await until(() => subject.policy() === "OTHER 0", "the late grant is given back");
});

Deno.test("once rtkit has taken the watchdog's level back, the thread is not raised again", async () => {
  await using system = await startRtkit();
  await using subject = await system.subject();
  await system.resetKnown();
  assert.deepEqual(subject.realtimeThreads(), []);
  await subject.order("spin");
  await pause(500);
  await subject.order("nap");
  for (const end = Date.now() + 7000; Date.now() < end; await pause(5)) {
    assert.equal(subject.policy(), "OTHER 0");
  }
});

Deno.test("the program outlives the bus", async () => {
  await using system = await startRtkit();
  await using subject = await system.subject();
  // An rtkit that saw the bus go would lower both threads on its way out.
  await system.rtkit.kill();
  await system.bus.kill();
  await subject.order("spin");
  await until(() => subject.policy() === "OTHER 0", "the thread is lowered");
  await subject.order("nap");
  // By then the watchdog has tried to raise it again.
  await pause(6500);
  assert.deepEqual(subject.realtimeThreads(), ["RR 4"]);
});

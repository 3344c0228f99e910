import assert from "node:assert/strict";
import { until } from "../support/signals.ts";
import { release } from "node:os";
import { run, succeed, tempDir } from "../support/process.ts";
import { NO_BUS, NO_RIGHTS, possibleLevel, ROOT, startSubject } from "./support.ts";

const LEVEL = await possibleLevel();
const [MAJOR, MINOR] = release().split(".").map(Number);
const HAS_SLICES = MAJOR > 6 || MAJOR === 6 && MINOR >= 12;
const UNPRIVILEGED = HAS_SLICES ? "normal, with a 0.3 ms time slice" : "normal";

Deno.test("the thread gets the real time that chrt can get, and gives it back", async () => {
  await using subject = await startSubject();
  assert.equal(subject.info.realtime, LEVEL > 0);
  if (LEVEL > 0) {
    assert.match(
      subject.info.how,
      new RegExp(`^SCHED_FIFO ${LEVEL}, by (CAP_SYS_NICE|RLIMIT_RTPRIO)$`),
    );
    assert.equal(subject.info.advice, undefined);
    const { text } = await succeed("chrt", ["-p", `${subject.threadId}`]);
    assert.match(text, new RegExp(`SCHED_FIFO\\|SCHED_RESET_ON_FORK\n.*priority: ${LEVEL}\n`));
  }
  assert.deepEqual(subject.realtimeThreads(), LEVEL ? [`FIFO ${LEVEL}`, `FIFO ${LEVEL + 1}`] : []);
  assert.equal((await subject.order("stop")).realtime, false);
  assert.equal(subject.policy(), "OTHER 0");
});

Deno.test("with no right to real time it takes a short slice, and starts no watchdog", async () => {
  await using subject = await startSubject({ before: [...NO_RIGHTS, "nice", "-n", "4"] });
  assert.deepEqual([subject.info.realtime, subject.info.how], [false, UNPRIVILEGED]);
  assert.match(subject.info.advice, /rtkit.*rtprio/);
  assert.deepEqual(subject.realtimeThreads(), []);
  // The watchdog has nothing to watch, and leaves.
  await until(() => subject.workers() === 1);
  const hasShortSlice = () =>
    /se\.slice\s*: +300000\n/.test(subject.proc(`task/${subject.threadId}/sched`));
  if (HAS_SLICES) assert(hasShortSlice());
  await subject.order("stop");
  if (HAS_SLICES) assert(!hasShortSlice());
});

Deno.test("an RLIMIT_RTTIME too short for the watchdog rules out real time", async () => {
  const mayRenice = (await run("nice", ["-n", "-11", "nice"])).text === "-11\n";
  await using subject = await startSubject({ before: ["prlimit", "--rttime=50000:"] });
  assert.deepEqual([subject.info.realtime, subject.realtimeThreads()], [false, []]);
  assert.match(subject.info.advice, /RLIMIT_RTTIME/);
  if (!mayRenice) return;
  assert.match(subject.info.how, /^nice -11/);
  assert.equal(subject.nice(), -11);
  await subject.order("stop");
  assert.equal(subject.nice(), 0);
});

Deno.test("without --allow-ffi the priority is normal, and the advice names the flag", async () => {
  await using subject = await startSubject({ flags: [] });
  assert.deepEqual(subject.info, {
    realtime: false,
    how: "normal",
    advice: "Run with --allow-ffi.",
  });
  assert.deepEqual(subject.realtimeThreads(), []);
  // The watchdog has nothing to watch, and leaves.
  await until(() => subject.workers() === 1);
});

for (const manner of ["never answers", "hangs up", "talks nonsense"]) {
  Deno.test(`a system bus that ${manner} leaves normal priority and the limits alone`, async () => {
    using dir = tempDir();
    using listener = Deno.listen({ transport: "unix", path: `${dir.path}/bus` });
    const served = listener.accept().then(async (connection) => {
      if (manner === "hangs up") return connection.close();
      if (manner === "talks nonsense") await connection.write(new TextEncoder().encode("hm\r\n"));
      await connection.readable.pipeTo(new WritableStream()).catch(() => {});
    });
    const env = { DBUS_SYSTEM_BUS_ADDRESS: `unix:path=${dir.path}/bus` };
    await using subject = await startSubject({ before: NO_RIGHTS, env });
    await served;
    assert.equal(subject.info.how, UNPRIVILEGED);
    const inherited = await succeed("prlimit", ["--rttime", "--noheadings", "-o", "SOFT,HARD"]);
    assert.deepEqual(subject.rttime(), inherited.text.trim().split(/\s+/));
  });
}

/** Raises and lowers in a process where `setup` stands in for a system that is not at hand. */
async function raiseAfter(setup) {
  const code = `const calls = [], dlopen = Deno.dlopen;
    const pretend = (os) => Object.defineProperty(Deno, "build", { value: { ...Deno.build, os } });
    ${setup}
    const { raisePriority } = await import(${JSON.stringify(`${ROOT}src/thread/priority.ts`)});
    const { realtime, how, advice, lower } = raisePriority();
    lower();
    console.log(JSON.stringify({ realtime, how, advice, calls }));`;
  const [command, ...args] = [...NO_RIGHTS, Deno.execPath(), "eval", code];
  return JSON.parse((await succeed(command, args, { env: NO_BUS })).text);
}

// Raising a hard limit takes CAP_SYS_RESOURCE, which even root lacks in a container. So this plays
// the kernel's part as sched(7) gives it: a level is allowed up to the soft limit.
Deno.test("RLIMIT_RTPRIO is used up to its hard limit, less one level for the watchdog", async () => {
  const underLimit = (hard) =>
    raiseAfter(`let soft = 0n, held = new Int32Array(12);
      const [prlimit, setattr, getattr] = Deno.build.arch === "x86_64" ? [302n, 314n, 315n] : [261n, 274n, 275n];
      const at = (pointer, bytes) => Deno.UnsafePointerView.getArrayBuffer(pointer, bytes);
      const kernel = (real) => (number, a, b, c, d) => {
        if (number === prlimit && Deno.UnsafePointer.value(b) === 14n) {
          if (c) soft = new BigUint64Array(at(c, 16))[0];
          if (d) new BigUint64Array(at(d, 16)).set([soft, ${hard}n]);
        } else if (number === getattr) new Int32Array(at(b, 48)).set(held);
        else if (number === setattr) {
          const attr = new Int32Array(at(b, 48)).slice();
          if (attr[5] > soft) return -1;
          held = attr;
        } else return real(number, a, b, c, d);
        return 0;
      };
      Deno.dlopen = (path, wanted) => {
        const library = dlopen(path, wanted), { symbols } = library;
        return symbols.syscall ? { symbols: { ...symbols, syscall: kernel(symbols.syscall) } } : library;
      };`);
  assert.equal((await underLimit(95)).how, "SCHED_FIFO 3, by RLIMIT_RTPRIO");
  assert.equal((await underLimit(3)).how, "SCHED_FIFO 2, by RLIMIT_RTPRIO");
  assert.equal((await underLimit(1)).realtime, false);
});

Deno.test("a library that does not load costs only what it would have given", async () => {
  const without = (name) =>
    raiseAfter(
      `Deno.dlopen = (path, wanted) => dlopen(path.replace("${name}", "absent"), wanted);`,
    );
  assert.equal((await without("libdbus")).how, UNPRIVILEGED);
  const { how, advice } = await without("libc.so");
  assert.equal(how, "normal");
  assert.match(advice, /C library was not found/);
});

Deno.test("macOS is asked for the user-interactive class, and other systems for nothing", async () => {
  const on = (os) =>
    raiseAfter(`pretend("${os}");
      const pthread_set_qos_class_self_np = (...args) => (calls.push(args), 0);
      Deno.dlopen = () => ({ symbols: { pthread_set_qos_class_self_np } });`);
  const calls = [[0x21, 0], [0x15, 0]];
  assert.deepEqual(await on("darwin"), { realtime: false, how: "QoS user-interactive", calls });
  assert.deepEqual(await on("freebsd"), { realtime: false, how: "normal", calls: [] });
});

/** Starts `subject.ts`, and looks at its threads from outside. */
import assert from "node:assert/strict";
import { readdirSync, readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { run } from "../support/process.ts";

export const ROOT = fileURLToPath(new URL("../..", import.meta.url));
export const NO_BUS = { DBUS_SYSTEM_BUS_ADDRESS: "unix:path=/nonexistent/bus" };
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Goes before a command, to take away its right to real time. */
export const NO_RIGHTS = ["prlimit", "--rtprio=0", "--nice=0"]
  .concat(Deno.uid() === 0 ? ["setpriv", "--bounding-set=-sys_nice"] : []);

const FIRST_CORE = /Cpus_allowed_list:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1];
export const ONE_CORE = ["taskset", "-c", FIRST_CORE];

/** The level that `chrt` shows to be possible for this user, with one above it for the watchdog. */
export async function possibleLevel() {
  for (const level of [3, 2, 1]) {
    const script = `ulimit -r $(ulimit -Hr); chrt -f ${level + 1} true`;
    if ((await run("bash", ["-c", script])).code === 0) return level;
  }
  return 0;
}

export async function until(condition, what, patienceMs = 5000) {
  for (const end = Date.now() + patienceMs; !await condition(); await pause(10)) {
    assert(Date.now() < end, `gave up waiting until ${what}`);
  }
}

export async function startSubject(
  { before = [], env = {}, flags = ["--allow-ffi"], args = [] } = {},
) {
  const deno = [Deno.execPath(), "run", "--no-prompt", `--allow-read=${ROOT}`, ...flags];
  const [command, ...rest] = [...before, ...deno, `${ROOT}tests/thread/subject.ts`, ...args];
  // Should the watchdog fail, the kernel ends a spin when the process has used 20 s of CPU.
  const child = new Deno.Command("prlimit", {
    args: ["--cpu=20", "--core=0", command, ...rest],
    env: { NO_COLOR: "1", ...NO_BUS, ...env },
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const limit = setTimeout(() => child.kill("SIGKILL"), 30_000);
  const status = child.status.finally(() => clearTimeout(limit));
  const stderr = new Response(child.stderr).text();
  const input = child.stdin.getWriter();
  const output = child.stdout.pipeThrough(new TextDecoderStream()).getReader();
  async function answer() {
    const { value } = await output.read();
    if (!value) assert.fail(`it ended: ${JSON.stringify(await status)}\n${await stderr}`);
    return JSON.parse(value);
  }
  const proc = (path) => readFileSync(`/proc/${child.pid}/${path}`, "utf8");
  const { threadId, ...info } = await answer();

  /** Such as "FIFO 3" or "OTHER 0". The fields are numbered as in proc(5). */
  function scheduling(thread = threadId) {
    const fields = proc(`task/${thread}/stat`).split(") ").at(-1).split(" ");
    const field = (number) => Number(fields[number - 3]);
    return { policy: `${["OTHER", "FIFO", "RR"][field(41)]} ${field(40)}`, nice: field(19) };
  }
  const threads = () => readdirSync(`/proc/${child.pid}/task`);
  const orGone = (look) => (thread) => {
    try {
      return [look(thread)];
    } catch {
      return [];
    }
  };
  return {
    info,
    threadId,
    proc,
    policy: () => scheduling().policy,
    nice: () => scheduling().nice,
    realtimeThreads: () =>
      threads().flatMap(orGone((thread) => scheduling(thread).policy))
        .filter((policy) => policy !== "OTHER 0").sort(),
    workers: () =>
      threads().flatMap(orGone((thread) => proc(`task/${thread}/comm`)))
        .filter((name) => name.startsWith("worker")).length,
    rttime: () => /Max realtime timeout\s+(\S+\s+\S+)/.exec(proc("limits"))[1].split(/\s+/),
    async order(order) {
      await input.write(new TextEncoder().encode(`${order}\n`));
      return await answer();
    },
    /** Every subject must exit by itself once its main thread is done, with nothing on stderr. */
    async [Symbol.asyncDispose]() {
      await input.close().catch(() => {});
      const { code, signal } = await status;
      await output.cancel();
      assert.deepEqual({ code, signal, stderr: await stderr }, {
        code: 0,
        signal: null,
        stderr: "",
      });
    },
  };
}

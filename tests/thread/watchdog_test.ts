import assert from "node:assert/strict";
import { newJudge } from "../../src/thread/watchdog.ts";
import { servePackage } from "../install/fixtures.ts";
import { tempDir } from "../support/process.ts";
import { ONE_CORE, pause, possibleLevel, startSubject, until } from "./support.ts";

const LEVEL = await possibleLevel();
const RAISED = LEVEL ? `FIFO ${LEVEL}` : "OTHER 0";

/** Plays phases of a thread's life on a virtual clock. Returns each verdict with its time. */
function verdictsOn(phases, { granted = true } = {}) {
  let [now, cpuMs, sleeps, realtime, checkedAt, alarmAt] = [0, 0, 0, true, 0, 40];
  const judge = newJudge(now, { cpuMs, sleeps });
  const verdicts = [];
  for (const { ms, share, naps } of phases) {
    for (const end = now + ms; now < end;) {
      cpuMs += share;
      sleeps += naps;
      // A check comes after each 40 ms of CPU, or a second after the one before.
      if (++now < checkedAt + 1000 && cpuMs < alarmAt) continue;
      if (cpuMs >= alarmAt) alarmAt += 40;
      checkedAt = now;
      const verdict = judge(now, { cpuMs, sleeps }, realtime);
      if (verdict === "leave") continue;
      realtime = verdict === "raise" && granted;
      verdicts.push([verdict, now]);
    }
  }
  return verdicts;
}

const calm = (ms) => ({ ms, share: 1 / 16, naps: 1 });
const spin = (ms, share = 1) => ({ ms, share, naps: 0 });

Deno.test("a spin is stopped within 140 ms of CPU, whenever it starts and however crowded", () => {
  for (const share of [1, 0.7, 0.3, 0.02]) {
    for (let start = 0; start < 1300; start += 13) {
      const [[verdict, at], ...later] = verdictsOn([calm(start), spin(20_000, share)]);
      assert.deepEqual([verdict, later], ["lower", []]);
      assert((at - start) * share <= 140, `${at - start} ms at a share of ${share}`);
    }
  }
});

Deno.test("hard work, long sleep and a pause of 70 ms keep real time; 95 % of a core does not", () => {
  assert.deepEqual(verdictsOn([{ ms: 9000, share: 0.85, naps: 1 }, spin(9000, 0)]), []);
  for (let start = 0; start < 1300; start += 13) {
    assert.deepEqual(verdictsOn([calm(start), spin(70), calm(500)]), []);
  }
  assert.deepEqual(verdictsOn([{ ms: 9000, share: 0.95, naps: 1 }]), [["lower", 85]]);
  assert.deepEqual(verdictsOn([{ ms: 9000, share: 1, naps: NaN }]), [["lower", 80]]);
});

Deno.test("real time comes back 5 s after the last hogging, and a refusal is retried as rarely", () => {
  const phases = [spin(200), calm(3000), spin(200), calm(12_000)];
  const [lowered, raised, ...later] = verdictsOn(phases);
  assert.deepEqual([lowered, raised[0], later], [["lower", 80], "raise", []]);
  assert(raised[1] > 8300 && raised[1] <= 9400, `raised at ${raised[1]}`);
  const [, first, second, ...more] = verdictsOn(phases, { granted: false });
  assert(second[1] - first[1] >= 5000 && more.length === 0, `asked at ${first} and ${second}`);
});

// Under this limit, a watchdog that came too late would have the kernel end the process.
const STRICT = ["prlimit", "--rttime=200000"];

for (const order of ["spin", "hog"]) {
  Deno.test(`on a single core, a thread told to ${order} loses real time`, async () => {
    await using subject = await startSubject({ before: [...STRICT, ...ONE_CORE] });
    await subject.order("work");
    await pause(300);
    assert.equal(subject.policy(), RAISED);
    await subject.order(order);
    await until(() => subject.policy() === "OTHER 0", "the thread is lowered");
    const { realtime, advice } = await subject.order(order);
    assert.equal(realtime, false);
    assert.match(advice, LEVEL ? /kept its core busy/ : /rtprio/);
  });
}

Deno.test("a thread that has calmed down is raised again, and is still watched", async () => {
  await using subject = await startSubject({ before: STRICT });
  await subject.order("spin");
  await until(() => subject.policy() === "OTHER 0", "the thread is lowered");
  await subject.order("nap");
  await until(() => subject.policy() === RAISED, "the thread is raised", 10_000);
  assert.equal((await subject.order("spin")).realtime, LEVEL > 0);
  await until(() => subject.policy() === "OTHER 0", "the thread is lowered again");
});

Deno.test("the watchdog ends when it is stopped, and with the Worker that it watches", async () => {
  for (const [order, left] of [["stop", 1], ["return", 0]]) {
    await using subject = await startSubject();
    await until(() => subject.workers() === (LEVEL ? 2 : 1), "only a raised thread is watched");
    await subject.order(order);
    await until(() => subject.workers() === left, "the watchdog is gone");
    assert.deepEqual(subject.realtimeThreads(), []);
  }
});

Deno.test("the watchdog starts from a package that is imported by URL", async () => {
  await using server = servePackage();
  using cache = tempDir();
  await using subject = await startSubject({
    flags: ["--quiet", "--allow-ffi", `--allow-import=${server.host}`],
    env: { DENO_DIR: cache.path },
    args: [server.base],
  });
  assert.deepEqual(subject.policy(), RAISED);
  await until(() => subject.workers() === (LEVEL ? 2 : 1), "only a raised thread is watched");
});

Deno.test("a thread whose watchdog gets no timer gives up real time", async () => {
  await using subject = await startSubject({ before: ["prlimit", "--sigpending=0"] });
  assert.deepEqual([subject.info.realtime, subject.policy()], [false, "OTHER 0"]);
});

/**
 * Ends every live job in every way, in a process of its own whose resources can be counted. It
 * prints a line when the sound server is to be killed, and must then exit by itself.
 */
import assert from "node:assert/strict";
import { pause, until } from "../support/signals.ts";
import { census, heldSince } from "./census.ts";
import { DEVICE_JOBS, openSources, PCM_JOBS } from "./live_jobs.ts";
import { allCases, FAULT, outcome } from "./support.ts";

const [provider] = Deno.args;
const ALL_JOBS = { ...DEVICE_JOBS, ...PCM_JOBS };

/** Runs `strike` on all `jobs` at once, and gives what was held before. */
async function round(jobs, expected, strike) {
  const before = census();
  await allCases(Object.keys(jobs), async (name) => {
    const stop = new AbortController();
    const open = () => jobs[name]({ provider, signal: stop.signal });
    assert.equal(await outcome(strike(open, () => stop.abort(FAULT)), name, 60_000), expected);
  });
  return before;
}

async function cleanRound(title, ...args) {
  const held = await heldSince(await round(...args));
  assert.deepEqual({ title, held, openSources }, { title, held: [], openSources: 0 });
}

/** Gives `end` the job once its sound has begun to flow. */
const whileRunning = (end) => async (open, abort) => {
  const job = await open();
  await Promise.all([job.finished, pause(100).then(() => end(job, abort))]);
};

const close = whileRunning((job) => job.close());

// Deno and the native libraries keep some threads and files from their first use on.
await round(ALL_JOBS, "done", close);
await until(() => !census().some((line) => /worker-|child|handle/.test(line)));

await cleanRound("close", ALL_JOBS, "done", close);
await cleanRound("abort", ALL_JOBS, "injected", whileRunning((_job, abort) => abort()));
// Before the first wait, and while a Worker, a device or a connection is starting.
for (const delay of [null, 100]) {
  await cleanRound(`abort after ${delay} ms`, ALL_JOBS, "injected", async (open, abort) => {
    const opening = open();
    if (delay === null) abort();
    else setTimeout(abort, delay);
    await (await opening).finished;
  });
}

let waiting = Object.keys(DEVICE_JOBS).length;
await cleanRound("a killed server", DEVICE_JOBS, "device-lost", async (open) => {
  const { finished } = await open();
  if (--waiting === 0) console.log("kill the server");
  await finished;
});

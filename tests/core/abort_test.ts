import assert from "node:assert/strict";
import { getEventListeners } from "node:events";
import { setImmediate } from "node:timers/promises";
import { abortable } from "../../src/core/abort.ts";

const reason = new Error("stop");

Deno.test("an abort ends the wait, and a result that comes after it is released", async () => {
  for (const abortsFirst of [true, false]) {
    const [stop, work, released] = [new AbortController(), Promise.withResolvers(), []];
    if (abortsFirst) stop.abort(reason);
    const waiting = abortable(work.promise, stop.signal, (late) => released.push(late));
    stop.abort(reason);
    await assert.rejects(waiting, (error) => error === reason);
    work.resolve("file");
    await setImmediate();
    assert.deepEqual(released, ["file"]);
  }
});

Deno.test("work that ends in time keeps its outcome, and leaves no listener", async () => {
  const { signal } = new AbortController();
  assert.equal(await abortable(Promise.resolve("file"), signal, assert.fail), "file");
  await assert.rejects(abortable(Promise.reject(reason), signal), (error) => error === reason);
  await setImmediate();
  assert.deepEqual(getEventListeners(signal, "abort"), []);
});

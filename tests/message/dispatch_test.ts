import assert from "node:assert/strict";
import { jsonFormatter, MessageHandler } from "../../src/message/mod.ts";
import { duplexPair } from "../../src/pipe/mod.ts";
import { bytes, isPending, settle, utf8 } from "../pipe/fixtures.ts";
import { framed } from "./fixtures.ts";

const oops = new Error("oops");
const range = (length) => Array.from({ length }, (_, i) => i);

function numbers(count, decode = ([n]) => n) {
  const wire = range(count).map((n) => framed(bytes(n)));
  return new MessageHandler(ReadableStream.from(wire), { formatter: { encode: bytes, decode } });
}

Deno.test("listeners start in arrival order under an asynchronous formatter", async () => {
  const started = [];
  await numbers(6, async ([n]) => {
    for (let i = n; i < 6; i++) await settle();
    return n;
  }).dispatch((n) => started.push(n));
  assert.deepEqual(started, range(6));
});

for (const [concurrency, expected] of [[1, 1], [3, 3], [undefined, 64], [Infinity, 100]]) {
  Deno.test(`with concurrency ${concurrency}, reading pauses after ${expected}`, async () => {
    const gate = Promise.withResolvers();
    let [decoded, running, most, finished] = [0, 0, 0, 0];
    const dispatched = numbers(100, () => decoded++).dispatch(async () => {
      most = Math.max(most, ++running);
      await gate.promise;
      running--;
      finished++;
    }, { concurrency });
    assert.ok(await isPending(dispatched));
    assert.equal(decoded, expected);
    gate.resolve();
    await dispatched;
    assert.deepEqual([most, finished], [expected, 100]);
  });
}

Deno.test("a throwing listener or a malformed message is reported, and later ones run", async () => {
  const wire = framed(...["1", "2", "{", "null"].map(utf8));
  const handler = new MessageHandler(ReadableStream.from([wire]), { formatter: jsonFormatter() });
  const [ran, reported] = [[], []];
  await handler.dispatch((message) => {
    if (message === 1) throw oops;
    return message === 2 ? Promise.reject(oops) : ran.push(message);
  }, {
    concurrency: 1,
    onError: (error, message) => reported.push([error.code ?? error, message]),
  });
  assert.deepEqual(reported, [[oops, 1], [oops, 2], ["corrupt", undefined]]);
  assert.deepEqual(ran, [null]);
});

Deno.test("with no onError, a failure goes to the console", async () => {
  const [original, logged] = [console.error, []];
  console.error = (error) => logged.push(error);
  await numbers(2).dispatch(() => Promise.reject(oops)).finally(() => console.error = original);
  assert.deepEqual(logged, [oops, oops]);
});

Deno.test("an onError that throws ends the dispatch with its error", async () => {
  let calls = 0;
  const onError = (error) => assert.ifError(error);
  await assert.rejects(
    numbers(5).dispatch(() => assert.fail(`${++calls}`), { onError }),
    /unwanted exception: 1$/,
  );
  assert.equal(calls, 1);
});

Deno.test("a broken transport ends the dispatch once its listeners have finished", async () => {
  const wire = framed(bytes(1), bytes(2)).subarray(0, -1);
  const gate = Promise.withResolvers();
  const dispatched = new MessageHandler(ReadableStream.from([wire])).dispatch(() => gate.promise);
  assert.ok(await isPending(dispatched));
  gate.resolve();
  await assert.rejects(dispatched, { code: "truncated" });
});

Deno.test("an abort ends the dispatch and loses no message; a listener may close", async () => {
  const [near, far] = duplexPair().map((side) => new MessageHandler(side));
  const controller = new AbortController();
  const dispatched = near.dispatch(() => assert.fail(), { signal: controller.signal });
  controller.abort(oops);
  await assert.rejects(dispatched, oops);
  await far.write(bytes(1));
  const got = [];
  await near.dispatch((message) => (got.push(message), near.close()));
  assert.deepEqual(got, [bytes(1)]);
});

Deno.test("a wrong listener or option is refused", async () => {
  await assert.rejects(numbers(1).dispatch(), { code: "invalid-option" });
  for (const options of [{ concurrency: 0 }, { onError: 1 }, { limit: 1 }]) {
    await assert.rejects(numbers(1).dispatch(() => {}, options), { code: "invalid-option" });
  }
});

/** Mutated framing against a plain parser. `FUZZ_RUNS` raises the count for a long run. */
import assert from "node:assert/strict";
import { AudioError } from "../../src/core/errors.ts";
import {
  jsonFormatter,
  lengthPrefix,
  LengthPrefixDecoderStream,
  MessageHandler,
} from "../../src/message/mod.ts";
import { utf8 } from "../pipe/fixtures.ts";
import { check, concat, cut, cuts, fc } from "../support/streams.ts";
import { collect, framed, prefix } from "./fixtures.ts";

const RUNS = Number(Deno.env.get("FUZZ_RUNS") ?? 1000);
const RUN_LIMIT_MS = 20_000;

const splice = (wire, at, removed, added) =>
  concat([wire.subarray(0, at), added, wire.subarray(at + removed)]);
const EDGE_LENGTHS = [0, 1, 300, 301, 16 << 20, (16 << 20) + 1, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
const MUTATIONS = [
  (wire, at, n) => wire.map((byte, i) => i === at ? byte ^ 1 << n % 8 : byte),
  (wire, at, n) => splice(wire, at, 0, Uint8Array.of(n)),
  (wire, at, n) => splice(wire, at, n % 9, new Uint8Array(0)),
  (wire, at, n) => splice(wire, at, 0, wire.subarray(at, at + n)),
  (wire, at, n) => splice(wire, at, 4, prefix(EDGE_LENGTHS[n % EDGE_LENGTHS.length])),
  (wire, at) => wire.subarray(0, at),
];

const mutatedWire = fc.tuple(
  fc.array(fc.json({ maxDepth: 2 }), { maxLength: 8 }),
  fc.array(fc.tuple(fc.constantFrom(...MUTATIONS), fc.nat(), fc.nat(255)), { maxLength: 3 }),
).map(([texts, mutations]) =>
  mutations.reduce(
    (wire, [mutate, at, n]) => mutate(wire, at % (wire.length + 1), n),
    framed(...texts.map(utf8)),
  )
);

function parse(wire, maxBytes) {
  const view = new DataView(wire.buffer, wire.byteOffset, wire.length);
  const payloads = [];
  for (let at = 0; at < wire.length; at += 4 + payloads.at(-1).length) {
    if (at + 4 > wire.length) return { payloads, code: "truncated" };
    const length = view.getUint32(at);
    if (length > maxBytes) return { payloads, code: "limit-exceeded" };
    if (at + 4 + length > wire.length) return { payloads, code: "truncated" };
    payloads.push(wire.slice(at + 4, at + 4 + length));
  }
  return { payloads, code: undefined };
}

function jsonOutcome(payload) {
  try {
    return { value: JSON.parse(new TextDecoder("utf-8", { fatal: true }).decode(payload)) };
  } catch {
    return { code: "corrupt" };
  }
}

function codeOf(error) {
  assert.ok(error === undefined || error instanceof AudioError, error);
  return error?.code;
}

async function compare(wire, sizes, maxBytes) {
  const { payloads, code } = parse(wire, maxBytes);
  const source = () => ReadableStream.from(cut(wire, sizes));
  const { items, error } = await collect(
    source().pipeThrough(new LengthPrefixDecoderStream({ maxBytes })),
  );
  assert.deepEqual([items, codeOf(error)], [payloads, code]);
  assert.ok(items.every((item) => item.buffer.byteLength === item.length));

  const framing = lengthPrefix({ maxBytes });
  await using handler = new MessageHandler(source(), { framing, formatter: jsonFormatter() });
  const outcomes = [];
  const onError = (error) => outcomes.push({ code: codeOf(error) });
  const ending = await handler.dispatch((value) => outcomes.push({ value }), { onError }).catch(
    codeOf,
  );
  assert.deepEqual([outcomes, ending], [payloads.map(jsonOutcome), code]);
}

Deno.test("mutated framing gives the messages that are whole, then the right error", async () => {
  const seen = new Set();
  await check(
    fc.asyncProperty(
      mutatedWire,
      cuts(60),
      fc.constantFrom(300, 16 << 20),
      async (wire, sizes, maxBytes) => {
        seen.add(parse(wire, maxBytes).code);
        const late = Promise.withResolvers();
        const timer = setTimeout(() => late.reject(new Error("no outcome")), RUN_LIMIT_MS);
        await Promise.race([compare(wire, sizes, maxBytes), late.promise]).finally(() =>
          clearTimeout(timer)
        );
      },
    ),
    RUNS,
  );
  assert.deepEqual(seen, new Set([undefined, "truncated", "limit-exceeded"]));
});

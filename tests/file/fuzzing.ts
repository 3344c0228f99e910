/** Seeded mutation of bytes. FUZZ_RUNS raises the count for each test; FUZZ_SEED moves it on. */
import assert from "node:assert/strict";
import { openHandles } from "../../ffi/handles.ts";
import { AudioError } from "../../src/core/errors.ts";
import { concat } from "../support/streams.ts";
import * as f from "./fixtures.ts";

const RUNS = Number(Deno.env.get("FUZZ_RUNS") ?? 200);
const FIRST_SEED = Number(Deno.env.get("FUZZ_SEED") ?? 0);
const MAX_MEMORY_BYTES = 2 ** 30;
const TIME_LIMIT = 20_000;
export const EDGES = [0, 1, 2, 0x7f, 0x80, 0xfe, 0xff];

export function mutate(bytes, others, next) {
  // Headers are where the parsing is, so half of the changes fall near the start.
  const at = next(next(2) ? bytes.length : Math.min(bytes.length, 400));
  const [before, after] = [bytes.subarray(0, at), bytes.subarray(at)];
  const other = others[next(others.length)];
  return [
    () => bytes.map((byte, i) => i === at ? byte ^ 1 << next(8) : byte),
    () => bytes.slice().fill(next(256), at, at + 1),
    () => bytes.slice().fill(EDGES[next(EDGES.length)], at, at + 1 + next(8)),
    () => bytes.slice().fill(EDGES[next(EDGES.length)], at, at + 1),
    () => concat([before, after.subarray(next(60))]),
    () => concat([before, f.noise(next(40), at), after]),
    () => concat([bytes, other.subarray(next(2) * next(other.length))]),
    () => before,
  ][next(8)]();
}

/** `exercise` must end, or fail with a typed error, for all that `make` gives, and hold nothing. */
export async function fuzz(make, exercise) {
  let read = 0;
  for (let seed = FIRST_SEED; seed < FIRST_SEED + RUNS; seed++) {
    const next = f.random(seed);
    const bytes = make(next);
    const hang = Promise.withResolvers();
    const timer = setTimeout(() => hang.reject(new Error("no end")), TIME_LIMIT);
    try {
      await Promise.race([exercise(bytes, next), hang.promise]);
      read++;
    } catch (error) {
      const typed = error instanceof AudioError && !/^(invalid-|closed)/.test(error.code);
      if (!typed) {
        throw new Error(`seed ${seed}: ${bytes.subarray(0, 2000).toBase64()}`, { cause: error });
      }
    } finally {
      clearTimeout(timer);
    }
    const { heapUsed, external } = Deno.memoryUsage();
    assert.ok(openHandles() === 0 && heapUsed + external < MAX_MEMORY_BYTES, `seed ${seed}`);
  }
  assert.ok(read > RUNS / 5, `only ${read} inputs got past their header`);
}

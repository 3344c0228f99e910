/**
 * Declares benchmarks. Each `*_bench.ts` file runs under `deno bench`, and under `bench/run.ts`,
 * which alternates the two sides of a race so that the machine's noise falls on both.
 */
import { getHeapStatistics } from "node:v8";

/** Limits on `ours / theirs`, or on `ours - theirs` in the figure's unit. */
export type Target = { atMost: number } | { atLeast: number } | { atMostMore: number };

/** One row of `docs/performance.md`. */
export interface Figure {
  work: string;
  unit: string;
  ours: number;
  /** A peer or a stated limit. */
  baseline: string;
  theirs: number;
  target?: Target;
}

export interface Race {
  work: string;
  baseline: string;
  target?: Target;
  ours: () => unknown;
  theirs: () => unknown;
  /** How many units of the work one call does; the figure is the time for one. */
  per?: number;
}

export const measurements: { name: string; run: () => Promise<Figure[]> }[] = [];

export function quantile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.min(sorted.length - 1, Math.floor(sorted.length * share))];
}

export const median = (values: readonly number[]): number => quantile(values, 0.5);

/** The median growth of the heap over `work`. A collection in a run or two does not move it. */
export function allocatedBytes(work: () => unknown): number {
  return median(Array.from({ length: 9 }, () => {
    const before = getHeapStatistics().used_heap_size;
    work();
    return getHeapStatistics().used_heap_size - before;
  }));
}

async function millisecondsPerCall(work: () => unknown, calls: number): Promise<number> {
  const start = performance.now();
  for (let i = 0; i < calls; i++) {
    const result = work();
    if (result instanceof Promise) await result;
  }
  return (performance.now() - start) / calls;
}

async function callsPerRound(work: () => unknown): Promise<number> {
  let calls = 1;
  for (const end = performance.now() + 300; performance.now() < end;) {
    calls = Math.ceil(Math.min(calls * 10, 40 / await millisecondsPerCall(work, calls)));
  }
  return calls;
}

/** Times two functions that do the same work: the median of up to 21 alternating rounds. */
export function race({ work, baseline, target, ours, theirs, per = 1 }: Race): void {
  Deno.bench({ group: work, name: baseline, baseline: true, fn: theirs as () => void });
  Deno.bench({ group: work, name: "audiopipe", fn: ours as () => void });
  const run = async () => {
    const sides = [];
    for (const fn of [ours, theirs]) {
      sides.push({ fn, calls: await callsPerRound(fn), times: [] as number[] });
    }
    const end = performance.now() + 4000;
    for (let round = 0; round < 5 || (round < 21 && performance.now() < end); round++) {
      for (const { fn, calls, times } of sides) times.push(await millisecondsPerCall(fn, calls));
    }
    const [a, b] = sides.map(({ times }) => median(times) / per);
    const [unit, scale] = Math.min(a, b) < 1 ? ["µs", 1000] : ["ms", 1];
    return [{ work, unit, ours: a * scale, baseline, theirs: b * scale, target }];
  };
  measurements.push({ name: work, run });
}

/** For what is not the time of a call: delay, memory, quality, a whole process. Runs once. */
export function measure(name: string, fn: () => Figure[] | Promise<Figure[]>): void {
  measurements.push({ name, run: async () => await fn() });
  let done = false;
  Deno.bench({ name, n: 1, warmup: 0 }, async () => {
    if (done) return;
    done = true;
    for (const figure of await fn()) console.log(row(figure));
  });
}

export function meetsTarget({ ours, theirs, target }: Figure): boolean {
  if (!target) return true;
  if ("atMost" in target) return ours <= theirs * target.atMost;
  if ("atLeast" in target) return ours >= theirs * target.atLeast;
  return ours - theirs <= target.atMostMore;
}

const rounded = (value: number): string =>
  Number(value.toPrecision(3)).toLocaleString("en-US", {
    maximumFractionDigits: 4,
  });

/** A figure as a row of a Markdown table. */
export function row(figure: Figure): string {
  const { work, unit, ours, baseline, theirs, target } = figure;
  const byDifference = (target && "atMostMore" in target) || theirs === 0;
  const result = byDifference
    ? `${ours < theirs ? "−" : "+"}${rounded(Math.abs(ours - theirs))} ${unit}`
    : `${rounded(ours / theirs)}×`;
  let goal = "";
  if (target) {
    if ("atMost" in target) goal = `≤ ${rounded(target.atMost)}×`;
    else if ("atLeast" in target) goal = `≥ ${rounded(target.atLeast)}×`;
    else goal = `≤ +${rounded(target.atMostMore)} ${unit}`;
    if (!meetsTarget(figure)) goal += " **missed**";
  }
  const cells = [work, `${rounded(ours)} ${unit}`, `${baseline}: ${rounded(theirs)} ${unit}`];
  return `| ${[...cells, result, goal].join(" | ")} |`;
}

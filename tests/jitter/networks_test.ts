/** The jitter buffer on hard networks. `bench/jitter_networks_bench.ts` runs them all, for longer. */
import assert from "node:assert/strict";
import { named } from "./scenarios.ts";
import { ON_ARRIVAL, PULLED, scoreCall } from "./score.ts";
import { encode, syllables } from "./simulation.ts";

const packets = await encode(syllables(), { application: "voip", bitrate: 8000, complexity: 0 });

/** Plays a network both ways, and has `check` look at each result. */
async function onBothPaths(scenario, duration, check, options = {}) {
  for (const device of [PULLED, ON_ARRIVAL]) {
    const result = await scoreCall(packets, scenario, duration, { ...device, ...options });
    assert(check(result), JSON.stringify({ mode: device.mode, ...result }));
  }
}

for (
  const name of [
    "1 % are 200 to 300 ms late",
    "2 % are 1 to 2 s late",
    "10 % are 100 to 200 ms late",
    "a heavy tail",
    "one in eight takes a short cut",
    "a route that flaps",
    "a deep queue fills fast and seldom",
  ]
) {
  Deno.test(`the buffer is about as good as the best fixed one: ${name}`, async () => {
    const result = await scoreCall(packets, named(name), 90_000, PULLED);
    assert(result.score <= result.limit, JSON.stringify(result));
  });
}

for (
  const name of ["clumps 200 ms apart", "clumps 200 ms to 1 s apart", "clumps over a narrow link"]
) {
  Deno.test(`${name} are played with hardly any stretching`, () =>
    onBothPaths(named(name), 40_000, ({ stretched }) => stretched <= 2));
}

Deno.test("clumps that are further apart than latency are not stretched either", () =>
  onBothPaths(
    { ...named("clumps 1 s apart"), latency: 500 },
    20_000,
    ({ stretched, longestWait }) => stretched <= 2 && longestWait < 810,
  ));

for (
  const name of ["a queue fills in 7.5 s and empties", "a queue fills and drains in 7.5 s each"]
) {
  Deno.test(`where ${name}, only the first time has gaps, and drift is still measured`, () =>
    onBothPaths(
      { ...named(name), ppm: 200 },
      110_000,
      ({ gaps, driftError }) => gaps <= 8 && Math.abs(driftError) < 50,
    ));
}

for (const name of ["a shallow queue", "a delay that swings", "a queue fills in 30 s"]) {
  Deno.test(`${name} is not taken for drift`, async () => {
    const { driftError } = await scoreCall(packets, named(name), 50_000, PULLED);
    assert(Math.abs(driftError) < 50, `${driftError} ppm`);
  });
}

for (const latency of [20, 500]) {
  for (const dtx of [false, true]) {
    const sender = dtx ? "a sender with DTX" : "a sender";
    Deno.test(`${sender} at four times real time keeps within a latency of ${latency} ms`, () =>
      onBothPaths(
        { ...named("steady"), ppm: 3e6, dtx, latency },
        12_000,
        ({ longestWait, stretched }) => longestWait <= 1.5 * latency + 60 && stretched < 5,
        { tail: 2500 },
      ));
  }
}

for (
  const [name, minDelay] of [
    ["steady", 100],
    ["Wi-Fi spikes", 220],
    ["jitter that comes and goes", 250],
    ["a queue fills in 7.5 s and empties", 400],
  ]
) {
  Deno.test(`a minDelay of ${minDelay} ms absorbs "${name}" with no gap and next to no stretching`, () =>
    onBothPaths(
      named(name),
      40_000,
      ({ delay, gaps, stretched }) =>
        delay > minDelay && delay < minDelay + 50 && gaps === 0 && stretched < 0.2,
      { minDelay },
    ));
}

Deno.test("a straggler that ends a spurt of talk is not played long after it", async () => {
  const scenario = { ...named("1 % are 200 to 300 ms late"), dtx: true };
  const { concealed } = await scoreCall(packets, scenario, 120_000, PULLED);
  assert(concealed < 1.4, `${concealed} % were concealed`);
});

Deno.test("a Wi-Fi scan that recurs is not learnt anew each time", async () => {
  const { gaps } = await scoreCall(packets, named("Wi-Fi scans every 10 s"), 120_000, PULLED);
  assert(gaps < 18, `twelve scans left ${gaps} gaps`);
});

/**
 * Two minutes of real speech cross each seeded model of a network on a virtual clock. Each call is
 * played twice, once pulled 5 ms at a time and once handed to a device as it arrives, and the table
 * has the worse of the two. The score is the mean delay plus 50 ms for each 1 % concealed, both read
 * from the output. Its limit is 1.1 times the score of the best fixed buffer, plus 40 ms. That buffer
 * is chosen with hindsight, knows the sender's clock, and pays nothing for pulling. `latency` is
 * 500 ms, or 2,000 ms where clumps or stalls are longer than that. Every model's score is
 * printed, and the table has the median and the worst.
 */
import { named, type Scenario, SCENARIOS } from "../tests/jitter/scenarios.ts";
import { ON_ARRIVAL, PULLED, type Score, scoreCall } from "../tests/jitter/score.ts";
import { encode } from "../tests/jitter/simulation.ts";
import { type Figure, measure, row } from "./harness.ts";
import { speech } from "./jitter_speech.ts";

const DURATION = 120_000;
const coded = new Map<number, Uint8Array[]>();

async function playBothWays(scenario: Scenario, tail = 0): Promise<Score[]> {
  const { interval = 20 } = scenario;
  const bitrate = interval < 10 ? 24000 : 8000;
  const packets = coded.get(interval) ??
    await encode(speech, { application: "voip", bitrate, frameDuration: interval });
  coded.set(interval, packets);
  return [
    await scoreCall(packets, scenario, DURATION, { ...PULLED, tail }),
    await scoreCall(packets, scenario, DURATION, { ...ON_ARRIVAL, tail }),
  ];
}

const worst = (scores: Score[], figure: (score: Score) => number): Score =>
  scores.reduce((a, b) => figure(a) >= figure(b) ? a : b);

function againstLimit(work: string, unit: string, ours: number, limit: number): Figure {
  return { work, unit, ours, baseline: "limit", theirs: limit, target: { atMost: 1 } };
}

measure("networks", async () => {
  const figures: Figure[] = [];
  const ofClumps: Score[] = [];
  let longestShare = 0;
  for (const scenario of SCENARIOS) {
    const scores = await playBothWays(scenario);
    const { score, limit, delay, concealed, stretched } = worst(scores, ({ score }) => score);
    const shares = `${concealed.toFixed(2)} % concealed, ${stretched.toFixed(1)} % stretched`;
    const work = `${scenario.name} (${delay.toFixed(0)} ms, ${shares})`;
    figures.push(againstLimit(work, "ms", score, limit));
    console.log(row(figures.at(-1)!));
    if (scenario.clumps) ofClumps.push(...scores);
    const { longestWait } = worst(scores, ({ longestWait }) => longestWait);
    longestShare = Math.max(longestShare, longestWait / (1.5 * (scenario.latency ?? 500) + 60));
  }
  const { stretched } = worst(ofClumps, ({ stretched }) => stretched);
  figures.sort((a, b) => a.ours / a.theirs - b.ours / b.theirs);
  const ranked = (rank: string, figure: Figure) => ({
    ...figure,
    work: `${rank} score of ${figures.length} models: ${figure.work}`,
  });
  return [
    ranked("Median", figures[figures.length >> 1]),
    ranked("Worst", figures.at(-1)!),
    againstLimit("The most stretching on any model of clumps", "%", stretched, 2),
    againstLimit(
      "The longest wait on any model, as a share of 1.5 × `latency` + 60 ms",
      "%",
      100 * longestShare,
      100,
    ),
  ];
});

measure("a sender that is too fast", async () => {
  const scores = await playBothWays({ ...named("steady"), ppm: 3e6 }, 3000);
  const { longestWait } = worst(scores, ({ longestWait }) => longestWait);
  return [againstLimit("The longest wait at four times real time", "ms", longestWait, 810)];
});

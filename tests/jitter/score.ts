/** Plays a scenario, and scores what was heard against the best fixed buffer. */
import { playCall, type Setup } from "./device_call.ts";
import { between, seeded } from "./networks.ts";
import type { Scenario } from "./scenarios.ts";
import type { Arrival } from "./simulation.ts";

/** The score is the mean delay, plus this for each 1 % concealed. */
const MS_PER_PERCENT = 50;

/** The two ways in which a device takes sound. The low rate makes long calls quick to simulate. */
export const PULLED = { mode: "pull", period: 5, reserve: 0, sampleRate: 8000 } as const;
export const ON_ARRIVAL = { mode: "queue", period: 5, reserve: 8, sampleRate: 8000 } as const;

/** Durations are milliseconds, and shares are percentages of the time. */
export interface Score {
  readonly delay: number;
  readonly concealed: number;
  readonly stretched: number;
  readonly gaps: number;
  /** The longest that any packet waited between its arrival and its sounding. */
  readonly longestWait: number;
  /** The drift that the statistics gave at the end, less the true one, in ppm. */
  readonly driftError: number;
  readonly score: number;
  /** The score of the best fixed buffer, chosen with hindsight and given the sender's clock. */
  readonly fixed: number;
  /** The most that `score` may be. */
  readonly limit: number;
}

/** For each place in the stream, whether a sender with DTX sends a packet there. */
function spurts(count: number, interval: number, seed: number): boolean[] {
  const length = between(seeded(seed), 400, 3000);
  let [talking, until] = [true, length()];
  return Array.from({ length: count }, (_, index) => {
    if (index * interval >= until) [talking, until] = [!talking, until + length()];
    return talking;
  });
}

function bestFixedScore(transits: number[], sent: number): number {
  return transits.sort((a, b) => a - b).reduce(
    (best, delay, i) => Math.min(best, delay + MS_PER_PERCENT * 100 * (1 - (i + 1) / sent)),
    Infinity,
  );
}

export async function scoreCall(
  packets: readonly Uint8Array[],
  scenario: Scenario,
  duration: number,
  device: Omit<Setup, "interval">,
  seed = 1,
): Promise<Score> {
  const { interval = 20, ppm = 0, latency = device.latency } = scenario;
  const speed = 1 + ppm / 1e6;
  const count = Math.floor(duration / interval);
  const isSent = scenario.dtx ? spurts(count, interval, seed) : Array(count).fill(true);
  const network = scenario.make(seeded(seed));
  const list: Arrival[] = [];
  const [sequences, times]: number[][] = [[], []];
  let sent = 0;
  for (let index = 0; index < count; index++) {
    if (!isSent[index]) continue;
    sequences[index] = sent++;
    const time = network(index * interval / speed);
    if (time !== null) list.push({ index, time: times[index] = time });
  }
  list.sort((a, b) => a.time - b.time);
  const sequence = (index: number) => sequences[index];
  const setup = { ...device, interval, latency, sequence };
  const { listener, stats } = await playCall(packets, list, setup);

  // A gap with unsent packets between the readings around it is the sender's own pause.
  const indexAt = (reading: number) => Math.round(listener.readings[reading]?.sent / interval);
  const gaps = listener.breaks.filter(({ reading }) =>
    !isSent.slice(indexAt(reading - 1), indexAt(reading)).includes(false)
  );
  const concealed = 100 * gaps.reduce((sum, gap) => sum + gap.length, 0) /
    (sent * interval / speed);
  let [total, longestWait] = [0, 0];
  for (const { time, sent } of listener.readings) {
    total += time - sent / speed;
    // The stamps are a little inexact, so the packet is the later of the two that they may mean.
    const index = Math.floor(sent / interval);
    const arrival = Math.max(times[index], times[Math.round(sent / interval)]);
    longestWait = Math.max(longestWait, time - sent % interval - arrival || 0);
  }
  const delay = total / listener.readings.length;
  const fixed = bestFixedScore(
    list.map(({ index, time }) => time - index * interval / speed),
    sent,
  );
  return {
    delay,
    concealed,
    stretched: 100 * stats.stretched / listener.duration,
    gaps: gaps.length,
    longestWait,
    driftError: stats.drift - ppm,
    score: delay + MS_PER_PERCENT * concealed,
    fixed,
    limit: 1.1 * fixed + 40,
  };
}

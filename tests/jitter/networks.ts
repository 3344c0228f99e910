/** Seeded models of networks. Each maps a packet's sending time to its arrival, or to `null`. */

export type Network = (sent: number) => number | null;
export type Random = () => number;

/** Uniform in [0, 1), from a 32-bit counter put through an integer hash. */
export function seeded(seed: number): Random {
  let state = Math.imul(seed, 0x2545f491);
  return () => {
    let x = state = (state + 0x9e3779b9) | 0;
    x = Math.imul(x ^ x >>> 16, 0x21f0aaad);
    x = Math.imul(x ^ x >>> 15, 0x735a2d97);
    return ((x ^ x >>> 15) >>> 0) / 2 ** 32;
  };
}

export const exponential = (random: Random, mean: number): number => -mean * Math.log(1 - random());

/** The transit of the fastest packets in every model, in milliseconds. */
export const PATH_MS = 10;

/** A queue: no packet overtakes another. */
export function inOrder(network: Network): Network {
  let last = 0;
  return (sent) => {
    const arrival = network(sent);
    return arrival === null ? null : last = Math.max(last, arrival);
  };
}

export const jittery = (random: Random, mean: number): Network => (sent) =>
  sent + PATH_MS + exponential(random, mean);

/** Holds everything back for `length()` after each `interval()`, and then lets it through at once. */
export function stalling(network: Network, interval: () => number, length: () => number): Network {
  let from = interval();
  let to = from + length();
  return inOrder((sent) => {
    while (sent >= to) to = (from = to + interval()) + length();
    return network(sent >= from ? to : sent);
  });
}

/** Takes turns between two networks, each for `length()`. */
export function alternating(a: Network, b: Network, length: () => number): Network {
  let until = length();
  return (sent) => {
    for (; sent >= until; until += length()) [a, b] = [b, a];
    return a(sent);
  };
}

/** Loses a `share` of the packets, in runs of `run` on average. */
export function lossy(network: Network, random: Random, share: number, run = 1): Network {
  let losing = false;
  return (sent) => {
    if (run === 1) losing = random() < share;
    else losing = losing ? random() >= 1 / run : random() < share / run / (1 - share);
    return losing ? null : network(sent);
  };
}

export interface Model {
  readonly name: string;
  /** Whether the jitter changes in the course of a call. */
  readonly changing: boolean;
  make(random: Random): Network;
}

export const between = (random: Random, min: number, max: number): () => number => () =>
  min + random() * (max - min);

export const MODELS: readonly Model[] = [
  { name: "steady", changing: false, make: (random) => inOrder(jittery(random, 3)) },
  {
    name: "Wi-Fi spikes",
    changing: true,
    make: (random) =>
      inOrder(alternating(
        jittery(random, 2),
        stalling(jittery(random, 2), () => exponential(random, 1200), between(random, 40, 160)),
        between(random, 15_000, 40_000),
      )),
  },
  {
    name: "jitter that comes and goes",
    changing: true,
    make: (random) =>
      inOrder(alternating(jittery(random, 1), jittery(random, 20), between(random, 8000, 25_000))),
  },
  {
    name: "bursts of loss",
    changing: false,
    make: (random) => lossy(inOrder(jittery(random, 3)), random, 0.03, 4),
  },
  {
    name: "reordering",
    changing: false,
    make: (random) => (sent) => jittery(random, 3)(sent)! + (random() < 0.05 ? 45 : 0),
  },
  {
    name: "TCP stalls",
    changing: false,
    make: (random) =>
      stalling(jittery(random, 2), between(random, 15_000, 35_000), between(random, 250, 1000)),
  },
];

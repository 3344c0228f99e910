/** Many kinds of network and sender, each of which the jitter buffer must cope with. */
import {
  alternating,
  between,
  exponential,
  inOrder,
  jittery,
  lossy,
  MODELS,
  type Network,
  PATH_MS,
  type Random,
  stalling,
} from "./networks.ts";

/** All durations are milliseconds. */
export interface Scenario {
  readonly name: string;
  make(random: Random): Network;
  /** The length of a packet, 20 by default. */
  readonly interval?: number;
  /** How much faster the sender's clock runs than the output's. */
  readonly ppm?: number;
  /** Whether the sender sends nothing between its spurts of talk. */
  readonly dtx?: boolean;
  /** The buffer's option, for a network that needs more than the default. */
  readonly latency?: number;
  /** Whether nearly all packets come in clumps. */
  readonly clumps?: boolean;
}

const calm = (random: Random) => inOrder(jittery(random, 1));
const always = (value: number) => () => value;
const normal = (random: Random) =>
  Math.sqrt(2 * exponential(random, 1)) * Math.cos(2 * Math.PI * random());

/** Adds a delay that depends on the time of sending. Packets may overtake each other. */
const adding = (random: Random, extra: (sent: number) => number): Network => (sent) =>
  jittery(random, 1)(sent)! + extra(sent);

/** A `share` of the packets is late, and the others pass them. */
const stragglers = (random: Random, share: number, min: number, max: number) =>
  adding(random, () => random() < share ? between(random, min, max)() : 0);

/** A link that needs `spacing` for each packet, so that a backlog takes time to clear. */
function narrow(network: Network, spacing: number): Network {
  let last = 0;
  return (sent) => {
    const arrival = network(sent);
    return arrival === null ? null : last = Math.max(arrival, last + spacing);
  };
}

const clumps = (random: Random, apart: () => number) =>
  stalling(jittery(random, 1), always(0), apart);

/** A queue that fills to `depth`, drains, and stays empty for `rest`, again and again. */
function queue(random: Random, depth: number, fill: number, drain: number, rest = 0): Network {
  return inOrder(adding(random, (sent) => {
    const phase = sent % (fill + drain + rest);
    return depth * (phase < fill ? phase / fill : Math.max(0, 1 - (phase - fill + 1e-9) / drain));
  }));
}

/** A value that is drawn anew after each `length()`. */
function changing(draw: () => number, length: () => number): (sent: number) => number {
  let [value, until] = [0, length()];
  return (sent) => {
    for (; sent >= until; until += length()) value = draw();
    return value;
  };
}

/** Every `apart`, the radio leaves its channel ten times for 110 ms. */
const scans = (random: Random, apart: number, step = 200) =>
  inOrder(adding(random, (sent) => {
    const phase = (sent + apart / 2) % apart;
    return phase < 10 * step ? Math.max(0, 110 - phase % step) : 0;
  }));

/** Packets leave in the radio's slots, some need a second try, and a handover stalls them all. */
function lte(random: Random): Network {
  const path = changing(between(random, 0, 25), between(random, 5000, 20_000));
  const radio: Network = (sent) =>
    Math.ceil(sent / 40) * 40 + PATH_MS + path(sent) + (random() < 0.1 ? 8 : 0) + 2 * random();
  return stalling(radio, between(random, 5000, 20_000), between(random, 50, 250));
}

/** Each lost segment holds back all that follow until it has been sent again. */
const tcp = (random: Random, loss: number, timeout: number) =>
  inOrder(adding(random, () => random() < loss ? timeout * (random() < 0.1 ? 3 : 1) : 0));

const pareto = (random: Random, scale: number, shape: number) =>
  adding(random, () => Math.min(3000, scale * ((1 - random()) ** (-1 / shape) - 1)));

function wandering(random: Random, step: number, most: number): Network {
  let level = 0;
  return inOrder(
    adding(random, () => level = Math.max(0, Math.min(most, level + step * normal(random)))),
  );
}

const flapping = (random: Random, step: number, length: () => number) =>
  alternating(adding(random, always(0)), adding(random, always(step)), length);

const NETWORKS: readonly Scenario[] = [
  { name: "calm", make: (r) => inOrder(jittery(r, 0.2)) },
  ...MODELS,
  { name: "1 % are 200 to 300 ms late", make: (r) => stragglers(r, 0.01, 200, 300) },
  { name: "3 % are 300 to 450 ms late", make: (r) => stragglers(r, 0.03, 300, 450) },
  { name: "10 % are 100 to 200 ms late", make: (r) => stragglers(r, 0.1, 100, 200) },
  { name: "5 % are 20 to 400 ms late", make: (r) => stragglers(r, 0.05, 20, 400) },
  { name: "2 % are 1 to 2 s late", make: (r) => stragglers(r, 0.02, 1000, 2000) },
  {
    name: "runs of five are 300 ms late",
    make: (r) => adding(r, changing(() => r() < 0.02 ? 300 : 0, always(100))),
  },
  { name: "two paths, 80 ms apart", make: (r) => stragglers(r, 0.5, 80, 80) },
  { name: "a few packets take a short cut", make: (r) => stragglers(r, 0.95, 100, 100) },
  { name: "one in eight takes a short cut", make: (r) => stragglers(r, 0.875, 200, 200) },
  { name: "one in four takes a short cut", make: (r) => stragglers(r, 0.75, 50, 50) },
  { name: "even jitter of 200 ms", make: (r) => stragglers(r, 1, 0, 200) },
  { name: "normal jitter", make: (r) => adding(r, () => Math.max(0, 90 + 30 * normal(r))) },
  { name: "a heavy tail", make: (r) => pareto(r, 8, 1.5) },
  { name: "a heavy tail, in order", make: (r) => inOrder(pareto(r, 5, 1.5)) },
  { name: "log-normal jitter", make: (r) => inOrder(adding(r, () => 10 * Math.exp(normal(r)))) },
  { name: "clumps 100 ms apart", clumps: true, make: (r) => clumps(r, always(100)) },
  { name: "clumps 200 ms apart", clumps: true, make: (r) => clumps(r, always(200)) },
  { name: "clumps 450 ms apart", clumps: true, make: (r) => clumps(r, always(450)) },
  { name: "clumps 1 s apart", clumps: true, latency: 2000, make: (r) => clumps(r, always(1000)) },
  {
    name: "clumps 200 ms to 1 s apart",
    clumps: true,
    latency: 2000,
    make: (r) => clumps(r, between(r, 200, 1000)),
  },
  {
    name: "clumps over a narrow link",
    clumps: true,
    latency: 2000,
    make: (r) => narrow(clumps(r, between(r, 500, 700)), 6),
  },
  {
    name: "clumps that come and go",
    make: (r) => inOrder(alternating(calm(r), clumps(r, always(300)), between(r, 15_000, 30_000))),
  },
  { name: "a queue fills in 7.5 s and empties", make: (r) => queue(r, 300, 7500, 0) },
  { name: "a queue fills and drains in 7.5 s each", make: (r) => queue(r, 300, 7500, 7500) },
  { name: "a queue fills in 2 s", make: (r) => queue(r, 300, 2000, 500) },
  { name: "a queue fills in 30 s", make: (r) => queue(r, 400, 30_000, 2000) },
  { name: "a queue fills now and then", make: (r) => queue(r, 250, 3000, 1000, 12_000) },
  { name: "a queue fills in a moment", make: (r) => queue(r, 200, 500, 1000, 2000) },
  { name: "a deep queue fills fast and seldom", make: (r) => queue(r, 450, 1200, 100, 30_000) },
  { name: "a shallow queue", make: (r) => queue(r, 40, 5000, 300) },
  {
    name: "a delay that swings",
    make: (r) => inOrder(adding(r, (sent) => 60 - 60 * Math.cos(sent / 800))),
  },
  { name: "a delay that wanders", make: (r) => wandering(r, 2, 250) },
  { name: "a delay that wanders fast", make: (r) => wandering(r, 8, 300) },
  { name: "Wi-Fi scans every 10 s", make: (r) => scans(r, 10_000) },
  { name: "slow Wi-Fi scans every 10 s", make: (r) => scans(r, 10_000, 350) },
  { name: "Wi-Fi scans every minute", make: (r) => scans(r, 60_000) },
  { name: "LTE with handovers", make: lte },
  { name: "TCP with 0.2 % loss", make: (r) => tcp(r, 0.002, 220) },
  { name: "TCP with 1 % loss", make: (r) => tcp(r, 0.01, 220) },
  { name: "stalls of 300 ms every 4 s", make: (r) => stalling(calm(r), always(3700), always(300)) },
  { name: "stalls of 400 ms every 7 s", make: (r) => stalling(calm(r), always(6600), always(400)) },
  {
    name: "long stalls over a narrow link",
    latency: 2000,
    make: (r) => narrow(stalling(calm(r), between(r, 5000, 20_000), between(r, 500, 1500)), 8),
  },
  { name: "a route that changes", make: (r) => flapping(r, 120, between(r, 10_000, 40_000)) },
  { name: "a route that flaps", make: (r) => flapping(r, 150, between(r, 1000, 3000)) },
  {
    name: "a satellite's slots",
    make: (r) => lossy(adding(r, changing(between(r, 0, 40), always(15_000))), r, 0.01, 3),
  },
  { name: "10 % loss", make: (r) => lossy(calm(r), r, 0.1) },
  { name: "outages", make: (r) => lossy(calm(r), r, 0.04, 40) },
  { name: "loss and jitter", make: (r) => lossy(jittery(r, 15), r, 0.05, 2) },
];

/** The networks that are also tried with each other kind of sender. */
const VARIED = [
  "Wi-Fi spikes",
  "1 % are 200 to 300 ms late",
  "a heavy tail",
  "clumps 200 ms apart",
  "a queue fills in 7.5 s and empties",
  "LTE with handovers",
];

const SENDERS = {
  "a fast clock": { ppm: 300 },
  "a slow clock": { ppm: -300 },
  "DTX": { dtx: true },
  "5 ms packets": { interval: 5 },
  "60 ms packets": { interval: 60 },
};

export const named = (name: string): Scenario => NETWORKS.find((each) => each.name === name)!;

export const SCENARIOS: readonly Scenario[] = [
  ...NETWORKS,
  ...VARIED.flatMap((name) =>
    Object.entries(SENDERS).map(([sender, traits]) => ({
      ...named(name),
      ...traits,
      name: `${name}, with ${sender}`,
    }))
  ),
];

/**
 * `send mic` to `receive` over RTP, beside a pair of GStreamer pipelines, measured from outside. A
 * private PulseAudio server has one stereo card, whose left channel is the microphone and whose
 * right channel is the speaker, so one recording holds both on one clock. The microphone hears a
 * steady tone with a beep twice a second: the delay is the median time that a beep takes to reach
 * the speaker, a jump in the tone's level or phase is a dropout, and processor time is that of both
 * ends together. Each figure is the median of three starts of 30 s after a warm-up, the two chains
 * taking turns, and every start's figures are printed. `CALL_STARTS` and `CALL_SECONDS` change those
 * numbers, and `ONLY` picks one of `low-delay`, `unprivileged`, `busy` and `defaults`. It needs
 * Linux, and the right to real-time priority.
 */
import { AUDIOPIPE, freePort, recordCall } from "./call_rig.ts";
import { analyse, type Quality } from "./call_signal.ts";
import { type Figure, measure, median, type Target } from "./harness.ts";

function countFromEnv(name: string, fallback: number): number {
  const count = Number(Deno.env.get(name) ?? fallback);
  if (Number.isInteger(count) && count > 0) return count;
  throw new Error(`${name} must be a whole number above zero`);
}

const STARTS = countFromEnv("CALL_STARTS", 3);
const SECONDS = countFromEnv("CALL_SECONDS", 30);

/** The commands of a receiver and of its sender. */
type Chain = (port: number) => string[][];

function audiopipe(...flags: string[]): Chain {
  return (port) => [
    [...AUDIOPIPE, "receive", `rtp://127.0.0.1:${port}`, ...flags],
    [...AUDIOPIPE, "send", "mic", `rtp://127.0.0.1:${port}`, ...flags],
  ];
}

function gstreamer({ tuned }: { tuned: boolean }): Chain {
  const tune = (settings: string) => tuned ? settings : "";
  const device = tune("buffer-time=10000 latency-time=2500");
  const caps = "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111";
  return (port) =>
    [
      `udpsrc address=127.0.0.1 port=${port} caps=${caps} ! rtpjitterbuffer ${tune("latency=5")}
        ! rtpopusdepay ! opusdec ! pulsesink ${device} ${tune("processing-deadline=0")}`,
      `pulsesrc ${device} ! audio/x-raw,rate=48000,channels=1
        ! opusenc ${tune("frame-size=2.5 audio-type=restricted-lowdelay")} ! rtpopuspay pt=111
        ! udpsink bind-address=127.0.0.1 host=127.0.0.1 port=${port} ${tune("sync=false")}`,
    ].map((pipeline) => ["gst-launch-1.0", "-q", ...pipeline.trim().split(/\s+/)]);
}

/** Runs both ends of a chain through a command such as `chrt`. */
function under(wrapper: string[], chain: Chain): Chain {
  return (port) => chain(port).map((command) => [...wrapper, ...command]);
}

const REAL_TIME = ["chrt", "-f", "3"];
const NO_REAL_TIME = [
  ...["prlimit", "--rtprio=0", "--nice=0"],
  // Root passes those limits by a capability, which other users neither hold nor may drop.
  ...Deno.uid() === 0 ? ["setpriv", "--bounding-set=-sys_nice"] : [],
];

interface Scenario {
  title: string;
  ours: Chain;
  baseline: string;
  theirs: Chain;
  busyLoops?: number;
  delay: Target;
  /** "none" holds whatever GStreamer's count is. */
  dropouts: Target | "none";
  processor?: Target;
}

const SCENARIOS: Record<string, Scenario> = {
  "low-delay": {
    title: "`--low-delay`",
    ours: audiopipe("--low-delay"),
    baseline: "GStreamer, tuned",
    theirs: gstreamer({ tuned: true }),
    delay: { atMost: 0.55 },
    dropouts: { atMostMore: 1 },
    processor: { atMost: 1 },
  },
  unprivileged: {
    title: "`--low-delay` with no right to real time",
    ours: under(NO_REAL_TIME, audiopipe("--low-delay")),
    baseline: "GStreamer, tuned",
    theirs: under(NO_REAL_TIME, gstreamer({ tuned: true })),
    delay: { atMost: 0.7 },
    dropouts: { atMostMore: 2 },
  },
  busy: {
    title: "`--low-delay` beside two busy loops",
    ours: audiopipe("--low-delay"),
    baseline: "GStreamer, tuned, under `chrt -f 3`",
    theirs: under(REAL_TIME, gstreamer({ tuned: true })),
    busyLoops: 2,
    delay: { atMost: 0.75 },
    dropouts: { atMostMore: 2 },
  },
  defaults: {
    title: "defaults",
    ours: audiopipe(),
    baseline: "GStreamer's defaults",
    theirs: gstreamer({ tuned: false }),
    delay: { atMost: 0.1 },
    dropouts: "none",
    processor: { atMost: 1.3 },
  },
};

type Start = Quality & { percentOfCore: number };

async function runStart(label: string, chain: Chain, busyLoops?: number): Promise<Start> {
  const commands = chain(await freePort());
  const { recording, percentOfCore } = await recordCall(commands, { seconds: SECONDS, busyLoops });
  const quality = analyse(recording, SECONDS);
  const figures = [
    `${quality.delayMs.toFixed(1)} ms (95th percentile ${quality.delay95Ms.toFixed(1)})`,
    `${quality.dropouts} dropouts (${quality.rigFaults} before the microphone)`,
    `${percentOfCore.toFixed(1)} % of a core`,
  ];
  console.log(`${label}: ${figures.join(", ")}`);
  return { ...quality, percentOfCore };
}

async function compare(name: string, scenario: Scenario): Promise<Figure[]> {
  const { title, baseline, busyLoops } = scenario;
  const ours: Start[] = [];
  const theirs: Start[] = [];
  for (let start = 1; start <= STARTS; start++) {
    ours.push(await runStart(`${name}, start ${start}, audiopipe`, scenario.ours, busyLoops));
    theirs.push(await runStart(`${name}, start ${start}, GStreamer`, scenario.theirs, busyLoops));
  }
  const figure = (work: string, unit: string, key: keyof Start): Figure => ({
    work: `${work}, ${title}`,
    unit,
    ours: median(ours.map((start) => start[key])),
    baseline,
    theirs: median(theirs.map((start) => start[key])),
  });
  const dropoutLimit = scenario.dropouts === "none"
    ? { baseline: "the limit", theirs: 0, target: { atMostMore: 0 } }
    : { target: scenario.dropouts };
  return [
    { ...figure("Delay", "ms", "delayMs"), target: scenario.delay },
    { ...figure(`Dropouts in ${SECONDS} s`, "dropouts", "dropouts"), ...dropoutLimit },
    { ...figure("Processor time", "% of a core", "percentOfCore"), target: scenario.processor },
  ];
}

for (const [name, scenario] of Object.entries(SCENARIOS)) {
  measure(name, () => compare(name, scenario));
}

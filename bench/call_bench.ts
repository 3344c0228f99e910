/**
 * Microphone to RTP to speaker, on a private PulseAudio server that feeds the speaker back into the
 * microphone at half its level, with sender and receiver as two processes. A beep sounds once a
 * second over a steady tone: the spacing of a beep and its echo is the whole delay, of which the
 * median is given, and a sudden change in the tone is a dropout. The low-delay pair runs for a
 * minute each (`CALL_SECONDS` changes that), in four alternating starts that are averaged, since
 * GStreamer's delay differs from start to start. The pair with default settings has one such start.
 * The machine itself pauses for about 5 ms twice a second. The output holds just enough to outlast
 * that, and holding less brings dropouts, so this is what bounds the low delay.
 */
import { bindUdp, closeUdp } from "../src/live/udp.ts";
import { succeed, tempDir } from "../tests/support/process.ts";
import { startSoundServer } from "../tests/support/sound_server.ts";
import { type Figure, measure, median } from "./harness.ts";

const SECONDS = Number(Deno.env.get("CALL_SECONDS") ?? 60);
const RATE = 48000;
const TONE = { hertz: 400, level: 0.1, frames: 120 };
const BEEP = { hertz: 4000, level: 0.5, frames: 96 };
/** Both pipelines get this long to start and settle. */
const WARM_UP_SECONDS = 3;

const FORMAT = ["--raw", "--format=s16le", `--rate=${RATE}`, "--channels=1"];

const pause = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));
const spawn = ([command, ...args]: string[]) =>
  new Deno.Command(command, { args, stdout: "null" }).spawn();

type Commands = (port: number) => string[][];

function ours(options: object): Commands {
  const live = JSON.stringify(new URL("../src/live/mod.ts", import.meta.url).href);
  const run = (call: string) => [Deno.execPath(), "eval", `(await import(${live})).${call}`];
  return (port) => [
    run(`receiveRtp("rtp://127.0.0.1:${port}", ${JSON.stringify(options)})`),
    run(`sendRtp("rtp://127.0.0.1:${port}", "mic", ${JSON.stringify(options)})`),
  ];
}

function gstreamer(tuned: boolean): Commands {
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

function signal(seconds: number): Uint8Array {
  const wave = (hertz: number, i: number) => Math.sin(2 * Math.PI * hertz * i / RATE);
  const samples = Int16Array.from({ length: seconds * RATE }, (_, i) => {
    const fade = i % RATE < BEEP.frames ? Math.sin(Math.PI * (i % RATE) / BEEP.frames) ** 2 : 0;
    return 32767 * (TONE.level * wave(TONE.hertz, i) + BEEP.level * fade * wave(BEEP.hertz, i));
  });
  return new Uint8Array(samples.buffer);
}

/** Level and phase at one frequency, over a whole number of its periods from `at`. */
function phasor(heard: Float32Array, at: number, { hertz, frames }: typeof TONE): [number, number] {
  let [re, im] = [0, 0];
  for (let i = at; i < at + frames; i++) {
    re += heard[i] * Math.cos(2 * Math.PI * hertz * i / RATE);
    im += heard[i] * Math.sin(2 * Math.PI * hertz * i / RATE);
  }
  return [2 * re / frames, 2 * im / frames];
}

function loudestBeep(heard: Float32Array, from: number, to: number): number {
  let [best, bestLevel] = [from, 0];
  for (let at = from; at < to; at += 6) {
    const level = Math.hypot(...phasor(heard, at, BEEP));
    if (level > bestLevel) [best, bestLevel] = [at, level];
  }
  return best;
}

function analyse(heard: Float32Array, seconds: number): { delay: number; dropouts: number } {
  const start = heard.findIndex((sample) => Math.abs(sample) > TONE.level / 2);
  const [from, to] = [start + (WARM_UP_SECONDS - 0.02) * RATE, start + (seconds - 0.1) * RATE];
  const spacings = [];
  for (let at = from; at < to - RATE / 2; at += RATE) {
    const beep = loudestBeep(heard, at, at + 0.04 * RATE);
    spacings.push((loudestBeep(heard, beep + 2 * BEEP.frames, beep + 0.8 * RATE) - beep) / 48);
  }
  let dropouts = 0;
  for (let at = from; at < to; at += TONE.frames) {
    const [a, b] = [at, at + 2 * TONE.frames].map((at) => phasor(heard, at, TONE));
    // What comes back is at least a third of the tone, so losing it changes the sum by that much.
    if (Math.hypot(a[0] - b[0], a[1] - b[1]) < TONE.level / 5) continue;
    dropouts++;
    // Its own echoes are not further dropouts.
    at += 0.15 * RATE;
  }
  return { delay: median(spacings), dropouts };
}

/** Milliseconds of processor time so far, from Linux's count in hundredths of a second. */
function processorTime(children: Deno.ChildProcess[]): number {
  return children.reduce((sum, { pid }) => {
    const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
    return sum + 10 * (Number(fields[11]) + Number(fields[12]));
  }, 0);
}

async function freePort(): Promise<number> {
  const socket = await bindUdp({ host: "127.0.0.1", port: 0 });
  const { port } = socket.address();
  await closeUdp(socket);
  return port;
}

async function call(commands: Commands, measured: number) {
  await using _server = await startSoundServer({ channels: 1 });
  using dir = tempDir();
  await succeed("pactl", ["set-source-volume", "microphone", "0.5"]);
  // Straight to a file, so that this process takes no time from the call.
  const file = `${dir.path}/heard.raw`;
  Deno.writeFileSync(file, new Uint8Array(0));
  const children = [
    spawn(["parec", ...FORMAT, "-d", "speaker.monitor", "--latency-msec=20", file]),
  ];
  try {
    while (Deno.statSync(file).size === 0) await pause(50);
    const ends = commands(await freePort()).map(spawn);
    children.push(...ends);
    const seconds = WARM_UP_SECONDS + Math.ceil(measured);
    const played = succeed("pacat", [...FORMAT, "--latency-msec=500"], { input: signal(seconds) });
    await pause(WARM_UP_SECONDS * 1000);
    const [time, used] = [performance.now(), processorTime(ends)];
    await played;
    const processor = 100 * (processorTime(ends) - used) / (performance.now() - time);
    await pause(200);
    const bytes = Deno.readFileSync(file);
    const heard = new Int16Array(bytes.buffer, 0, bytes.length >> 1);
    return { ...analyse(Float32Array.from(heard, (sample) => sample / 32768), seconds), processor };
  } finally {
    for (const child of children) child.kill();
    await Promise.all(children.map((child) => child.status));
  }
}

async function compare(lowDelay: boolean): Promise<Figure[]> {
  const seconds = lowDelay ? SECONDS : SECONDS / 4;
  const rounds = lowDelay ? 4 : 1;
  const [us, them] = [0, 1].map(() => ({ delay: 0, dropouts: 0, processor: 0 }));
  for (let round = 0; round < rounds; round++) {
    for (
      const [total, commands] of [[us, ours({ lowDelay })], [them, gstreamer(lowDelay)]] as const
    ) {
      const { delay, dropouts, processor } = await call(commands, seconds / rounds);
      total.delay += delay / rounds;
      total.processor += processor / rounds;
      total.dropouts += dropouts;
    }
  }
  const [settings, baseline] = lowDelay
    ? ["`lowDelay`", "GStreamer, tuned"]
    : ["defaults", "GStreamer's defaults"];
  const figure = (work: string, unit: string, key: keyof typeof us, target?: Figure["target"]) => (
    { work: `${work}, ${settings}`, unit, ours: us[key], baseline, theirs: them[key], target }
  );
  return [
    figure("Microphone to speaker over RTP", "ms", "delay", { atMost: lowDelay ? 0.75 : 0.2 }),
    ...lowDelay
      ? [figure(`Dropouts in ${seconds} s`, "dropouts", "dropouts", { atMostMore: 0 })]
      : [],
    figure("Processor time of both ends", "% of a core", "processor"),
  ];
}

measure("a call with the defaults", () => compare(false));
measure("a call with the least delay", () => compare(true));

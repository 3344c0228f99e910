/** Runs any microphone-to-speaker chain on a private sound server, and records both its ends. */
import { fileURLToPath } from "node:url";
import { bindUdp, closeUdp } from "../src/live/udp.ts";
import { succeed, tempDir } from "../tests/support/process.ts";
import { startSoundServer } from "../tests/support/sound_server.ts";
import { RATE, type Recording, testSignal, WARM_UP_SECONDS } from "./call_signal.ts";

/** The fixture's stereo null sink, which serves here as the sound card. */
const CARD = "speaker";
const FORMAT = ["--raw", "--format=s16le", `--rate=${RATE}`, "--channels=2"];
const BUSY_LOOP = ["sh", "-c", "while :; do :; done"];

const pause = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** A program that ends when it is disposed, or when this process ends in any way. */
class Program implements AsyncDisposable {
  readonly #child: Deno.ChildProcess;
  readonly #name: string;
  #running = true;
  readonly ended: Promise<void>;

  constructor(command: string[]) {
    this.#name = command.join(" ");
    // The kernel sends this signal when the parent dies, even if the parent was killed outright.
    const args = ["--pdeathsig=KILL", ...command];
    this.#child = new Deno.Command("setpriv", {
      args,
      stdin: "null",
      stdout: "null",
      // Linux can share out the processor by session, so each program has its own, as in real use.
      detached: true,
    }).spawn();
    this.ended = this.#child.status.then(() => void (this.#running = false));
  }

  assertRunning(): void {
    if (!this.#running) throw new Error(`this ended too early: ${this.#name}`);
  }

  /** Of all its threads so far. Linux counts user and system time in hundredths of a second. */
  get processorMs(): number {
    this.assertRunning();
    const stat = Deno.readTextFileSync(`/proc/${this.#child.pid}/stat`);
    const [user, system] = stat.slice(stat.lastIndexOf(") ") + 2).split(" ").slice(11, 13);
    return 10 * (Number(user) + Number(system));
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (this.#running) this.#child.kill("SIGKILL");
    await this.ended;
  }
}

/**
 * Stops the sound server and removes `folder` if this process dies before it can do so itself.
 * The shell learns of that when its input closes.
 */
function cleanUpAfterDeath(folder: string, env: Record<string, string>): AsyncDisposable {
  const shell = new Deno.Command("sh", {
    args: ["-c", 'read -r _; pactl exit; rm -r "$0"', folder],
    env,
    stdin: "piped",
    stdout: "null",
    stderr: "null",
    detached: true,
  }).spawn();
  return {
    async [Symbol.asyncDispose](): Promise<void> {
      shell.kill("SIGKILL");
      await shell.status;
      await shell.stdin.close();
    },
  };
}

/** Makes the card's left channel the default microphone, and its right the default speaker. */
async function splitCard(): Promise<void> {
  const pactl = (...args: string[]) => succeed("pactl", args);
  const oneSide = (side: string): string =>
    `channels=1 channel_map=mono master_channel_map=front-${side} remix=no`;
  // The fixture's own microphone hears both channels.
  await pactl("unload-module", "module-remap-source");
  const source = `source_name=left master=${CARD}.monitor ${oneSide("left")}`;
  await pactl("load-module", "module-remap-source", source);
  const sink = `sink_name=right master=${CARD} ${oneSide("right")}`;
  await pactl("load-module", "module-remap-sink", sink);
  await pactl("set-default-source", "left");
  await pactl("set-default-sink", "right");
}

/** The names of a second card's devices, for the direction of a two-way call that is not measured. */
export const SPARE = { speaker: "spare-speaker", microphone: "spare-microphone" };

async function addSpareCard(): Promise<void> {
  const sink = `sink_name=spare rate=${RATE} channels=1 norewinds=1 ` +
    `sink_properties=device.description=${SPARE.speaker}`;
  const source = `master=spare.monitor source_properties=device.description=${SPARE.microphone}`;
  await succeed("pactl", ["load-module", "module-null-sink", sink]);
  await succeed("pactl", ["load-module", "module-remap-source", source]);
}

/** The command line of audiopipe, up to its arguments. */
export const AUDIOPIPE: readonly string[] = [
  ...[Deno.execPath(), "run", "-A"],
  fileURLToPath(new URL("../src/cli/main.ts", import.meta.url)),
];

export async function freePort(): Promise<number> {
  const socket = await bindUdp({ host: "127.0.0.1", port: 0 });
  const { port } = socket.address();
  await closeUdp(socket);
  return port;
}

interface CallSetup {
  seconds: number;
  busyLoops?: number;
  spareCard?: boolean;
}

function readRecording(file: string): Recording {
  const bytes = Deno.readFileSync(file);
  const length = Math.floor(bytes.length / 4);
  const samples = new Int16Array(bytes.buffer, bytes.byteOffset, 2 * length);
  const channel = (index: number): Float32Array =>
    Float32Array.from({ length }, (_, frame) => samples[2 * frame + index] / 32768);
  return { microphone: channel(0), speaker: channel(1) };
}

/**
 * Starts the commands of `chain` in order, each of which must be one process, and plays the test
 * signal to their microphone. The processor time is theirs together, after the warm-up.
 */
export async function recordCall(
  chain: string[][],
  { seconds, busyLoops = 0, spareCard = false }: CallSetup,
): Promise<{ recording: Recording; percentOfCore: number }> {
  await using stack = new AsyncDisposableStack();
  const start = (command: string[]): Program => stack.use(new Program(command));
  const folder = stack.use(tempDir()).path;
  const server = stack.use(await startSoundServer({ rate: RATE, channels: 2 }));
  stack.use(cleanUpAfterDeath(folder, server.env));
  await splitCard();
  if (spareCard) await addSpareCard();

  // Sound comes from a file and goes to one, so that this process takes no time from the call.
  const [played, heard] = [`${folder}/played.raw`, `${folder}/heard.raw`];
  Deno.writeFileSync(played, testSignal(seconds));
  Deno.writeFileSync(heard, new Uint8Array(0));
  const recorder = start(["parec", ...FORMAT, "--latency-msec=100", `-d${CARD}.monitor`, heard]);
  while (Deno.statSync(heard).size === 0) {
    recorder.assertRunning();
    await pause(50);
  }

  const loops = Array.from({ length: busyLoops }, () => start(BUSY_LOOP));
  const ends: Program[] = [];
  for (const command of chain) {
    ends.push(start(command));
    // A receiver is listening by the time that its sender starts.
    await pause(500);
  }
  const player = start(["pacat", ...FORMAT, "--latency-msec=500", `-d${CARD}`, played]);
  await pause(1000 * WARM_UP_SECONDS);

  const processorMs = (): number => ends.reduce((sum, end) => sum + end.processorMs, 0);
  const [startedAt, usedBefore] = [performance.now(), processorMs()];
  await pause(1000 * seconds);
  const percentOfCore = 100 * (processorMs() - usedBefore) / (performance.now() - startedAt);

  await player.ended;
  // The end of the signal has yet to pass through the chain and the recorder.
  await pause(800);
  for (const program of [recorder, ...loops, ...ends]) program.assertRunning();
  return { recording: readRecording(heard), percentOfCore };
}

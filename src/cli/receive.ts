/** `receive`. */
import {
  type AudioFormatInit,
  bytesPerFrame,
  openOutput,
  OpusDecoderStream,
  saveAudio,
} from "../../mod.ts";
import { receiveRtp, type RtpStats } from "../live/mod.ts";
import { type Arguments, UsageError } from "./arguments.ts";
import { listen, networkError, parseUrl } from "./connections.ts";
import { Deadline } from "./deadline.ts";
import { deviceSettings, warnUnused, type WriteSettings, writeSettings } from "./settings.ts";
import { printJson, showPosition, tell, watchProgress } from "./terminal.ts";
import { OUTPUT_FLAGS } from "./usage.ts";

const FLOATS = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;
/** Of an Opus packet's first byte. */
const STEREO_BIT = 4;
/** Milliseconds of silence ahead of the first packet, so that the next may be that late. */
const CUSHION = { usual: 40, lowDelay: 5 };

interface Job {
  readonly url: URL;
  readonly args: Arguments;
  readonly out: WriteSettings | undefined;
  readonly deadline: Deadline;
}

function save(
  { destination, as, save }: WriteSettings,
  format: AudioFormatInit,
  pcm: ReadableStream<Uint8Array>,
) {
  return saveAudio(destination, pcm, {
    ...save,
    format,
    as: { sampleFormat: "s16", ...as },
    live: true,
  });
}

/** Fails before a sender has come for nothing. `saveAudio` would only look once it has. */
async function checkOutput(out: WriteSettings): Promise<void> {
  const { destination } = out;
  await save({ ...out, destination: new WritableStream() }, FLOATS, ReadableStream.from([]));
  if (typeof destination !== "string") return;
  const probe = await Deno.open(destination, { write: true, createNew: true }).catch((cause) => {
    if (cause instanceof Deno.errors.AlreadyExists) return null;
    const reason = cause instanceof Deno.errors.NotFound
      ? "its folder does not exist."
      : cause.message;
    throw new Error(`cannot write "${destination}": ${reason}`, { cause });
  });
  if (probe) {
    probe.close();
    await Deno.remove(destination);
  } else if (!out.save.overwrite) {
    throw new Error(`"${destination}" already exists. Choose another name, or pass --force.`);
  }
}

/** The first packet, and a stream that still starts with it. Both end at the deadline. */
async function arrival(accepted: Promise<ReadableStream<Uint8Array>>, { url, deadline }: Job) {
  const reader = (await deadline.race(accepted))?.getReader();
  const next = async () => {
    const read = reader?.read().catch((error) =>
      Promise.reject(networkError(url, "receive on", error))
    );
    return read && (await deadline.race(read))?.value;
  };
  const first = await next();
  const packets = async function* () {
    for (let packet = first; packet; packet = await next()) yield packet;
  };
  return { first, packets: ReadableStream.from(packets()) };
}

/** TCP and WebSocket are lossless: a sender that runs ahead is held back, and nothing is dropped. */
async function receivePackets(job: Job): Promise<void> {
  const { url, args, out, deadline } = job;
  const lowDelay = args.has("low-delay");
  const latency = args.number("latency") ?? (lowDelay ? 15 : undefined);
  await using speaker = out ? null : await openOutput({
    ...await deviceSettings(args),
    format: FLOATS,
    latency,
    signal: deadline.interrupt,
  });
  await using listener = listen(url);
  const writer = speaker?.writable.getWriter();
  // The speaker may go away while nothing comes.
  writer?.closed.catch(() => deadline.end());
  const { first, packets } = await arrival(listener.accepted, job);

  const mono = out && first?.length && !(first[0] & STEREO_BIT) && !(out.as.channels! > 1);
  const decoder = new OpusDecoderStream({ ...FLOATS, channels: mono ? 1 : 2 });
  const pcm = deadline.limit(packets.pipeThrough(decoder), decoder.format, showPosition);
  try {
    if (!speaker || !writer) return await save(out!, decoder.format, pcm);
    const cushion = Math.min(lowDelay ? CUSHION.lowDelay : CUSHION.usual, speaker.latency / 2);
    await writer.write(new Uint8Array(Math.round(cushion * 48) * bytesPerFrame(FLOATS)));
    for await (const chunk of pcm) await writer.write(chunk);
    // Unlike `close`, this tells why a stream has failed.
    await writer.ready;
    await writer.close();
  } finally {
    const { decodedPackets, corruptPackets, concealedPackets, rebuiltPackets } = decoder.stats;
    const received = decodedPackets + concealedPackets + rebuiltPackets;
    const { frames } = deadline;
    if (corruptPackets > 0) tell(`warning: ${corruptPackets} corrupt packets were concealed.`);
    if (args.has("json")) {
      printJson({ received, ...decoder.stats, frames, underruns: speaker?.underruns });
    }
  }
}

function describe(stats: RtpStats): string {
  const { received, lost, late, duplicate, rebuilt } = stats;
  const ms = (value: number) => value.toFixed(value < 100 ? 1 : 0);
  return `delay ${ms(stats.delay)}/${ms(stats.targetDelay)} ms  jitter ${ms(stats.jitter)}  ` +
    `received ${received}  lost ${lost}  late ${late}  duplicate ${duplicate}  rebuilt ${rebuilt}  ` +
    `concealed ${ms(stats.concealed)} ms  stretched ${ms(stats.stretched)} ms  ` +
    `drift ${stats.drift.toFixed(0)} ppm`;
}

function warnOfLoss({ received, ignored, lost }: RtpStats, recording: boolean): void {
  if (recording && lost > 0) tell(`warning: ${lost} packets were lost.`);
  if (received > 0 || ignored === 0) return;
  tell(
    `warning: ${ignored} datagrams came, but no Opus stream with a payload type from 96 to 127.`,
  );
}

async function receiveDatagrams({ url, args, out, deadline }: Job): Promise<void> {
  const options = { latency: args.number("latency"), lowDelay: args.has("low-delay") };
  const recording = out && await receiveRtp(url, { ...options, channels: 2, output: "mix" });
  await using receiver = recording ??
    await receiveRtp(url, { ...options, ...await deviceSettings(args) });
  using _progress = watchProgress(() => describe(receiver.stats));
  // The `close` below reports a failure.
  deadline.reached.then(() => receiver.close()).catch(() => {});
  try {
    if (!recording) await receiver.finished;
    else await save(out, recording.format, deadline.limit(recording.readable, recording.format));
  } finally {
    await receiver.close();
    warnOfLoss(receiver.stats, recording !== undefined);
    if (args.has("json")) printJson(receiver.stats);
  }
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const url = parseUrl(args.operands[0], ["tcp", "ws", "rtp"]);
  const path = args.text("out");
  if (path === undefined) args.refuse(OUTPUT_FLAGS, "needs --out");
  else args.refuse(["device", "provider"], "does not go with --out");
  if (path === "-" && args.has("json")) {
    throw new UsageError("--json and --out - both need stdout.");
  }
  const out = path === undefined ? undefined : writeSettings(args, path);
  // Over RTP the file is made at once.
  if (out && url.protocol !== "rtp:") {
    await checkOutput(out);
    warnUnused(args, "latency", "on a lossless recording");
  }
  using deadline = new Deadline(args.milliseconds("duration") ?? Infinity, signal);
  await (url.protocol === "rtp:" ? receiveDatagrams : receivePackets)({ url, args, out, deadline });
}

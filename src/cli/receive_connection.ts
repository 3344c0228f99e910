/** `receive` on `tcp://` and `ws://`. */
import type { AudioFormatInit } from "../../mod.ts";
import { OpusDecoderStream } from "../codec/opus/decoder_stream.ts";
import { openOutput } from "../device/open_output.ts";
import { PcmConverterStream } from "../pcm/converter_stream.ts";
import { audioFormat, bytesPerFrame } from "../pcm/format.ts";
import { playLivePcm } from "../live/play_live_pcm.ts";
import { playPackets } from "../live/play_packets.ts";
import { listen, networkError } from "./connections.ts";
import { describe, type Job, save } from "./receive_job.ts";
import { deviceSettings, readSettings, warnUnused, type WriteSettings } from "./settings.ts";
import { printJson, showPosition, tell, watchProgress } from "./terminal.ts";

const FLOATS = { sampleRate: 48000, channels: 2, sampleFormat: "f32" } as const;
/** Of an Opus packet's first byte. */
const STEREO_BIT = 4;
/** Milliseconds of silence ahead of the first packet, so that the next may be that late. */
const CUSHION = { usual: 40, lowDelay: 5 };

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

/** Gives whole frames: floats for the speaker, and for a file as near to what comes as can be. */
function decoderFor({ out }: Job, raw: AudioFormatInit | undefined, first?: Uint8Array) {
  if (raw) return new PcmConverterStream(raw, out ? raw : FLOATS);
  const mono = out && first?.length && !(first[0] & STEREO_BIT) && !(out.as.channels! > 1);
  return new OpusDecoderStream({ ...FLOATS, channels: mono ? 1 : 2 });
}

/** Warns of corrupt packets, and gives the decoder's counts. */
function reportPackets({ stats }: OpusDecoderStream) {
  const { decodedPackets, corruptPackets, concealedPackets, rebuiltPackets } = stats;
  if (corruptPackets > 0) tell(`warning: ${corruptPackets} corrupt packets were concealed.`);
  return { received: decodedPackets + concealedPackets + rebuiltPackets, ...stats };
}

/** A sender that runs ahead is held back, and nothing is dropped. */
async function receiveLosslessly(job: Job, raw: AudioFormatInit | undefined): Promise<void> {
  const { url, args, out, deadline } = job;
  const lowDelay = args.has("low-delay");
  const latency = args.number("latency") ?? (lowDelay ? 15 : undefined);
  await using speaker = out ? null : await openOutput({
    ...await deviceSettings(args),
    format: FLOATS,
    latency,
    signal: deadline.interrupt,
  });
  await using listener = listen(url, !raw);
  const writer = speaker?.writable.getWriter();
  // The speaker may go away while nothing comes.
  writer?.closed.catch(() => deadline.end());
  const { first, packets } = await arrival(listener.accepted, job);

  const decoder = decoderFor(job, raw, first);
  const pcm = deadline.limit(packets.pipeThrough(decoder), decoder.format, showPosition);
  try {
    if (!speaker || !writer) {
      const as = { ...(raw && { sampleFormat: raw.sampleFormat }), ...out!.as };
      return await save({ ...out!, as }, decoder.format, pcm);
    }
    const cushion = Math.min(lowDelay ? CUSHION.lowDelay : CUSHION.usual, speaker.latency / 2);
    await writer.write(new Uint8Array(Math.round(cushion * 48) * bytesPerFrame(FLOATS)));
    for await (const chunk of pcm) await writer.write(chunk);
    // Unlike `close`, this tells why a stream has failed.
    await writer.ready;
    await writer.close();
  } finally {
    const counts = decoder instanceof OpusDecoderStream ? reportPackets(decoder) : {};
    const { frames } = deadline;
    if (args.has("json")) printJson({ ...counts, frames, underruns: speaker?.underruns });
  }
}

/** What piles up in a stall is caught up with or dropped, so the delay comes back down. */
async function receiveLive(job: Job, raw: AudioFormatInit | undefined): Promise<void> {
  const { url, args, deadline } = job;
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const options = {
    ...await deviceSettings(args),
    latency: args.number("latency"),
    minDelay: args.number("min-delay"),
    lowDelay: args.has("low-delay"),
    signal: deadline.interrupt,
  };
  await using player = raw
    ? await playLivePcm(readable, { ...options, format: raw })
    : await playPackets(readable, { ...options, delivery: "live" });
  await using listener = listen(url, !raw);
  using _progress = watchProgress(() => describe(player.stats));
  // The speaker may go away while nothing comes.
  player.finished.catch(() => deadline.end());
  const { first, packets } = await arrival(listener.accepted, job);
  if (first) deadline.restart();
  // The player reports a failure of either side.
  packets.pipeTo(writable).catch(() => {});
  try {
    await player.finished;
  } finally {
    const { dropped } = player.stats;
    if (dropped > 0) {
      tell(`warning: ${dropped} packets came in a burst, and were dropped to keep the delay low.`);
    }
    if (args.has("json")) printJson(player.stats);
  }
}

export async function receiveConnection(job: Job): Promise<void> {
  const { args, out } = job;
  const { raw } = readSettings(args);
  // A wrong format is named before a sender has come for nothing.
  if (raw) audioFormat(raw);
  if (args.has("live")) return await receiveLive(job, raw);
  args.refuse(["min-delay"], "needs --live on tcp:// and ws://");
  if (out) {
    await checkOutput(out);
    warnUnused(args, "latency", "on a lossless recording");
  }
  await receiveLosslessly(job, raw);
}

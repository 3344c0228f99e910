/** `send`. */
import type { AudioFile, AudioInput } from "../../mod.ts";
import { OpusEncoderStream } from "../codec/opus/encoder_stream.ts";
import { AudioError } from "../core/errors.ts";
import { openInput } from "../device/open_input.ts";
import { openAudio } from "../file/open_audio.ts";
import { PcmConverterStream } from "../pcm/converter_stream.ts";
import { PacingStream } from "../live/pacing_stream.ts";
import { rtpSdp, sendRtp } from "../live/send_rtp.ts";
import type { Arguments } from "./arguments.ts";
import { connect, usesServer } from "./connections.ts";
import { connectionSettings, encodingSettings, isRtp, parseStreamUrl } from "./rtp_settings.ts";
import {
  deviceSettings,
  opusSettings,
  readSettings,
  source,
  voiceSettings,
  warnUnused,
} from "./settings.ts";
import { clockTime, showPosition, watchProgress } from "./terminal.ts";
import { INPUT_FLAGS, RTP_SEND_FLAGS, VOICE_FLAGS } from "./usage.ts";

/**
 * A WebSocket's receiver cannot hold its sender back, so a file runs no further ahead of real time
 * than this. It is a quarter of what our own receiver will keep.
 */
const WEB_SOCKET_LEAD_BYTES = 8 << 20;
/** What that receiver counts for each message beside its bytes. */
const MESSAGE_BYTES = 256;

const FLOATS = { sampleFormat: "f32" } as const;

function openFile(args: Arguments, signal: AbortSignal): Promise<AudioFile> {
  return openAudio(source(args.operands[0]), { ...readSettings(args), as: FLOATS, signal });
}

async function openMicrophone(args: Arguments, signal: AbortSignal): Promise<AudioInput> {
  const latency = args.number("latency") ?? (args.has("low-delay") ? 5 : undefined);
  return openInput({
    ...await deviceSettings(args),
    ...voiceSettings(args),
    format: FLOATS,
    latency,
    signal,
  });
}

/**
 * Shows progress, and keeps the bytes that are ahead of real time within `leadBytes`. An interrupt
 * ends the stream in good order, so that the receiver takes it for the end and not for a fault.
 */
function metered(
  frameDuration: number,
  leadBytes: number,
  interrupt: AbortSignal,
): TransformStream<Uint8Array, Uint8Array> {
  const start = performance.now();
  let bytes = 0;
  let position = 0;
  return new TransformStream({
    start(controller) {
      if (interrupt.aborted) controller.terminate();
      interrupt.addEventListener("abort", () => controller.terminate());
    },
    async transform(packet, controller) {
      bytes += packet.length + MESSAGE_BYTES;
      position += frameDuration;
      const early = position * (1 - leadBytes / bytes) - (performance.now() - start);
      if (early > 0) await new Promise((resolve) => setTimeout(resolve, early));
      showPosition(position);
      controller.enqueue(packet);
    },
  });
}

async function sendPackets(url: URL, args: Arguments, signal: AbortSignal): Promise<void> {
  args.refuse([...RTP_SEND_FLAGS, "sdp"], "only applies to rtp:// and srtp://");
  if (args.operands[0] !== "mic") warnUnused(args, "latency", "on a file that is sent losslessly");
  const settings = {
    frameDuration: args.has("low-delay") ? 2.5 : 20,
    application: args.has("low-delay") ? "low-delay" : "audio",
    ...opusSettings(args),
  } as const;
  await using microphone = args.operands[0] === "mic" ? await openMicrophone(args, signal) : null;
  await using file = microphone ? null : await openFile(args, signal);
  const { format, readable } = microphone ?? file!;
  // Nothing on the wire could describe more than two channels.
  const plain = { ...format, channels: Math.min(format.channels, 2), layout: undefined };
  const encoder = new OpusEncoderStream(plain, settings);

  // What a microphone hears while we connect would be delay for ever after.
  microphone?.pause();
  const transmit = await connect(url, signal);
  microphone?.resume();
  const lead = url.protocol === "tcp:" ? Infinity : WEB_SOCKET_LEAD_BYTES;
  const packets = readable.pipeThrough(new PcmConverterStream(format, plain)).pipeThrough(encoder);
  const timed = file && args.has("live") ? packets.pipeThrough(new PacingStream("opus")) : packets;
  await transmit(timed.pipeThrough(metered(settings.frameDuration, lead, signal)));
}

async function writeSdp(path: string, text: string, force: boolean): Promise<void> {
  await Deno.writeTextFile(path, text, { createNew: !force }).catch((cause) => {
    const reason = cause instanceof Deno.errors.AlreadyExists
      ? "it exists. Choose another name, or pass --force."
      : cause.message;
    throw new AudioError("io", `cannot write "${path}": ${reason}`, { cause });
  });
}

async function sendDatagrams(url: URL, args: Arguments, signal: AbortSignal): Promise<void> {
  const options = {
    ...encodingSettings(args),
    ...await connectionSettings(args, url.href),
    ...await deviceSettings(args),
    ...voiceSettings(args),
    lowDelay: args.has("low-delay"),
    latency: args.number("latency"),
    signal,
  };
  await using file = args.operands[0] === "mic" ? null : await openFile(args, signal);
  const sdp = args.text("sdp");
  if (sdp) await writeSdp(sdp, rtpSdp(url, file ?? "mic", options), args.has("force"));
  await using sender = await sendRtp(url, file ?? "mic", options);
  using _progress = watchProgress(() =>
    `${clockTime(sender.stats.duration)}  ${sender.stats.sent} packets`
  );
  await sender.finished;
}

export async function run(args: Arguments, signal: AbortSignal): Promise<void> {
  const url = parseStreamUrl(args.operands[1], [
    "tcp",
    "ws",
    "wss",
    "rtp",
    "srtp",
    "http",
    "https",
  ]);
  if (args.operands[0] === "mic") args.refuse(INPUT_FLAGS, "does not apply to mic");
  else args.refuse(["device", "provider", ...VOICE_FLAGS], "only applies to mic");
  if (usesServer(url, args)) {
    const { publish } = await import("./media_server.ts");
    return await publish(url, args, () => openFile(args, signal), signal);
  }
  await (isRtp(url) ? sendDatagrams : sendPackets)(url, args, signal);
}

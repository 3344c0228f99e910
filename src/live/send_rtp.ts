import { checkDeviceOptions, DEVICE_KEYS } from "../host/choose.ts";
import { realClock, Sleeper } from "../host/clock.ts";
import { checkSettings, type OpusEncoderSettings, SETTING_NAMES } from "../codec/opus/settings.ts";
import { checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import { PcmConverter } from "../pcm/converter.ts";
import {
  type AudioFormat,
  audioFormat,
  type AudioFormatInit,
  bytesPerFrame,
  floatFormat,
  pcmBytes,
  type PcmChunk,
  sameLayout,
  usualLayout,
} from "../pcm/format.ts";
import { truncatedFrame } from "../pcm/truncation.ts";
import { SharedQueueWriter } from "../pipe/shared_queue.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import { checkPayloadType } from "../rtp/rtp_speakers.ts";
import { writeSdp } from "../rtp/sdp.ts";
import * as sendTask from "./send_task.ts";
import { chooseLiveDevice, type LiveDeviceOptions, livePeriod } from "./live_device.ts";
import {
  checkReadable,
  expose,
  feed,
  type LiveSession,
  REPORT_MS,
  startSession,
} from "./session.ts";
import { parseRtpUrl } from "./udp.ts";
import type { SenderStats } from "../rtp/stats.ts";

/** PCM with its format, such as an opened file. */
export interface PcmSource {
  /** More than two channels are mixed down to stereo. */
  readonly format: AudioFormatInit;
  /** The samples, cut anywhere. */
  readonly readable: ReadableStream<PcmChunk>;
}

/** What `sendRtp` takes. The device options and `channels` are for the microphone. */
export interface SendRtpOptions extends OpusEncoderSettings, LiveDeviceOptions {
  /** 96 to 127, and 111 by default. */
  readonly payloadType?: number;
  /** 1, the default, or 2. */
  readonly channels?: number;
  /**
   * The most that sound waits before it is sent, in milliseconds. It shortens the default
   * `frameDuration` and the microphone's period to fit, as far as they go.
   */
  readonly latency?: number;
}

/** A running sender. It ends when its source does. */
export interface RtpSender extends LiveSession<SenderStats> {
  /** The stream's description, which ffmpeg, GStreamer and VLC open as an `.sdp` file. */
  readonly sdp: string;
}

/** How far a stream is read ahead of the clock, so that a busy application leaves no gap. */
const READ_AHEAD_MS = 2000;
const PIECE_MS = 100;
/** libopus's own 9 takes nearly twice the time for speech, and leaves the same error in each band. */
const SPEECH_COMPLEXITY = 5;

const KEYS = [...SETTING_NAMES, ...DEVICE_KEYS, "lowDelay", "payloadType", "channels", "latency"];

function plan(
  url: string | URL,
  source: "mic" | Pick<PcmSource, "format">,
  options: SendRtpOptions,
): { init: sendTask.SendInit; sdp: string; latency: number } {
  checkKeys("sendRtp", options, KEYS);
  const to = parseRtpUrl(url, "send");
  const live = source === "mic";
  if (!live && !source?.format) {
    throw invalidOption("source", '"mic" or { format, readable }', source);
  }
  const latency = checkNumber("latency", options.latency ?? 10_000, 1, 10_000);
  const period = livePeriod("input", options, latency);
  const format = live ? decodeFormat({ channels: options.channels ?? 1 }) : sendable(source.format);

  const given = Object.fromEntries(SETTING_NAMES.map((name) => [name, options[name]]));
  const fits = (duration: number) => duration + (live ? period : 0) <= latency;
  const frameDuration = options.lowDelay ? 2.5 : [20, 10, 5].find(fits) ?? 2.5;
  const application = options.lowDelay ? "low-delay" : live ? "voip" : "audio";
  const settings = {
    frameDuration,
    application,
    ...live && application === "voip" && { complexity: SPEECH_COMPLEXITY },
    ...checkSettings(given, format.channels),
  } as const;
  const fec = options.fec ?? (settings.application === "voip" && settings.frameDuration >= 10);
  const payloadType = checkPayloadType(options.payloadType ?? 111);
  return {
    init: { to, payloadType, format, settings: { ...settings, fec } },
    latency,
    sdp: writeSdp({ ...to, dtx: false, ...settings, fec, payloadType, channels: format.channels }),
  };
}

/** RTP carries plain mono and stereo only. */
function sendable(init: AudioFormatInit): AudioFormat {
  const format = audioFormat(init);
  const channels = Math.min(2, format.channels);
  if (sameLayout(format.layout, usualLayout(channels))) return format;
  return floatFormat({ ...format, channels, layout: undefined });
}

/**
 * The description of the stream that `sendRtp` would send with the same arguments, for a receiver
 * that has to start first. Throws `invalid-option`.
 *
 * @example
 * ```ts
 * import { rtpSdp } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * assert.match(rtpSdp("rtp://127.0.0.1:5004", "mic"), /^a=rtpmap:111 opus\/48000\/2/m);
 * ```
 */
export function rtpSdp(
  url: string | URL,
  source: "mic" | Pick<PcmSource, "format">,
  options: SendRtpOptions = {},
): string {
  return plan(url, source, options).sdp;
}

/**
 * Sends the microphone or a stream of PCM to `rtp://HOST:PORT` as Opus, from a Worker. A stream is
 * sent in real time: it is held back, and nothing of it is dropped. RTP is not encrypted.
 *
 * Throws `invalid-option`, `network`, `permission-denied`, `library-missing` or `device-not-found`.
 * `finished` rejects with those, `device-lost`, `truncated`, or the source's own error.
 *
 * @example
 * ```ts
 * import { receiveRtp, sendRtp } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * await using receiver = await receiveRtp("rtp://127.0.0.1:0", { output: "mix" });
 * const format = { sampleRate: 16000, channels: 1, sampleFormat: "s16" } as const;
 * const readable = ReadableStream.from([new Int16Array(1600)]);
 * await using sender = await sendRtp(`rtp://127.0.0.1:${receiver.port}`, { format, readable });
 * await sender.finished;
 * assert.equal(sender.stats.sent, 6);
 * ```
 */
export async function sendRtp(
  url: string | URL,
  source: "mic" | PcmSource,
  options: SendRtpOptions = {},
): Promise<RtpSender> {
  requireDeno("sending RTP");
  const { init, sdp, latency } = plan(url, source, options);
  const { realtime, signal } = options;
  checkDeviceOptions(options);
  if (source === "mic") {
    const { provider, device } = await chooseLiveDevice("input", options, init.format, latency);
    const capturing = { ...init, microphone: device };
    return expose(await startSession(sendTask, capturing, { provider, realtime, signal }), { sdp });
  }
  return expose(await sendStream(source, init, signal), { sdp });
}

async function sendStream(source: PcmSource, init: sendTask.SendInit, signal?: AbortSignal) {
  checkReadable("source.readable", source.readable);
  const format = audioFormat(source.format);
  const remap = sameLayout(format.layout, init.format.layout)
    ? undefined
    : new PcmConverter(format, init.format);
  const bytesPerMs = bytesPerFrame(format) * format.sampleRate / 1000;
  const pieceBytes = Math.ceil(PIECE_MS * bytesPerMs);

  const sleeper = new Sleeper(realClock);
  let over = false;
  let ahead = 0;
  const session = await startSession(sendTask, init, { signal });
  const queue = new SharedQueueWriter(session.send);
  const remapped = new Uint8Array(remap?.maxOutputBytes(pieceBytes) ?? 0);
  const post = (piece: Uint8Array) => {
    queue.write(remap ? remapped.subarray(0, remap.convert(piece, remapped)) : piece);
    session.wake();
  };
  session.finished.catch(() => {}).then(() => {
    over = true;
    queue.close();
    sleeper.wake();
  });
  feed(session, source.readable, async (chunk) => {
    let bytes = pcmBytes(chunk, format);
    // The source may use its buffer again while we wait.
    if ((ahead + bytes.length) / bytesPerMs - session.stats.duration > READ_AHEAD_MS) {
      bytes = new Uint8Array(bytes);
    }
    for (let at = 0; at < bytes.length && !over; at += pieceBytes) {
      const piece = bytes.subarray(at, at + pieceBytes);
      post(piece);
      ahead += piece.length;
      while (!over && ahead / bytesPerMs - session.stats.duration > READ_AHEAD_MS) {
        await sleeper.sleep(REPORT_MS);
      }
    }
  }, () => {
    if (remap?.pendingBytes) throw truncatedFrame(remap.pendingBytes, format);
  });
  return session;
}

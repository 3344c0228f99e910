import { checkDeviceOptions, DEVICE_KEYS } from "../host/choose.ts";
import { realClock, Sleeper } from "../host/clock.ts";
import { checkInteger, checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { requireDeno } from "../core/runtime.ts";
import type { TaskOptions } from "../engine/start_task.ts";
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
import { writeSdp } from "../rtp/sdp.ts";
import type { FeedbackStats } from "../rtp/send_chain.ts";
import { checkVoiceOptions, VOICE_KEYS, type VoiceOptions } from "../voice/options.ts";
import {
  checkConnection,
  checkRtcpMode,
  CONNECTION_KEYS,
  type ConnectionOptions,
  type ConnectionStats,
} from "./connection.ts";
import { Keypad, type KeysPressed, type PressKeysOptions } from "./key_presses.ts";
import { ENCODING_KEYS, type EncodingOptions, planStream } from "./stream_plan.ts";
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

/** What `sendRtp` takes. The device and voice options and `channels` are for the microphone. */
export interface SendRtpOptions
  extends EncodingOptions, ConnectionOptions, LiveDeviceOptions, VoiceOptions {
  /** 1, the default, or 2. */
  readonly channels?: number;
  /**
   * The most that sound waits before it is sent, in milliseconds. It shortens the default
   * `frameDuration` and the microphone's period to fit, as far as they go.
   */
  readonly latency?: number;
  /** The port to send from, where reports come back. Any free one by default. */
  readonly localPort?: number;
}

/** A running sender. It ends when its source does. */
export interface RtpSender extends LiveSession<SenderStats & FeedbackStats & ConnectionStats> {
  /** The stream's description, which ffmpeg, GStreamer and VLC open as an `.sdp` file. */
  readonly sdp: string;
  /**
   * Presses a telephone's keys (0 to 9, `*`, `#`, A to D), and resolves once they are sent. Throws
   * `invalid-option`, or `closed` if the sender ends first.
   *
   * It takes up to 256 keys at a time, and leaves 80 ms between them.
   */
  pressKeys(keys: string, options?: PressKeysOptions): Promise<void>;
}

/** How far a stream is read ahead of the clock. A shorter stall of this thread leaves no gap. */
const READ_AHEAD_MS = 2000;
const PIECE_MS = 100;

const KEYS = [
  ...ENCODING_KEYS,
  ...CONNECTION_KEYS,
  ...DEVICE_KEYS,
  ...VOICE_KEYS,
  ...["lowDelay", "channels", "latency", "localPort"],
];

function plan(
  url: string | URL,
  source: "mic" | Pick<PcmSource, "format">,
  options: SendRtpOptions,
) {
  checkKeys("sendRtp", options, KEYS);
  const to = parseRtpUrl(url, "send");
  const live = source === "mic";
  if (!live && !source?.format) {
    throw invalidOption("source", '"mic" or { format, readable }', source);
  }
  const voice = checkVoiceOptions(options);
  const processing = VOICE_KEYS.find((name) => voice[name]);
  if (processing && !live) {
    const message = `${processing} only applies to "mic". For a stream, use a VoiceProcessor.`;
    throw new AudioError("invalid-option", message);
  }
  const latency = checkNumber("latency", options.latency ?? 10_000, 1, 10_000);
  const period = livePeriod("input", options, latency);
  const stream = planStream(options, {
    format: live ? decodeFormat({ channels: options.channels ?? 1 }) : sendable(source.format),
    microphone: live ? voice : undefined,
    lowDelay: options.lowDelay ?? false,
    longestPacket: latency - (live ? period : 0),
  });
  const sdp = writeSdp(to, stream, {
    // A receiver of Opus alone has always been told of one payload type, and may count on that.
    keys: stream.codec !== undefined || options.keyPayloadType !== undefined,
    rtcpOnSamePort: checkRtcpMode(options) === "same-port",
  });
  return { to, stream, voice, latency, sdp };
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
 * that has to start first. It never holds the key of `srtp://`. Throws `invalid-option`.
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
 * Sends the microphone or a stream of PCM to `rtp://HOST:PORT`, from a Worker. A stream is sent in
 * real time: it is held back, and nothing of it is dropped. Only `srtp://` is encrypted.
 *
 * A stream is read up to two seconds ahead. After a stall of under 200 ms the sender catches up.
 * After a longer one it pads and sends the last packet, and the next sound starts at its own time.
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
  const { to, stream, voice, latency, sdp } = plan(url, source, options);
  const localPort = checkInteger("localPort", options.localPort ?? 0, 0, 65535);
  const init = { ...checkConnection(to, options, localPort), to, localPort, stream };
  checkDeviceOptions(options);
  const keypad = new Keypad();
  const task = { signal: options.signal, onMessage: keypad.take.bind(keypad) };
  const sendMicrophone = async () => {
    const { provider, device } = await chooseLiveDevice("input", options, stream.format, latency);
    const capturing = { ...init, microphone: { device, voice } };
    return startSession(sendTask, capturing, { ...task, provider, realtime: options.realtime });
  };
  const session = await (source === "mic" ? sendMicrophone() : sendStream(source, init, task));
  return expose(session, { sdp, pressKeys: keypad.attach(session) });
}

async function sendStream(
  source: PcmSource,
  init: sendTask.SendInit,
  task: TaskOptions<KeysPressed>,
) {
  checkReadable("source.readable", source.readable);
  const format = audioFormat(source.format);
  const remap = sameLayout(format.layout, init.stream.format.layout)
    ? undefined
    : new PcmConverter(format, init.stream.format);
  const bytesPerMs = bytesPerFrame(format) * format.sampleRate / 1000;
  const pieceBytes = Math.ceil(PIECE_MS * bytesPerMs);

  const sleeper = new Sleeper(realClock);
  let over = false;
  let ahead = 0;
  const session = await startSession(sendTask, init, task);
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

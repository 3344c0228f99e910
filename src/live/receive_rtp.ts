import { DEVICE_KEYS } from "../host/choose.ts";
import { ignore } from "../core/abort.ts";
import { checkChoice, checkKeys } from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { checkLatency, checkMinDelay } from "../jitter/jitter_buffer.ts";
import { DECODE_OPTIONS, decodeFormat } from "../jitter/decode_format.ts";
import type { RtpMixerOptions } from "../rtp/rtp_mixer.ts";
import { checkSpeakerOptions, SPEAKER_OPTIONS } from "../rtp/rtp_speakers.ts";
import {
  checkConnection,
  CONNECTION_KEYS,
  type ConnectionOptions,
  type ConnectionStats,
} from "./connection.ts";
import { CALLBACK_KEYS, type Notice, noticeTaker, type RtpEventOptions } from "./notices.ts";
import * as receiveTask from "./receive_task.ts";
import { Outlet, Recordings } from "./recordings.ts";
import { checkLiveOptions, chooseLiveDevice, type LiveDeviceOptions } from "./live_device.ts";
import { expose, type LiveSession, startSession } from "./session.ts";
import { parseRtpUrl } from "./udp.ts";
import type { RtpStats } from "../rtp/stats.ts";

/** What `receiveRtp` takes. `latency`, `minDelay` and the device options apply when it plays. */
export interface ReceiveRtpOptions
  extends
    Omit<RtpMixerOptions, "onKeyPress">,
    ConnectionOptions,
    RtpEventOptions,
    LiveDeviceOptions {
  /**
   * `"device"`, the default, plays the mix of all senders with the least delay. `"mix"` records it,
   * and `"speakers"` records each sender; these open no device, and never stretch or hurry.
   */
  readonly output?: "device" | "mix" | "speakers";
}

/** A port that is listened on until `close`. */
export interface RtpReceiver extends LiveSession<RtpStats & ConnectionStats> {
  /** The port, which the system chose if the URL gave 0. */
  readonly port: number;
}

/**
 * Received sound from its first packet on, with pauses and losses kept as time. It fades out within
 * 10 ms of a sender's last packet. A long run of packets that a burst has pushed out of the
 * socket's buffer counts as `lost`, and leaves no gap.
 */
export interface RtpRecording {
  /** 32-bit floats, at the receiver's `sampleRate` and `channels`. */
  readonly format: AudioFormat;
  /** It ends when the receiver closes or, for one speaker, when that speaker expires. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
}

/** The recording of one sender. */
export interface RtpSpeaker extends RtpRecording {
  /** The number that names the sender in its packets. */
  readonly ssrc: number;
}

const CHECK_BYTES = 2 ** 18;

const KEYS = [
  ...DECODE_OPTIONS,
  ...SPEAKER_OPTIONS,
  ...DEVICE_KEYS,
  ...CONNECTION_KEYS,
  ...CALLBACK_KEYS,
  "latency",
  "minDelay",
  "lowDelay",
  "output",
];

/** Records the mix of all senders. Cancelling `readable` closes the receiver. */
export function receiveRtp(
  url: string | URL,
  options: ReceiveRtpOptions & { readonly output: "mix" },
): Promise<RtpReceiver & RtpRecording>;
/** Offers each sender as it appears. Read or cancel the `readable` of every one. */
export function receiveRtp(
  url: string | URL,
  options: ReceiveRtpOptions & { readonly output: "speakers" },
): Promise<RtpReceiver & { readonly speakers: ReadableStream<RtpSpeaker> }>;
/**
 * Listens on `rtp://HOST:PORT` and plays all who send Opus or G.711 to it, from a Worker. Anyone
 * who can reach the port is heard, unless the URL is `srtp://`, which is also encrypted.
 *
 * Throws `invalid-option`, `network` (a port in use, for one), `permission-denied`,
 * `library-missing` or `device-not-found`. `finished` rejects with `network`, `device-lost`, or
 * `limit-exceeded` when a recording is not read.
 *
 * @example
 * ```ts
 * import { receiveRtp } from "@audiopipe/audiopipe/live";
 * import assert from "node:assert/strict";
 *
 * await using receiver = await receiveRtp("rtp://127.0.0.1:0", { output: "mix", channels: 1 });
 * assert(receiver.port > 0);
 * assert.equal(receiver.stats.received, 0);
 * ```
 */
export function receiveRtp(url: string | URL, options?: ReceiveRtpOptions): Promise<RtpReceiver>;
export async function receiveRtp(
  url: string | URL,
  options: ReceiveRtpOptions = {},
): Promise<RtpReceiver> {
  requireDeno("receiving RTP", "Give packets from a transport of yours to an RtpMixer.");
  checkKeys("receiveRtp", options, KEYS);
  const on = parseRtpUrl(url, "listen");
  const outputs = ["device", "mix", "speakers"] as const;
  const output = checkChoice("output", options.output ?? "device", outputs);
  const format = decodeFormat(options);
  const { sampleRate, channels } = format;
  const latency = checkLatency(options.latency);
  const minDelay = checkMinDelay(options.minDelay, latency);
  const { payloadType, maxSpeakers } = checkSpeakerOptions(options);
  const mixing = { sampleRate, channels, latency, minDelay, payloadType, maxSpeakers };
  const listening = { ...checkConnection(on, options), on, options: mixing };
  const { realtime, signal } = options;
  checkLiveOptions(options);
  if (output !== "device") return await record({ ...listening, output }, format, options);

  const notify = noticeTaker(
    options,
    (reason) => starting.then(({ fail }) => fail(reason), ignore),
  );
  const { provider, device } = await chooseLiveDevice("output", options, format, latency);
  const starting = startSession(receiveTask, { ...listening, output: device }, {
    provider,
    realtime,
    signal,
    onMessage: (message) => notify(message as Notice),
  });
  const session = await starting;
  return expose(session, { port: session.ready });
}

async function record(
  init: receiveTask.ReceiveInit,
  format: AudioFormat,
  options: ReceiveRtpOptions,
) {
  const notify = noticeTaker(
    options,
    (reason) => starting.then(({ fail }) => fail(reason), ignore),
  );
  const recordings = new Recordings();
  const close = async () => await (await starting).close();
  const mix = init.output === "mix" ? recordings.add(close) : undefined;
  const speakers = new Outlet<RtpSpeaker>(() => 1);
  const outlets = new Map<number, Outlet<Uint8Array<ArrayBuffer>>>();
  const deliver = ({ ssrc, pcm }: receiveTask.Recorded) => {
    let outlet = mix ?? outlets.get(ssrc);
    if (!outlet && speakers.open) {
      outlets.set(ssrc, outlet = recordings.add());
      speakers.write({ ssrc, format, readable: outlet.readable });
    }
    if (pcm) outlet?.write(pcm);
    else if (outlets.delete(ssrc)) outlet!.end();
  };
  let uncheckedBytes = 0;
  const starting = startSession(receiveTask, init, {
    signal: options.signal,
    onMessage(message) {
      if (!("pcm" in message)) return notify(message);
      deliver(message);
      // To count what is unread takes a look at every stream, so it is done once in a while.
      if ((uncheckedBytes += message.pcm?.length ?? 0) < CHECK_BYTES) return;
      uncheckedBytes = 0;
      const error = recordings.overflow();
      if (error) starting.then((session) => session.fail(error));
    },
  });
  const session = await starting;
  session.finished.then(() => undefined, (reason) => ({ reason })).then((failure) => {
    recordings.end(failure);
    speakers.end(failure);
  });
  const port = session.ready;
  const streams = mix ? { format, readable: mix.readable } : { speakers: speakers.readable };
  return expose(session, { port, ...streams });
}

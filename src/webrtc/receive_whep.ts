import { checkChoice, checkKeys } from "../core/checks.ts";
import { DEVICE_KEYS } from "../host/choose.ts";
import { DECODE_OPTIONS, decodeFormat, type DecodeOptions } from "../jitter/decode_format.ts";
import { checkLatency, checkMinDelay, type JitterBufferOptions } from "../jitter/jitter_buffer.ts";
import { checkLiveOptions, chooseLiveDevice, type LiveDeviceOptions } from "../live/live_device.ts";
import type { RtpRecording } from "../live/receive_rtp.ts";
import { expose } from "../live/session.ts";
import { openDevices } from "./device_media.ts";
import { dial, type MediaServerOptions } from "./dial.ts";
import { Endpoint } from "./endpoint.ts";
import { checkNetworkOptions, NETWORK_KEYS } from "./network_options.ts";
import { G711_NAMES } from "./read_sdp.ts";
import { openRecording } from "./recorded_media.ts";
import { openSession, type WebRtcSession } from "./session.ts";
import { OPUS_TYPE } from "./write_sdp.ts";

/** What `receiveWhep` takes. `latency`, `minDelay` and the device options apply when it plays. */
export interface ReceiveWhepOptions
  extends MediaServerOptions, DecodeOptions, JitterBufferOptions, LiveDeviceOptions {
  /**
   * As for `receiveRtp`: `"device"`, the default, plays with the least delay. `"mix"` opens no
   * device and gives a recording, which is never stretched or hurried.
   */
  readonly output?: "device" | "mix";
}

const KEYS = [
  ...new Set([...NETWORK_KEYS, ...DEVICE_KEYS]),
  ...DECODE_OPTIONS,
  ...["token", "latency", "minDelay", "lowDelay", "output"],
];

const WISH = {
  sends: false,
  receives: true,
  payloadTypes: [OPUS_TYPE, ...Object.keys(G711_NAMES).map(Number)],
  stereo: true,
};

/** Records the stream. Cancelling `readable` ends the session. */
export function receiveWhep(
  url: string | URL,
  options: ReceiveWhepOptions & { readonly output: "mix" },
): Promise<WebRtcSession & RtpRecording>;
/**
 * Listens to a stream of a media server by WHEP, in Opus or G.711. It resolves once it is
 * connected, and the session ends when the server hangs up.
 *
 * Throws `invalid-option`, `network`, `not-found` if nothing is published, `library-missing`,
 * `device-not-found`, or `permission-denied`, also for a token that is refused. `finished` rejects
 * with `network`, `device-lost`, or `limit-exceeded` when a recording is not read.
 *
 * @example
 * ```ts
 * import { receiveWhep } from "@audiopipe/audiopipe/webrtc";
 *
 * async function listen(signal: AbortSignal) {
 *   await using session = await receiveWhep("http://127.0.0.1:8889/radio/whep", { signal });
 *   await session.finished;
 * }
 * ```
 */
export function receiveWhep(
  url: string | URL,
  options?: ReceiveWhepOptions,
): Promise<WebRtcSession>;
export async function receiveWhep(
  url: string | URL,
  options: ReceiveWhepOptions = {},
): Promise<WebRtcSession> {
  checkKeys("receiveWhep", options, KEYS);
  const config = checkNetworkOptions(options);
  const endpoint = new Endpoint(url, options.token);
  const output = checkChoice("output", options.output ?? "device", ["device", "mix"] as const);
  const format = decodeFormat(options);
  const latency = checkLatency(options.latency);
  const minDelay = checkMinDelay(options.minDelay, latency);
  checkLiveOptions(options);
  const { realtime, signal } = options;
  const playing = output === "device" && await chooseLiveDevice("output", options, format, latency);

  const { peer, resource } = await dial(endpoint, config, WISH, signal);
  const ending = { signal, release: resource.remove };
  if (playing) {
    const { provider, device } = playing;
    const speaker = { device, latency, minDelay };
    return await openSession(peer, openDevices(peer, { provider, realtime, speaker }), ending);
  }
  const recording = openRecording(peer, format);
  const session = await openSession(peer, recording, ending);
  const { readable } = await recording;
  return expose(session, { connected: session.connected, format, readable });
}

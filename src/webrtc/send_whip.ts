import { type OpusEncoderSettings, SETTING_NAMES } from "../codec/opus/settings.ts";
import { ignore } from "../core/abort.ts";
import { checkKeys, invalidOption } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import { DEVICE_KEYS } from "../host/choose.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import { checkLiveOptions, chooseLiveDevice, type LiveDeviceOptions } from "../live/live_device.ts";
import type { PcmSource } from "../live/send_rtp.ts";
import { checkReadable } from "../live/session.ts";
import { answerInKind, planStream } from "../live/stream_plan.ts";
import { audioFormat } from "../pcm/format.ts";
import { silence } from "../pcm/silence.ts";
import type { StreamSpec } from "../rtp/send_chain.ts";
import { checkVoiceOptions, VOICE_KEYS, type VoiceOptions } from "../voice/options.ts";
import { openDevices } from "./device_media.ts";
import { dial, type MediaServerOptions } from "./dial.ts";
import { Endpoint } from "./endpoint.ts";
import { checkNetworkOptions, NETWORK_KEYS } from "./network_options.ts";
import { codecFormat, openPcm } from "./pcm_media.ts";
import type { Peer } from "./peer.ts";
import { type Media, openSession, type WebRtcSession } from "./session.ts";
import { OPUS_TYPE } from "./write_sdp.ts";

/** What `sendWhip` takes. The device and voice options and `channels` are for the microphone. */
export interface SendWhipOptions
  extends MediaServerOptions, OpusEncoderSettings, LiveDeviceOptions, VoiceOptions {
  /** 1, the default, or 2. */
  readonly channels?: number;
}

const KEYS = [
  ...new Set([...NETWORK_KEYS, ...DEVICE_KEYS]),
  ...SETTING_NAMES,
  ...VOICE_KEYS,
  ...["token", "lowDelay", "channels"],
];

/** Milliseconds between the last sound and the DELETE, for a server that drops what it holds then. */
const LINGER_MS = 200;

interface Plan {
  readonly stream: StreamSpec;
  open(peer: Peer, stream: StreamSpec): Promise<Media>;
}

async function planMicrophone(options: SendWhipOptions): Promise<Plan> {
  const { lowDelay = false, channels = 1, realtime } = options;
  const format = decodeFormat({ channels });
  const voice = checkVoiceOptions(options);
  const stream = planStream(options, { format, microphone: voice, lowDelay });
  const { provider, device } = await chooseLiveDevice("input", options, format, Infinity);
  const microphone = { device, voice };
  return {
    stream,
    open: (peer, stream) => openDevices(peer, { provider, realtime, stream, microphone }),
  };
}

function planSource(source: PcmSource, options: SendWhipOptions): Plan {
  if (!source?.format) throw invalidOption("source", '"mic" or { format, readable }', source);
  checkReadable("source.readable", source.readable);
  const outputFormat = audioFormat(source.format);
  const format = codecFormat(outputFormat);
  const open = async (peer: Peer, stream: StreamSpec): Promise<Media> => {
    const { ssrc, cname } = peer;
    const media = await openPcm(peer, { ssrc, cname, stream, outputFormat });
    const { output } = media;
    const tail = silence(outputFormat, Math.ceil(LINGER_MS * outputFormat.sampleRate / 1000));
    const sent = output.play(source.readable).finally(() => output.play(tail));
    return {
      get stats() {
        return media.stats;
      },
      finished: Promise.race([media.finished, sent.then(ignore)]),
      close: media.close,
    };
  };
  return { stream: planStream(options, { format, lowDelay: options.lowDelay ?? false }), open };
}

/**
 * Publishes the microphone or a stream of PCM to a media server by WHIP (RFC 9725), as Opus. It
 * resolves once it is connected. A stream is sent in real time, and its end ends the session.
 *
 * Throws `invalid-option`, `network`, `not-found`, `library-missing`, `device-not-found`, or
 * `permission-denied`, also for a token that is refused. `finished` rejects with `network` if the
 * server ends the session first, with `device-lost`, `truncated`, or the source's own error.
 *
 * @example
 * ```ts
 * import { openAudio } from "@audiopipe/audiopipe";
 * import { sendWhip } from "@audiopipe/audiopipe/webrtc";
 *
 * async function publish(path: string, token: string) {
 *   await using file = await openAudio(path);
 *   await using session = await sendWhip("http://127.0.0.1:8889/radio/whip", file, { token });
 *   await session.finished;
 * }
 * ```
 */
export async function sendWhip(
  url: string | URL,
  source: "mic" | PcmSource,
  options: SendWhipOptions = {},
): Promise<WebRtcSession> {
  checkKeys("sendWhip", options, KEYS);
  const config = checkNetworkOptions(options);
  const endpoint = new Endpoint(url, options.token);
  checkLiveOptions(options);
  const plan = source === "mic" ? await planMicrophone(options) : planSource(source, options);
  const { signal } = options;
  const stereo = plan.stream.format.channels === 2;
  const wish = { sends: true, receives: false, payloadTypes: [OPUS_TYPE], stereo };
  const { peer, answer, resource } = await dial(endpoint, config, wish, signal);
  const media = plan.open(peer, answerInKind(plan.stream, answer.payloadType));
  const hungUp = new AudioError("network", "the server has ended the session.");
  return await openSession(peer, media, { signal, release: resource.remove, hungUp });
}

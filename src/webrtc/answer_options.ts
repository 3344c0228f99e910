/** What an answer can be told, and the sound that follows from it. */
import { type OpusEncoderSettings, SETTING_NAMES } from "../codec/opus/settings.ts";
import { checkBoolean, checkInteger, checkKeys, checkNumber } from "../core/checks.ts";
import { DEVICE_KEYS, statedFields } from "../host/choose.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import { checkLatency, checkMinDelay, type JitterBufferOptions } from "../jitter/jitter_buffer.ts";
import { type CallDeviceOptions, chooseCallDevices } from "../live/live_device.ts";
import { answerInKind, planStream } from "../live/stream_plan.ts";
import { audioFormat, type AudioFormatInit } from "../pcm/format.ts";
import { checkVoiceOptions, VOICE_KEYS, type VoiceOptions } from "../voice/options.ts";
import { openDevices } from "./device_media.ts";
import { loadNative } from "./native.ts";
import { checkNetworkOptions, NETWORK_KEYS, type WebRtcOptions } from "./network_options.ts";
import { codecFormat, openPcm, type PcmMedia } from "./pcm_media.ts";
import type { Peer, PeerConfig } from "./peer.ts";
import type { Description } from "./read_sdp.ts";
import type { Media } from "./session.ts";

/** What every answer takes. `latency` and `minDelay` are those of the sound that comes in. */
export interface AnswerOptions extends WebRtcOptions, JitterBufferOptions, OpusEncoderSettings {
  /** One UDP port for all sessions, to let through a firewall. By default each takes a free one. */
  readonly port?: number;
  /** An offer is refused while this many answered sessions are open: 1 to 10,000, or else 100. */
  readonly maxSessions?: number;
}

/** For a session that gives the caller's PCM and takes yours. */
export interface PcmAnswerOptions extends AnswerOptions {
  /** The default. */
  readonly devices?: false;
  /** Of `input` and `output`. What you leave out is that of 48 kHz mono floats. */
  readonly format?: Partial<AudioFormatInit>;
  /** What differs for `output`, as when speech is made at another rate than it is heard at. */
  readonly outputFormat?: Partial<AudioFormatInit>;
  /** How far a reader of `input` may fall behind before it loses the oldest audio. 2,000 ms by default. */
  readonly maxDelay?: number;
}

/** For a session between the caller and this machine's microphone and speaker. */
export interface DeviceAnswerOptions extends AnswerOptions, CallDeviceOptions, VoiceOptions {
  /**
   * The devices are opened once the caller has connected, and served by a Worker. The packets still
   * pass through your thread, so both sides hear a gap while that blocks.
   */
  readonly devices: true;
  /** On by default. With a headset there is no echo, and `false` saves delay and processor time. */
  readonly echoCancellation?: boolean;
}

const SHARED_KEYS = [
  ...NETWORK_KEYS,
  ...SETTING_NAMES,
  ...["port", "maxSessions", "latency", "minDelay", "devices"],
];
const PCM_KEYS = [...SHARED_KEYS, "format", "outputFormat", "maxDelay"];
const DEVICE_ANSWER_KEYS = [
  ...SHARED_KEYS,
  ...DEVICE_KEYS.filter((key) => key !== "device" && key !== "signal"),
  ...VOICE_KEYS,
  ...["inputDevice", "outputDevice", "lowDelay"],
];

/**
 * Many sessions share one thread, and encoding is most of their cost. With so many bits a second,
 * Opus carries speech in its mode for music, in a quarter of the time that its mode for speech
 * takes. It turns to that mode, which has error correction, once the caller reports over 5 % loss.
 */
const CHANNEL_BITRATE = 48_000, COMPLEXITY = 5;

type Buffering = Required<JitterBufferOptions>;

interface SoundPlan {
  readonly stereo: boolean;
  /** For a session with PCM. It needs no connection. */
  openPcm?(peer: Peer, offer: Description): Promise<PcmMedia>;
  /** For one with the devices. It waits for the connection. */
  openDevices?(peer: Peer, offer: Description): Promise<Media>;
}

export interface AnswerPlan extends SoundPlan {
  readonly config: PeerConfig;
  readonly maxSessions: number;
  readonly signal: AbortSignal | undefined;
}

function planPcm(options: PcmAnswerOptions, buffering: Buffering): SoundPlan {
  const stated = { sampleRate: 48000, channels: 1, sampleFormat: "f32" } as const;
  const shared = { ...stated, ...statedFields(options.format) };
  const format = audioFormat(shared);
  const outputFormat = audioFormat({ ...shared, ...statedFields(options.outputFormat) });
  const maxDelay = checkNumber("maxDelay", options.maxDelay ?? 2000, 1, 600_000);
  const coded = codecFormat(outputFormat);
  const planned = planStream(options, { format: coded, lowDelay: false });
  const { bitrate = CHANNEL_BITRATE * coded.channels, complexity = COMPLEXITY } = options;
  const stream = { ...planned, settings: { ...planned.settings, bitrate, complexity } };
  return {
    stereo: format.channels > 1 || coded.channels > 1,
    openPcm: (peer, { receives, payloadType }) =>
      openPcm(peer, {
        ssrc: peer.ssrc,
        cname: peer.cname,
        stream: receives ? answerInKind(stream, payloadType) : undefined,
        input: { format, maxDelay, ...buffering },
        outputFormat,
      }),
  };
}

async function planDevices(options: DeviceAnswerOptions, buffering: Buffering): Promise<SoundPlan> {
  const { echoCancellation = true, realtime } = options;
  const voice = checkVoiceOptions({ ...options, echoCancellation });
  const lowDelay = checkBoolean("lowDelay", options.lowDelay ?? false);
  const format = decodeFormat({ channels: 1 });
  const stream = planStream(options, { format, microphone: voice, lowDelay });
  const { provider, input, output } = await chooseCallDevices(options, format, buffering.latency);
  return {
    stereo: false,
    openDevices: (peer, { sends, receives, payloadType }) =>
      openDevices(peer, {
        provider,
        realtime,
        ...sends && { speaker: { device: output, ...buffering } },
        ...receives &&
          { stream: answerInKind(stream, payloadType), microphone: { device: input, voice } },
      }),
  };
}

/** Throws `invalid-option`, `permission-denied`, `library-missing` or `device-not-found`. */
export async function planAnswer(
  name: string,
  options: PcmAnswerOptions | DeviceAnswerOptions,
): Promise<AnswerPlan> {
  checkKeys(name, options, options?.devices ? DEVICE_ANSWER_KEYS : PCM_KEYS);
  checkBoolean("devices", options.devices ?? false);
  const port = checkInteger("port", options.port ?? 0, 0, 65535);
  const latency = checkLatency(options.latency);
  const buffering = { latency, minDelay: checkMinDelay(options.minDelay, latency) };
  const config = { ...checkNetworkOptions(options), port };
  const maxSessions = checkInteger("maxSessions", options.maxSessions ?? 100, 1, 10_000);
  const sound = options.devices
    ? await planDevices(options, buffering)
    : planPcm(options, buffering);
  // So any request shows that the library is missing, and not only the first good offer.
  await loadNative();
  return { config, maxSessions, signal: options.signal, ...sound };
}

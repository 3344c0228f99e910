/** From the options of `sendRtp` and `call` to the stream that they send. */
import { checkG711FrameDuration } from "../codec/g711/packetizer.ts";
import { checkSettings, type OpusEncoderSettings, SETTING_NAMES } from "../codec/opus/settings.ts";
import { checkChoice, checkInteger } from "../core/checks.ts";
import { AudioError } from "../core/errors.ts";
import type { AudioFormat } from "../pcm/format.ts";
import { ADAPTED_SETTINGS } from "../rtp/rtcp/loss_adapter.ts";
import { MAX_PAYLOAD_TYPE, MIN_PAYLOAD_TYPE } from "../rtp/rtp_packet.ts";
import { checkPayloadType } from "../rtp/rtp_speakers.ts";
import type { StreamSpec } from "../rtp/send_chain.ts";
import type { VoiceOptions } from "../voice/options.ts";

/**
 * How sound is encoded for RTP. Packets last 20 ms by default. The microphone is encoded as
 * `"voip"` with FEC and `complexity` 5, and a stream as `"audio"` without FEC. With `dtx`, silence
 * is not sent. Of the Opus settings, G.711 has only `frameDuration`, which may also be 30.
 */
export interface EncodingOptions extends OpusEncoderSettings {
  /** `"opus"` by default. The others are G.711 for telephones: µ-law and A-law, mono at 8 kHz. */
  readonly codec?: "opus" | "pcmu" | "pcma";
  /** Of Opus: 96 to 127, and 111 by default. G.711 always has 0 or 8. */
  readonly payloadType?: number;
  /**
   * Of the keys that `pressKeys` sends: 96 to 127, and 101 by default. An SDP names it for G.711,
   * and for Opus only if it is given.
   */
  readonly keyPayloadType?: number;
}

export const ENCODING_KEYS = [...SETTING_NAMES, "codec", "payloadType", "keyPayloadType"] as const;

/** RFC 3551, section 6. */
const G711_TYPES = { pcmu: 0, pcma: 8 } as const;
/** libopus's own 9 takes nearly twice the time for speech, and leaves the same error in each band. */
const SPEECH_COMPLEXITY = 5;
/** What telephones use, unless the sound has it. */
const KEY_TYPE = 101;

export interface StreamSource {
  readonly format: AudioFormat;
  /** What is done to its sound, if it is the microphone. */
  readonly microphone?: VoiceOptions;
  readonly lowDelay: boolean;
  /** The most milliseconds that a packet should last, unless the options state its length. */
  readonly longestPacket?: number;
}

function usualFrameDuration({ microphone = {}, lowDelay, longestPacket = 20 }: StreamSource) {
  // Voice processing gives 10 ms at a time, so shorter packets would only leave in bursts.
  const shortest = Object.values(microphone).includes(true) ? 10 : 2.5;
  const fitting = lowDelay ? undefined : [20, 10, 5].find((length) => length <= longestPacket);
  return Math.max(shortest, fitting ?? 0);
}

function keyType({ keyPayloadType: given }: EncodingOptions, soundType: number): number {
  if (given === undefined) return soundType === KEY_TYPE ? KEY_TYPE - 1 : KEY_TYPE;
  checkInteger("keyPayloadType", given, MIN_PAYLOAD_TYPE, MAX_PAYLOAD_TYPE);
  if (given !== soundType) return given;
  const message = `keyPayloadType must differ from the sound's payload type, ${soundType}.`;
  throw new AudioError("invalid-option", message);
}

function planOpus(options: EncodingOptions, source: StreamSource): StreamSpec {
  const { format, microphone, lowDelay } = source;
  const given = Object.fromEntries(SETTING_NAMES.map((name) => [name, options[name]]));
  const application = lowDelay ? "low-delay" : microphone ? "voip" : "audio";
  const settings = {
    frameDuration: usualFrameDuration(source),
    application,
    ...application === "voip" && { complexity: SPEECH_COMPLEXITY },
    ...checkSettings(given, format.channels),
  } as const;
  const fec = options.fec ?? (settings.application === "voip" && settings.frameDuration >= 10);
  const payloadType = checkPayloadType(options.payloadType ?? 111);
  return {
    format,
    payloadType,
    keyPayloadType: keyType(options, payloadType),
    settings: { ...settings, fec },
    fixed: ADAPTED_SETTINGS.filter((name) => options[name] !== undefined),
  };
}

/** Throws `invalid-option`. */
export function planStream(options: EncodingOptions, source: StreamSource): StreamSpec {
  const codec = checkChoice("codec", options.codec ?? "opus", ["opus", "pcmu", "pcma"] as const);
  if (codec === "opus") return planOpus(options, source);
  const payloadType = G711_TYPES[codec];
  const isUnused = (name: keyof EncodingOptions) =>
    name !== "frameDuration" && options[name] !== undefined;
  const unused = SETTING_NAMES.find(isUnused) ??
    ((options.payloadType ?? payloadType) !== payloadType && "payloadType");
  if (unused) {
    const message = `${unused} must be left out with the codec "${codec}": it is for Opus.`;
    throw new AudioError("invalid-option", message);
  }
  const duration = options.frameDuration ?? usualFrameDuration(source);
  return {
    codec,
    format: source.format,
    payloadType,
    keyPayloadType: keyType(options, payloadType),
    settings: { frameDuration: checkG711FrameDuration(duration) },
    fixed: [],
  };
}

/** `stream`, which is Opus, changed to what a caller who sends `payloadType` understands. */
export function answerInKind(stream: StreamSpec, payloadType: number): StreamSpec {
  const codec = (["pcmu", "pcma"] as const).find((name) => G711_TYPES[name] === payloadType);
  if (codec) return { ...stream, codec, payloadType, settings: { frameDuration: 20 } };
  const clashes = payloadType === stream.keyPayloadType;
  return { ...stream, payloadType, ...clashes && { keyPayloadType: keyType({}, payloadType) } };
}

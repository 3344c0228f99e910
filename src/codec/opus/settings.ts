/** The encoder's settings: their names, their checks, and the requests that they become. */
import {
  checkBoolean,
  checkChoice,
  checkInteger,
  checkKeys,
  invalidOption,
} from "../../core/checks.ts";
import { type Codec, Ctl } from "./codec.ts";

/** How an encoder works. All but `application` can change while it runs. */
export interface OpusEncoderSettings {
  /** The ms of sound in a packet: 2.5, 5, 10, 20 (the default), 40, 60, 80, 100 or 120. */
  readonly frameDuration?: number;
  /** Bits per second for all channels together, or `"auto"` (the default) for libopus's choice. */
  readonly bitrate?: number | "auto";
  /** `"audio"` by default. `"voip"` favours speech; `"low-delay"` saves 4 ms and has no FEC. */
  readonly application?: "voip" | "audio" | "low-delay";
  /**
   * Variable bitrate, the default. `false` makes every packet the same size. libopus 1.3.1 then
   * caps a mono or stereo packet near 1,275 bytes, which is 85 kb/s at 120 ms.
   */
  readonly vbr?: boolean;
  /** 0 to 10: more takes longer and sounds better. By default libopus's choice. */
  readonly complexity?: number;
  /**
   * Puts a rough copy of each packet in the next, at speech bitrates and from 10 ms frames. Off by
   * default. libopus does it only while it hears a voice.
   */
  readonly fec?: boolean;
  /** The percentage of packets that may be lost. By default 10 with `fec`, otherwise 0. */
  readonly expectedLoss?: number;
  /**
   * Shrinks packets to a byte or two during silence. Off by default. The encoder still gives every
   * packet, so that time is kept. A transport with timestamps may leave out those of 2 bytes or
   * fewer.
   */
  readonly dtx?: boolean;
}

export const SETTING_NAMES: readonly (keyof OpusEncoderSettings)[] = [
  "frameDuration",
  "bitrate",
  "application",
  "vbr",
  "complexity",
  "fec",
  "expectedLoss",
  "dtx",
];

export const APPLICATIONS = { "voip": 2048, "audio": 2049, "low-delay": 2051 } as const;

const FRAME_DURATIONS = [2.5, 5, 10, 20, 40, 60, 80, 100, 120];
const AUTO = -1000;

function checkBitrate(bitrate: unknown, channels: number): void {
  const max = Math.max(512_000, 300_000 * channels);
  const inRange = Number.isInteger(bitrate) && Number(bitrate) >= 500 && Number(bitrate) <= max;
  if (inRange || bitrate === "auto") return;
  throw invalidOption("bitrate", `"auto" or whole bits per second from 500 to ${max}`, bitrate);
}

/** A copy of the settings that are given. Throws `invalid-option`. */
export function checkSettings(
  settings: OpusEncoderSettings,
  channels: number,
): OpusEncoderSettings {
  checkKeys("the Opus encoder", settings, SETTING_NAMES);
  const given = Object.entries(settings).filter(([, value]) => value !== undefined);
  for (const [name, value] of given) {
    if (name === "frameDuration") checkChoice(name, value, FRAME_DURATIONS);
    else if (name === "bitrate") checkBitrate(value, channels);
    else if (name === "application") checkChoice(name, value, Object.keys(APPLICATIONS));
    else if (name === "complexity") checkInteger(name, value, 0, 10);
    else if (name === "expectedLoss") checkInteger(name, value, 0, 100);
    else checkBoolean(name, value);
  }
  return Object.fromEntries(given);
}

/** `settings` with `changes` laid over them. Throws `invalid-option`. */
export function changeSettings(
  settings: OpusEncoderSettings,
  changes: OpusEncoderSettings,
  channels: number,
): OpusEncoderSettings {
  const changed = { ...settings, ...checkSettings(changes, channels) };
  const { application = "audio" } = settings;
  if ((changed.application ?? application) === application) return changed;
  const accepts = `"${application}", which is fixed for the life of an encoder`;
  throw invalidOption("application", accepts, changed.application);
}

export function applySettings(codec: Codec, settings: OpusEncoderSettings): void {
  const { bitrate = "auto", vbr = true, complexity, fec = false, dtx = false } = settings;
  codec.set(Ctl.setBitrate, bitrate === "auto" ? AUTO : bitrate);
  codec.set(Ctl.setVbr, Number(vbr));
  if (complexity !== undefined) codec.set(Ctl.setComplexity, complexity);
  codec.set(Ctl.setInbandFec, Number(fec));
  // libopus sends no FEC while it expects no loss.
  codec.set(Ctl.setPacketLossPerc, settings.expectedLoss ?? (fec ? 10 : 0));
  codec.set(Ctl.setDtx, Number(dtx));
}

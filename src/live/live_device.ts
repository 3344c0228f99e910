/** The periods and the reserve that live sound runs with. All are milliseconds. */
import { checkBoolean, invalidOption } from "../core/checks.ts";
import type { Source } from "../dsp/source.ts";
import { Microphone } from "../engine/microphone.ts";
import { livePace } from "../engine/paces.ts";
import { type DeviceSpec, Speaker } from "../engine/speaker.ts";
import type { TaskContext } from "../engine/task.ts";
import {
  checkDeviceOptions,
  chooseDevice,
  type DeviceOptions,
  hostOf,
  noDevice,
} from "../host/choose.ts";
import type { AudioProvider } from "../host/provider.ts";
import { decodeFormat } from "../jitter/decode_format.ts";
import type { AudioFormat } from "../pcm/format.ts";
import type { VoiceOptions } from "../voice/options.ts";

/** The options of everything that plays or captures live. */
export interface LiveDeviceOptions extends DeviceOptions {
  /**
   * Picks the settings for the least delay, at the cost of more CPU time and bandwidth. Packets
   * last 2.5 ms and use Opus's `"low-delay"` application, or last 10 ms with voice processing. On
   * PulseAudio and PipeWire the period falls from 10 to 2.5 ms, and the reserve from 8 to 2.5 ms,
   * or to 5 without real-time priority. On SDL2 an output's period falls from 512 frames to 64 over
   * PulseAudio, and to 128 over other drivers.
   */
  readonly lowDelay?: boolean;
}

type Kind = "output" | "input";

/** For a device that calls back or is polled. SDL rounds down to 512, 256 and 64 frames. */
const PERIODS = { output: 12, input: 6, least: 1.5 };
/** For one that the engine waits on. They divide every packet, so that none waits for its end. */
const EVEN_PERIODS = [10, 5, 2.5];
/** What the driver of an output that calls back holds at the least. A late input loses nothing. */
const DRIVER_RESERVE = 9;
/**
 * How early sound should be at an output that takes it as it arrives. It has to outlast a late
 * wake-up of the sender or the receiver, and those are longer without real-time priority.
 */
const RESERVES = { realtime: 2.5, normal: 5, relaxed: 8 };

export function checkLiveOptions(options: LiveDeviceOptions): void {
  checkBoolean("lowDelay", options.lowDelay ?? false);
  checkDeviceOptions(options);
}

export function livePeriod(
  kind: Kind,
  { lowDelay = false }: LiveDeviceOptions,
  latency: number,
): number {
  if (checkBoolean("lowDelay", lowDelay)) return PERIODS.least;
  return Math.max(PERIODS.least, Math.min(PERIODS[kind], latency / 3));
}

export interface LiveDevice extends DeviceSpec {
  readonly lowDelay: boolean;
}

/** What a task needs to open its device. Throws `device-not-found`. */
export async function chooseLiveDevice(
  kind: Kind,
  options: LiveDeviceOptions,
  format: AudioFormat,
  latency: number,
): Promise<{ provider: AudioProvider; device: LiveDevice }> {
  const { periodFrames, reopen, lowDelay = false } = options;
  const { provider, device } = await chooseDevice(kind, options);
  const even = EVEN_PERIODS.find((period) => !lowDelay && period <= latency / 3) ??
    EVEN_PERIODS.at(-1)!;
  const period = hostOf(provider)?.waiter ? even : livePeriod(kind, options, latency);
  const reserve = kind === "output" ? DRIVER_RESERVE : undefined;
  const request = { device, format, period, periodFrames, reserve };
  return { provider, device: { request, reopen, lowDelay } };
}

/** The devices of something that both captures and plays. */
export interface CallDeviceOptions extends Omit<LiveDeviceOptions, "device"> {
  /** The microphone's name, or a part of it that only one has. The default one if left out. */
  readonly inputDevice?: string;
  /** The same for the speaker. */
  readonly outputDevice?: string;
}

/** Both of one provider, since an engine waits on one. Throws `invalid-option` too. */
export async function chooseCallDevices(
  options: CallDeviceOptions,
  inputFormat: AudioFormat,
  latency: number,
): Promise<{ provider: AudioProvider; input: LiveDevice; output: LiveDevice }> {
  checkLiveOptions(options);
  const { inputDevice, outputDevice } = options;
  for (const [name, device] of Object.entries({ inputDevice, outputDevice })) {
    if (device === undefined || typeof device === "string" && device !== "") continue;
    throw invalidOption(name, "a device's name or a part of it", device);
  }
  // Each provider has names of its own, so a device that is named decides which it is.
  const { provider } = outputDevice === undefined
    ? await chooseDevice("input", { ...options, device: inputDevice })
    : await chooseDevice("output", { ...options, device: outputDevice });
  const choose = async (kind: Kind, device: string | undefined, format: AudioFormat) =>
    (await chooseLiveDevice(kind, { ...options, provider, device }, format, latency)).device;
  return {
    provider,
    input: await choose("input", inputDevice, inputFormat),
    output: await choose("output", outputDevice, decodeFormat({})),
  };
}

/** Plays a jitter buffer, or a mix of them. */
export async function playLive(
  { engine, prioritize }: TaskContext<never>,
  source: Source,
  device: LiveDevice,
): Promise<Speaker> {
  const least = (await prioritize())?.realtime ? RESERVES.realtime : RESERVES.normal;
  const reserve = device.lowDelay ? least : RESERVES.relaxed;
  const pace = (period: number) => livePace(engine, period, reserve);
  const speaker = await Speaker.open(engine, source, {
    ...device,
    callback: true,
    volume: 1,
    pace,
  });
  if (!speaker) throw noDevice(engine.provider, "output");
  return speaker;
}

/** Gives `take` the microphone's sound in the format that `device` asks for, lent until it returns. */
export async function captureLive(
  { engine, prioritize }: TaskContext<never>,
  device: LiveDevice,
  voice: VoiceOptions,
  take: (pcm: Uint8Array) => void,
): Promise<Microphone> {
  await Microphone.prepare(voice);
  await prioritize();
  const format = () => device.request.format;
  const input = await Microphone.open(engine, { ...device, callback: true, format, voice, take });
  if (!input) throw noDevice(engine.provider, "input");
  return input;
}

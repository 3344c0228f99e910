/** From the options that every kind of device shares to a provider and a request. */
import { SYSTEM } from "../../ffi/library.ts";
import { preloadPulse } from "../../ffi/pulse.ts";
import { preloadSdl } from "../../ffi/sdl.ts";
import { abortable } from "../core/abort.ts";
import { AudioError } from "../core/errors.ts";
import {
  checkBoolean,
  checkInteger,
  checkKeys,
  checkSignal,
  definedFields,
  invalidOption,
} from "../core/checks.ts";
import { requireDeno } from "../core/runtime.ts";
import type { AudioFormatInit } from "../pcm/format.ts";
import { type Host, isBuiltIn } from "./host.ts";
import { pulseProvider } from "./pulse/provider.ts";
import type { AudioProvider, DeviceInfo } from "./provider.ts";

/** Which device to open, and how. */
export interface DeviceOptions {
  /**
   * A device's name, or a part of it that only one has. The default device if left out. Letter case
   * does not matter. A name that the default provider does not list is looked for in the others.
   */
  readonly device?: string;
  /**
   * By default WASAPI on Windows, PulseAudio where it or PipeWire answers, else SDL2, else OpenAL.
   *
   * On PipeWire an output takes a few periods longer to open, since it measures the server's period
   * by playing silence. SDL2 plays up to 7.1, or 5.1 on PulseAudio. sdl2-compat runs no card below
   * 44.1 kHz and no output in mono, so sound for those is converted. OpenAL plays stereo or 5.1,
   * and captures mono or stereo.
   */
  readonly provider?: "pulse" | "sdl2" | "openal" | "wasapi" | "xaudio2" | AudioProvider;
  /**
   * Frames in each of the device's turns, 32 to 8,192. The device may grant another count. SDL2
   * rounds down to a power of two. By default it follows from `latency`.
   */
  readonly periodFrames?: number;
  /**
   * When the device goes away, wait for the default one and go on, instead of failing. Without
   * this, even an idle device fails with `device-lost`, usually within a second.
   */
  readonly reopen?: boolean;
  /** With `false`, a Worker that serves the device does not ask for real-time priority. */
  readonly realtime?: boolean;
  /** Stops the device at once, and rejects whatever waits on it. */
  readonly signal?: AbortSignal;
}

export const DEVICE_KEYS = [
  "device",
  "provider",
  "periodFrames",
  "reopen",
  "realtime",
  "signal",
] as const;

/** All but the likeliest load on demand: their dozen modules would delay the first sound. */
const HOSTS = {
  sdl2: async () => (await import("./sdl/provider.ts")).sdlProvider,
  openal: async () => (await import("./openal/provider.ts")).openAlProvider,
  pulse: () => Promise.resolve(pulseProvider),
  wasapi: async () => (await import("./windows/provider.ts")).wasapiProvider,
  xaudio2: async () => (await import("./windows/provider.ts")).xaudio2Provider,
};

type HostName = keyof typeof HOSTS;

/** The system's own API comes first, where it answers. */
const BY_PREFERENCE: Record<typeof SYSTEM, readonly HostName[]> = {
  linux: ["pulse", "sdl2", "openal"],
  darwin: ["sdl2", "openal"],
  windows: ["wasapi", "sdl2", "openal", "xaudio2"],
};

export function checkDeviceOptions(options: DeviceOptions): void {
  const { device, periodFrames, reopen, realtime, signal } = options;
  if (device !== undefined && (typeof device !== "string" || device === "")) {
    throw invalidOption("device", "a device's name or a part of it", device);
  }
  if (periodFrames !== undefined) checkInteger("periodFrames", periodFrames, 32, 8192);
  if (reopen !== undefined) checkBoolean("reopen", reopen);
  if (realtime !== undefined) checkBoolean("realtime", realtime);
  checkSignal(signal);
  signal?.throwIfAborted();
}

/** The fields that a partial format states. A layout states the count of channels too. */
export function statedFields(format: Partial<AudioFormatInit> = {}): Partial<AudioFormatInit> {
  if (typeof format !== "object" || format === null) {
    throw invalidOption("format", "an object", format);
  }
  const fields = {
    ...format,
    channels: format.channels ?? (Array.isArray(format.layout) ? format.layout.length : undefined),
  };
  return definedFields(fields);
}

/** Only a built-in provider can be found again on a Worker. */
export function hostOf(provider: AudioProvider | undefined): Host | undefined {
  return provider && isBuiltIn(provider) ? provider : undefined;
}

async function namedProvider(choice: AudioProvider | HostName): Promise<AudioProvider> {
  if (typeof choice === "string" && Object.hasOwn(HOSTS, choice)) return await HOSTS[choice]();
  const provider = choice as AudioProvider | null;
  if (typeof provider?.devices === "function" && typeof provider.openOutput === "function") {
    return provider;
  }
  throw invalidOption("provider", `${quoted(Object.keys(HOSTS))} or an AudioProvider`, choice);
}

/** The providers that could serve, best first. With none, it throws why SDL2 did not load. */
async function* candidates(choice: DeviceOptions["provider"]): AsyncGenerator<AudioProvider> {
  if (choice !== undefined) return yield await namedProvider(choice);
  let problem: unknown;
  for (const name of BY_PREFERENCE[SYSTEM]) {
    const host = await HOSTS[name]();
    try {
      host.describe();
    } catch (error) {
      // Without a server of its own, to install such a host's library would not help.
      if (!host.answers) problem ??= error;
      continue;
    }
    if (await host.answers?.() ?? true) yield host;
  }
  throw problem;
}

/** Loading a library takes about as long as opening a file, so the two can overlap. */
export function preloadProvider(choice: DeviceOptions["provider"]): void {
  const name = choice ?? BY_PREFERENCE[SYSTEM][0];
  if (name === "pulse") preloadPulse();
  else if (name === "sdl2") preloadSdl();
}

function quoted(names: readonly string[]): string {
  return names.map((name) => JSON.stringify(name)).join(", ") || "none";
}

async function findDevice(provider: AudioProvider, kind: DeviceInfo["kind"], part: string) {
  const devices = await provider.devices();
  const names = devices.filter((device) => device.kind === kind).map(({ name }) => name);
  if (names.includes(part)) return part;
  const fold = (text: string) => text.normalize().toLowerCase();
  const whole = names.filter((name) => fold(name) === fold(part));
  const matches = whole.length > 0
    ? whole
    : names.filter((name) => fold(name).includes(fold(part)));
  if (matches.length === 1) return matches[0];
  throw new AudioError(
    "device-not-found",
    matches.length === 0
      ? `no ${kind} matches ${quoted([part])}. ` +
        `${kind === "output" ? "Outputs" : "Inputs"}: ${quoted(names)}.`
      : `${quoted([part])} matches several ${kind}s: ${quoted(matches)}. Give more of the name.`,
  );
}

export interface ChosenDevice {
  readonly provider: AudioProvider;
  /** Its whole name, or `null` for the default one. */
  readonly device: string | null;
}

/**
 * Throws `device-not-found`. A name that the best provider does not list is looked for in the
 * others, since each has names of its own.
 */
export function chooseDevice(
  kind: DeviceInfo["kind"],
  { provider, device, signal }: Pick<DeviceOptions, "provider" | "device" | "signal">,
): Promise<ChosenDevice> {
  return abortable(choose(kind, provider, device), signal);
}

async function choose(
  kind: DeviceInfo["kind"],
  choice: DeviceOptions["provider"],
  device: string | undefined,
): Promise<ChosenDevice> {
  requireDeno("an audio device");
  let first: unknown;
  try {
    for await (const provider of candidates(choice)) {
      if (device === undefined) return { provider, device: null };
      const name = await findDevice(provider, kind, device).catch((error) =>
        void (first ??= error)
      );
      if (name !== undefined) return { provider, device: name };
    }
  } catch (error) {
    first ??= error;
  }
  throw first;
}

/** For a provider that answered `null`. */
export function noDevice(provider: AudioProvider, kind: DeviceInfo["kind"]): AudioError {
  return new AudioError(
    "device-not-found",
    `there is no audio ${kind} that ${provider.name} can open. ` +
      "Start a sound server or plug one in.",
  );
}

/**
 * Lists outputs and inputs without opening them. Throws `library-missing`, `permission-denied`,
 * or `device-not-found` when there is no sound system.
 *
 * @example
 * ```ts
 * import { listDevices } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * assert((await listDevices()).some((device) => device.kind === "output"));
 * ```
 */
export async function listDevices(
  options: Pick<DeviceOptions, "provider"> = {},
): Promise<DeviceInfo[]> {
  checkKeys("listDevices", options, ["provider"]);
  const devices = await (await chooseDevice("output", options)).provider.devices();
  return devices.map((device) => Object.freeze({ ...device }));
}

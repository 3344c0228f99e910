/** From the options that every kind of device shares to a provider and a request. */
import { preloadSdl } from "../../ffi/sdl.ts";
import { AudioError } from "../core/errors.ts";
import {
  checkBoolean,
  checkInteger,
  checkKeys,
  checkSignal,
  definedFields,
  invalidOption,
} from "../core/checks.ts";
import type { AudioFormat, AudioFormatInit } from "../pcm/format.ts";
import { describeOpenAl, openAlProvider } from "./openal/provider.ts";
import type { AudioProvider, DeviceInfo, PortRequest } from "./provider.ts";
import { describeSdl, sdlProvider } from "./sdl/provider.ts";

/** Which device to open, and how. */
export interface DeviceOptions {
  /** A device's name, or a part of it that only one has. The default device if left out. */
  readonly device?: string;
  /** SDL2 by default, or OpenAL where SDL2 is not installed. */
  readonly provider?: "sdl2" | "openal" | AudioProvider;
  /** Frames in each of the device's turns, 32 to 8,192. The device may grant another count. */
  readonly periodFrames?: number;
  /** When the device goes away, wait for the default one and go on, instead of failing. */
  readonly reopen?: boolean;
  /** Stops the device at once, and rejects whatever waits on it. */
  readonly signal?: AbortSignal;
}

/** Whether the library behind a provider is installed. */
export type ProviderInfo =
  | { readonly name: string; readonly found: true; readonly version: string; readonly path: string }
  | { readonly name: string; readonly found: false; readonly problem: string };

export const DEVICE_KEYS = ["device", "provider", "periodFrames", "reopen", "signal"] as const;

const BUILT_IN = [
  { provider: sdlProvider, describe: describeSdl },
  { provider: openAlProvider, describe: describeOpenAl },
];

export function checkDeviceOptions(options: DeviceOptions): void {
  const { device, periodFrames, reopen, signal } = options;
  if (device !== undefined && (typeof device !== "string" || device === "")) {
    throw invalidOption("device", "a device's name or a part of it", device);
  }
  if (periodFrames !== undefined) checkInteger("periodFrames", periodFrames, 32, 8192);
  if (reopen !== undefined) checkBoolean("reopen", reopen);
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

/** Only these can be found again on a Worker. */
export function isBuiltIn(provider: AudioProvider): boolean {
  return BUILT_IN.some((entry) => entry.provider === provider);
}

export function chooseProvider(choice: DeviceOptions["provider"] | string): AudioProvider {
  if (choice === undefined) {
    let first: unknown;
    for (const { provider, describe } of BUILT_IN) {
      try {
        describe();
        return provider;
      } catch (error) {
        first ??= error;
      }
    }
    throw first;
  }
  const provider = typeof choice === "string"
    ? BUILT_IN.find(({ provider }) => provider.name === choice)?.provider
    : choice;
  if (typeof provider?.devices === "function" && typeof provider.openOutput === "function") {
    return provider;
  }
  throw invalidOption("provider", `"sdl2", "openal" or an AudioProvider`, choice);
}

/** Loading SDL2 takes about as long as opening a file, so the two can overlap. */
export const preloadDefaultProvider = preloadSdl;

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

/** `period` is in milliseconds. Throws `device-not-found`. */
export async function makeRequest(
  provider: AudioProvider,
  kind: DeviceInfo["kind"],
  { device, periodFrames }: Pick<DeviceOptions, "device" | "periodFrames">,
  format: AudioFormat,
  period: number,
): Promise<PortRequest> {
  const name = device === undefined ? null : await findDevice(provider, kind, device);
  return { device: name, format, period, periodFrames };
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
  const devices = await chooseProvider(options.provider).devices();
  return devices.map((device) => Object.freeze({ ...device }));
}

/**
 * Looks for the library behind each built-in provider, in the order that they are tried.
 *
 * @example
 * ```ts
 * import { providerInfo } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual(providerInfo().map(({ name }) => name), ["sdl2", "openal"]);
 * ```
 */
export function providerInfo(): ProviderInfo[] {
  return BUILT_IN.map(({ provider: { name }, describe }) => {
    try {
      return { name, found: true, ...describe() };
    } catch (error) {
      if (!(error instanceof AudioError)) throw error;
      return { name, found: false, problem: error.message };
    }
  });
}

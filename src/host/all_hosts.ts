/** Every built-in provider at once, for those who cannot wait for one to load on demand. */
import { AudioError } from "../core/errors.ts";
import type { Host } from "./host.ts";
import { openAlProvider } from "./openal/provider.ts";
import { pulseProvider } from "./pulse/provider.ts";
import { sdlProvider } from "./sdl/provider.ts";
import { wasapiProvider, xaudio2Provider } from "./windows/provider.ts";

/** Whether the library behind a provider is installed. */
export type ProviderInfo =
  | { readonly name: string; readonly found: true; readonly version: string; readonly path: string }
  | { readonly name: string; readonly found: false; readonly problem: string };

/** In the order that `providerInfo` gives. Programs rely on that, so a new one goes last. */
export const HOSTS: readonly Host[] = [
  sdlProvider,
  openAlProvider,
  pulseProvider,
  wasapiProvider,
  xaudio2Provider,
];

/**
 * Looks for the library behind each built-in provider.
 *
 * @example
 * ```ts
 * import { providerInfo } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const names = providerInfo().map(({ name }) => name);
 * assert.deepEqual(names, ["sdl2", "openal", "pulse", "wasapi", "xaudio2"]);
 * ```
 */
export function providerInfo(): ProviderInfo[] {
  return HOSTS.map(({ name, describe }) => {
    try {
      return { name, found: true, ...describe() };
    } catch (error) {
      if (!(error instanceof AudioError)) throw error;
      return { name, found: false, problem: error.message };
    }
  });
}

/**
 * Windows' own APIs for sound. Their ports are loaded on demand, so no other system waits for them.
 *
 * WASAPI, in shared and event-driven mode, is the default because it is the shorter path. XAudio2
 * 2.9 is a mixer that plays into WASAPI, so it adds a pass of 10 ms, and it has to be polled. An
 * output's queue holds nearly 2 s on WASAPI and 5 s on XAudio2, and an input's holds 2 s. A stream
 * that names no device follows the default one within about a second, and one whose device is set
 * to another format is opened again. XAudio2 opens a named device from Windows 10 version 1903 on,
 * and Wine's plays on the default device whichever is named.
 */
import { windowsEnv, windowsLibrary, windowsVersion } from "../../../ffi/win32.ts";
import { loadXAudio2 } from "../../../ffi/xaudio2.ts";
import { builtIn, type Host } from "../host.ts";
import type { DeviceInfo, Port, PortRequest } from "../provider.ts";
import { guardExit } from "./exit_guard.ts";
import type { Opening } from "./port.ts";
import { EventWaiter } from "./waiter.ts";

/** All of it is reached through COM. Loading it keeps it in memory while its threads run. */
const loadWasapi = windowsLibrary("WASAPI", "mmdevapi.dll", {});

/** Those that SDL has on Windows, apart from WASAPI. */
const OTHER_SDL_DRIVERS = /^(directsound|dsound|winmm|disk|dummy)(,|$)/i;

async function open<P extends Port>(
  kind: DeviceInfo["kind"],
  request: PortRequest,
  Port: new (opening: Opening) => P,
): Promise<P | null> {
  loadWasapi();
  await guardExit();
  return (await import("./port.ts")).openPort(kind, request, Port);
}

/** XAudio2 cannot list devices or capture, so it leaves both to WASAPI. */
const shared: Pick<Host, "devices" | "openInput" | "guardExit" | "waiter"> = {
  guardExit,

  async devices() {
    loadWasapi();
    return (await import("./endpoints.ts")).listEndpoints();
  },

  openInput: async (request) =>
    open("input", request, (await import("./wasapi_input.ts")).WasapiInputPort),

  waiter() {
    loadWasapi();
    return new EventWaiter();
  },
};

export const wasapiProvider: Host = builtIn({
  ...shared,
  name: "wasapi",
  describe: () => ({ path: loadWasapi().path, version: windowsVersion() }),

  /** Whoever names another of SDL's drivers wants SDL. The second variable is SDL3's. */
  answers() {
    const driver = windowsEnv("SDL_AUDIODRIVER") || windowsEnv("SDL_AUDIO_DRIVER");
    return Promise.resolve(!OTHER_SDL_DRIVERS.test(driver));
  },

  openOutput: async (request) =>
    open("output", request, (await import("./wasapi_output.ts")).WasapiOutputPort),
});

export const xaudio2Provider: Host = builtIn({
  ...shared,
  name: "xaudio2",
  describe: () => ({ path: loadXAudio2().path, version: "2.9" }),
  openOutput: async (request) =>
    open("output", request, (await import("./xaudio2_output.ts")).XAudio2OutputPort),
});

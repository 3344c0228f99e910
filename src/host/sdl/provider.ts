import { loadSdl, sdlVersion } from "../../../ffi/sdl.ts";
import type { AudioProvider } from "../provider.ts";

const calls = () => import("./calls.ts");

export const sdlProvider: AudioProvider = {
  name: "sdl2",
  devices: async () => (await calls()).listSdlDevices(),
  openOutput: async (request) => (await calls()).openSdlOutput(request),
  openInput: async (request) => (await calls()).openSdlInput(request),
  openCallback: async (...args) => (await calls()).openSdlCallback(...args),
};

export function describeSdl(): { version: string; path: string } {
  return { version: sdlVersion().join("."), path: loadSdl().path };
}

import { loadSdl, sdlVersion } from "../../../ffi/sdl.ts";
import { builtIn, type Host } from "../host.ts";

const calls = () => import("./calls.ts");

export const sdlProvider: Host = builtIn({
  name: "sdl2",
  describe: () => ({ version: sdlVersion().join("."), path: loadSdl().path }),
  devices: async () => (await calls()).listSdlDevices(),
  openOutput: async (request) => (await calls()).openSdlOutput(request),
  openInput: async (request) => (await calls()).openSdlInput(request),
  openCallback: async (...args) => (await calls()).openSdlCallback(...args),
});

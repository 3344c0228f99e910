// deno-lint-ignore-file require-await -- a failure must reject, not throw
import { loadSdl } from "../../../ffi/sdl.ts";
import type { AudioProvider, DeviceInfo } from "../provider.ts";
import { openSdlCallback } from "./callback_port.ts";
import { defaultDevice, listedDevices } from "./devices.ts";
import { formatOfSpec } from "./formats.ts";
import { SdlInputPort, SdlOutputPort } from "./queue_ports.ts";
import { Subsystem } from "./subsystem.ts";

export const sdlProvider: AudioProvider = {
  name: "sdl2",

  async devices() {
    using subsystem = new Subsystem();
    return (["output", "input"] as const).flatMap((kind, capture): DeviceInfo[] => {
      const preferred = defaultDevice(subsystem.sdl, capture)?.name;
      return listedDevices(subsystem.sdl, capture).map(({ name, spec }) => (
        { kind, name, isDefault: name === preferred, format: spec && formatOfSpec(spec) }
      ));
    });
  },

  openOutput: async (request) => new SdlOutputPort(request).start(),
  openInput: async (request) => new SdlInputPort(request).start(),
  openCallback: openSdlCallback,
};

export function describeSdl(): { version: string; path: string } {
  const { symbols, path } = loadSdl();
  const version = new Uint8Array(3);
  symbols.SDL_GetVersion(version);
  return { version: version.join("."), path };
}

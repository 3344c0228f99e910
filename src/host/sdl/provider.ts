import { loadSdl, sdlVersion } from "../../../ffi/sdl.ts";
import { withThreadLock } from "../../../ffi/shared_state.ts";
import type { AudioProvider, DeviceInfo } from "../provider.ts";
import { openSdlCallback } from "./callback_port.ts";
import { survey } from "./devices.ts";
import { formatOfSpec } from "./formats.ts";
import { openDevice } from "./open_device.ts";
import { SdlInputPort, SdlOutputPort } from "./queue_ports.ts";
import { Subsystem } from "./subsystem.ts";

async function devicesOf(subsystem: Subsystem, kind: DeviceInfo["kind"]): Promise<DeviceInfo[]> {
  const { listed, preferred } = await survey(subsystem, kind === "input" ? 1 : 0);
  if (listed.length > 0 && !listed.some(({ name }) => name === preferred.name)) {
    listed.push(preferred);
  }
  return listed.map(({ name, spec }) => (
    { kind, name, isDefault: name === preferred.name, format: spec && formatOfSpec(spec) }
  ));
}

export const sdlProvider: AudioProvider = {
  name: "sdl2",

  devices: () =>
    withThreadLock(async () => {
      const subsystem = new Subsystem();
      try {
        return [...await devicesOf(subsystem, "output"), ...await devicesOf(subsystem, "input")];
      } finally {
        subsystem[Symbol.dispose]();
      }
    }),

  openOutput: async (request) => new SdlOutputPort(await openDevice("output", request)).start(),
  openInput: async (request) => new SdlInputPort(await openDevice("input", request)).start(),
  openCallback: openSdlCallback,
};

export function describeSdl(): { version: string; path: string } {
  return { version: sdlVersion().join("."), path: loadSdl().path };
}

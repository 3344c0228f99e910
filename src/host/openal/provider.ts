// deno-lint-ignore-file require-await -- a failure must reject, not throw
import { withAlsaSilenced } from "../../../ffi/alsa.ts";
import { ALC, deviceInteger, loadOpenAl } from "../../../ffi/openal.ts";
import { fromCString, fromCStringList, toCString } from "../../../ffi/strings.ts";
import { builtIn, type Host } from "../host.ts";
import type { DeviceInfo, PortRequest } from "../provider.ts";

const LISTS = [
  ["output", ALC.ALL_DEVICES_SPECIFIER, ALC.DEFAULT_ALL_DEVICES_SPECIFIER],
  ["input", ALC.CAPTURE_DEVICE_SPECIFIER, ALC.CAPTURE_DEFAULT_DEVICE_SPECIFIER],
] as const;

function nameOf({ device }: PortRequest): Uint8Array<ArrayBuffer> | null {
  return device === null ? null : toCString(device);
}

export const openAlProvider: Host = builtIn({
  name: "openal",

  describe() {
    const { symbols, path } = loadOpenAl();
    const parts = [ALC.MAJOR_VERSION, ALC.MINOR_VERSION];
    return { version: parts.map((name) => deviceInteger(symbols, null, name)).join("."), path };
  },

  async devices() {
    const al = loadOpenAl().symbols;
    return LISTS.flatMap(([kind, list, preferred]): DeviceInfo[] => {
      const names = fromCStringList(al.alcGetString(null, list));
      const defaultName = fromCString(al.alcGetString(null, preferred));
      return names.map((name) => ({ kind, name, isDefault: name === defaultName, format: null }));
    });
  },

  async openOutput(request) {
    const { OpenAlOutputPort } = await import("./output_port.ts");
    const al = loadOpenAl().symbols;
    const device = withAlsaSilenced(() => al.alcOpenDevice(nameOf(request)));
    if (device === null) return null;
    try {
      return new OpenAlOutputPort(al, device, request);
    } catch (error) {
      await al.alcCloseDevice(device);
      throw error;
    }
  },

  openInput: async (request) =>
    (await import("./input_port.ts")).openCapture(loadOpenAl().symbols, nameOf(request), request),
});

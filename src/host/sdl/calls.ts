/** What the provider does, apart from it so that it loads only where SDL2 is used. */
import { withThreadLock } from "../../../ffi/shared_state.ts";
import type { DeviceInfo, InputPort, OutputPort, PortRequest } from "../provider.ts";
import { survey } from "./devices.ts";
import { formatOfSpec } from "./formats.ts";
import { openDevice } from "./open_device.ts";
import { SdlInputPort, SdlOutputPort } from "./queue_ports.ts";
import { Subsystem } from "./subsystem.ts";

export { openSdlCallback } from "./callback_port.ts";

async function devicesOf(subsystem: Subsystem, kind: DeviceInfo["kind"]): Promise<DeviceInfo[]> {
  const { listed, preferred } = await survey(subsystem, kind === "input" ? 1 : 0);
  if (listed.length > 0 && !listed.some(({ name }) => name === preferred.name)) {
    listed.push(preferred);
  }
  return listed.map(({ name, spec }) => (
    { kind, name, isDefault: name === preferred.name, format: spec && formatOfSpec(spec) }
  ));
}

export function listSdlDevices(): Promise<DeviceInfo[]> {
  return withThreadLock(async () => {
    const subsystem = new Subsystem();
    try {
      return [...await devicesOf(subsystem, "output"), ...await devicesOf(subsystem, "input")];
    } finally {
      subsystem[Symbol.dispose]();
    }
  });
}

export async function openSdlOutput(request: PortRequest): Promise<OutputPort> {
  return new SdlOutputPort(await openDevice("output", request)).start();
}

export async function openSdlInput(request: PortRequest): Promise<InputPort> {
  return new SdlInputPort(await openDevice("input", request)).start();
}

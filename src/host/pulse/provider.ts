/** PulseAudio through libpulse, which PipeWire serves too. */
import { nativeEnv } from "../../../ffi/libc.ts";
import { loadPulse } from "../../../ffi/pulse.ts";
import { fromCString } from "../../../ffi/strings.ts";
import { builtIn, type Host } from "../host.ts";
import type { DeviceInfo, PortRequest } from "../provider.ts";
import { Connection, type PulseDevice } from "./connection.ts";
import { Mainloop } from "./mainloop.ts";
import { PulseOutputPort } from "./output_port.ts";
import { PipeWireOutputPort } from "./pipewire_port.ts";
import type { PulsePort } from "./port.ts";

async function open<P extends PulsePort>(
  kind: DeviceInfo["kind"],
  request: PortRequest,
  portFor: (device: PulseDevice) => new (connection: Connection, device: PulseDevice) => P,
): Promise<P | null> {
  const connection = await Connection.open();
  let device: PulseDevice | undefined;
  try {
    device = (await connection.devices(kind))
      .find(({ name, isDefault }) => request.device === null ? isDefault : name === request.device);
  } finally {
    // Otherwise the port takes the connection over.
    if (!device) connection[Symbol.dispose]();
  }
  return device ? await new (portFor(device))(connection, device).start(request) : null;
}

export const pulseProvider: Host = builtIn({
  name: "pulse",

  describe() {
    const { symbols, path } = loadPulse();
    return { version: fromCString(symbols.pa_get_library_version()), path };
  },

  /** Whoever names another of SDL's drivers wants SDL. The second variable is SDL3's. */
  async answers() {
    const driver = nativeEnv("SDL_AUDIODRIVER") || nativeEnv("SDL_AUDIO_DRIVER");
    if (driver && !/^(pulse(audio)?|pipewire)(,|$)/i.test(driver)) return false;
    const connection = await Connection.open().catch((error) => {
      // Any other provider would wait for the same server, and without a limit.
      if (error.code === "device-failed") throw error;
      return null;
    });
    connection?.[Symbol.dispose]();
    return connection !== null;
  },

  /** What hears an output is no microphone, unless the user has made it the default one. */
  async devices() {
    const connection = await Connection.open();
    try {
      return [...await connection.devices("output"), ...await connection.devices("input")]
        .filter(({ isMonitor, isDefault }) => isDefault || !isMonitor)
        .map(({ kind, name, isDefault, format }) => ({ kind, name, isDefault, format }));
    } finally {
      connection[Symbol.dispose]();
    }
  },

  openOutput: (request) =>
    open("output", request, ({ onPipeWire }) => onPipeWire ? PipeWireOutputPort : PulseOutputPort),
  async openInput(request) {
    const { PulseInputPort } = await import("./input_port.ts");
    return await open("input", request, () => PulseInputPort);
  },
  waiter: () => new Mainloop(),
});

// deno-lint-ignore-file require-await -- a failure must reject, not throw
import { withAlsaSilenced } from "../../../ffi/alsa.ts";
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { AL, ALC, deviceInteger, loadOpenAl } from "../../../ffi/openal.ts";
import { fromCString, fromCStringList, toCString } from "../../../ffi/strings.ts";
import { audioFormat, bytesPerFrame } from "../../pcm/format.ts";
import type { AudioProvider, DeviceInfo, InputPort, PortRequest } from "../provider.ts";
import { OpenAlOutputPort } from "./output_port.ts";

const LISTS = [
  ["output", ALC.ALL_DEVICES_SPECIFIER, ALC.DEFAULT_ALL_DEVICES_SPECIFIER],
  ["input", ALC.CAPTURE_DEVICE_SPECIFIER, ALC.CAPTURE_DEFAULT_DEVICE_SPECIFIER],
] as const;

/** OpenAL drops what does not fit without a word, so its buffer outlasts any usual stall. */
const CAPTURE_SECONDS = 10;

function nameOf({ device }: PortRequest): Uint8Array<ArrayBuffer> | null {
  return device === null ? null : toCString(device);
}

async function openInput(request: PortRequest): Promise<InputPort | null> {
  const al = loadOpenAl().symbols;
  const { sampleRate } = request.format;
  const channels = Math.min(request.format.channels, 2);
  const format = audioFormat({ sampleRate, channels, sampleFormat: "f32" });
  const kind = channels === 1 ? AL.FORMAT_MONO_FLOAT32 : AL.FORMAT_STEREO_FLOAT32;
  const size = CAPTURE_SECONDS * sampleRate;
  const device = withAlsaSilenced(() =>
    al.alcCaptureOpenDevice(nameOf(request), sampleRate, kind, size)
  );
  if (device === null) return null;
  handleOpened();
  al.alcCaptureStart(device);
  // OpenAL has no period for capture: this only sets how often it is asked.
  const periodFrames = request.periodFrames ?? Math.ceil(request.period * sampleRate / 1000);
  return {
    format,
    periodFrames,
    delayFrames: periodFrames,
    get status() {
      return deviceInteger(al, device, ALC.CONNECTED) ? "open" : "lost";
    },
    get queuedFrames() {
      return deviceInteger(al, device, ALC.CAPTURE_SAMPLES);
    },
    read(bytes) {
      const frames = Math.floor(bytes.length / bytesPerFrame(format));
      al.alcCaptureSamples(device, bytes as Uint8Array<ArrayBuffer>, frames);
    },
    async close() {
      await al.alcCaptureCloseDevice(device);
      handleClosed();
    },
  };
}

export const openAlProvider: AudioProvider = {
  name: "openal",

  async devices() {
    const al = loadOpenAl().symbols;
    return LISTS.flatMap(([kind, list, preferred]): DeviceInfo[] => {
      const names = fromCStringList(al.alcGetString(null, list));
      const defaultName = fromCString(al.alcGetString(null, preferred));
      return names.map((name) => ({ kind, name, isDefault: name === defaultName, format: null }));
    });
  },

  async openOutput(request) {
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

  openInput,
};

export function describeOpenAl(): { version: string; path: string } {
  const { symbols, path } = loadOpenAl();
  const parts = [ALC.MAJOR_VERSION, ALC.MINOR_VERSION];
  return { version: parts.map((name) => deviceInteger(symbols, null, name)).join("."), path };
}

/** An OpenAL capture device. */
import { withAlsaSilenced } from "../../../ffi/alsa.ts";
import { handleClosed, handleOpened } from "../../../ffi/handles.ts";
import { AL, ALC, deviceInteger, type OpenAl } from "../../../ffi/openal.ts";
import { audioFormat, bytesPerFrame } from "../../pcm/format.ts";
import { SegmentQueue } from "../../pipe/segment_queue.ts";
import type { InputPort, PortRequest } from "../provider.ts";

/** OpenAL drops what does not fit without a word, so its buffer outlasts a busy thread. */
const CAPTURE_SECONDS = 10;

export function openCapture(
  al: OpenAl,
  name: Uint8Array<ArrayBuffer> | null,
  request: PortRequest,
): InputPort | null {
  const { sampleRate } = request.format;
  const channels = Math.min(request.format.channels, 2);
  const format = audioFormat({ sampleRate, channels, sampleFormat: "f32" });
  const frameBytes = bytesPerFrame(format);
  const kind = channels === 1 ? AL.FORMAT_MONO_FLOAT32 : AL.FORMAT_STEREO_FLOAT32;
  const size = CAPTURE_SECONDS * sampleRate;
  const device = withAlsaSilenced(() => al.alcCaptureOpenDevice(name, sampleRate, kind, size));
  if (device === null) return null;
  handleOpened();
  al.alcCaptureStart(device);
  const capture = (bytes: Uint8Array) => {
    al.alcCaptureSamples(device, bytes as Uint8Array<ArrayBuffer>, bytes.length / frameBytes);
    return bytes;
  };
  /** A reader may lag by more than OpenAL's buffer, so what piles up is moved here. */
  const backlog = new SegmentQueue();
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
      const fresh = deviceInteger(al, device, ALC.CAPTURE_SAMPLES);
      const frames = fresh + backlog.length / frameBytes;
      if (fresh > sampleRate / 4) backlog.write(capture(new Uint8Array(fresh * frameBytes)));
      return frames;
    },
    read(bytes) {
      const rest = backlog.length > 0 ? bytes.subarray(backlog.read(bytes)) : bytes;
      if (rest.length > 0) capture(rest);
    },
    async close() {
      await al.alcCaptureCloseDevice(device);
      handleClosed();
    },
  };
}

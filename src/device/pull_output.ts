/**
 * Devices that call this thread with floats in the caller's rate and layout, whatever the hardware
 * has. They are meant for a task of `off_thread.ts`.
 */
import { PcmConverter } from "../pcm/converter.ts";
import { type AudioFormat, bytesPerFrame, floatFormat } from "../pcm/format.ts";
import { openCallbackPort } from "./callbacks.ts";
import { makeRequest, noDevice } from "../host/choose.ts";
import { clockOf, repeat, Sleeper, WATCH_INTERVAL } from "../host/clock.ts";
import type { AudioProvider, PeriodCallback, Port, PortRequest } from "../host/provider.ts";
import { nextPort } from "../engine/reopen.ts";
import { quietByte } from "../pcm/silence.ts";

export interface DrivenOptions {
  readonly device?: string;
  /** Only its rate and layout count: samples are always native floats. */
  readonly format: AudioFormat;
  /** Milliseconds; SDL rounds down to a power of two of frames. */
  readonly period: number;
  readonly periodFrames?: number;
  readonly reserve?: number;
  readonly reopen?: boolean;
  /** The device was lost or the callback threw. It is not called again; `close` is still due. */
  onError(error: unknown): void;
}

export interface DrivenDevice {
  /** The hardware's side. It changes when the device is reopened. */
  readonly port: Pick<Port, "format" | "periodFrames" | "delayFrames">;
  close(): Promise<void>;
}

/** The array is used again for the next call. */
type SampleCallback = (samples: Float32Array) => void;

function pulling(from: AudioFormat, to: AudioFormat, periodFrames: number, render: SampleCallback) {
  const frames = Math.max(1, Math.round(periodFrames * from.sampleRate / to.sampleRate));
  const samples = new Float32Array(frames * from.channels);
  const input = new Uint8Array(samples.buffer);
  const converter = new PcmConverter(from, to);
  if (from.sampleRate === to.sampleRate) {
    return (bytes: Uint8Array) => {
      render(samples);
      converter.convert(input, bytes);
    };
  }
  const converted = new Uint8Array(converter.maxOutputBytes(input.length));
  let start = 0;
  let end = 0;
  return (bytes: Uint8Array) => {
    for (let at = 0; at < bytes.length;) {
      if (start === end) {
        render(samples);
        start = 0;
        end = converter.convert(input, converted);
      }
      while (at < bytes.length && start < end) bytes[at++] = converted[start++];
    }
  };
}

function pushing(from: AudioFormat, to: AudioFormat, periodFrames: number, take: SampleCallback) {
  const converter = new PcmConverter(from, to);
  const output = new Uint8Array(converter.maxOutputBytes(periodFrames * bytesPerFrame(from)));
  // A resampler gives one of very few lengths.
  const views = new Map<number, Float32Array>();
  return (bytes: Uint8Array) => {
    const length = converter.convert(bytes, output) / 4;
    if (!views.has(length)) views.set(length, new Float32Array(output.buffer, 0, length));
    if (length > 0) take(views.get(length)!);
  };
}

async function openDriven(
  provider: AudioProvider,
  kind: "output" | "input",
  options: DrivenOptions,
  callback: SampleCallback,
): Promise<DrivenDevice> {
  const format = floatFormat(options.format);
  let stopped = false;
  const fail = (error: unknown) => {
    stopped = true;
    options.onError(error);
  };
  const prepare = (device: AudioFormat, periodFrames: number): PeriodCallback => {
    const move = kind === "output"
      ? pulling(format, device, periodFrames, callback)
      : pushing(device, format, periodFrames, callback);
    return (bytes) => {
      try {
        if (!stopped) return move(bytes);
      } catch (error) {
        fail(error);
      }
      bytes.fill(quietByte(device));
    };
  };
  const { period, reserve } = options;
  const request = { ...await makeRequest(provider, kind, options, format, period), reserve };
  const open = (request: PortRequest) => openCallbackPort(provider, kind, request, prepare);
  const opener = { kind, request, reopen: options.reopen ?? false, open };
  let port = await open(request);
  if (!port) throw noDevice(provider, kind);
  let latest = port;

  const clock = clockOf(provider);
  const sleeper = new Sleeper(clock);
  let reopening: Promise<void> | undefined;
  const stopWatching = repeat(
    clock,
    () => {
      if (!port || port.status === "open") return;
      const old = port;
      port = null;
      reopening = nextPort(old, opener, sleeper, () => stopped).then((next) => {
        port = next;
        latest = next ?? latest;
      }, fail);
    },
    WATCH_INTERVAL,
    true,
  );

  return {
    get port() {
      return latest;
    },
    async close() {
      stopped = true;
      stopWatching();
      sleeper.wake();
      await reopening;
      const last = port;
      port = null;
      await last?.close();
    },
  };
}

/** `render` must fill all of the array, which is about one period long. */
export function openPullOutput(
  provider: AudioProvider,
  options: DrivenOptions,
  render: SampleCallback,
): Promise<DrivenDevice> {
  return openDriven(provider, "output", options, render);
}

/** `take` gets each period the moment that it is captured. */
export function openPushInput(
  provider: AudioProvider,
  options: DrivenOptions,
  take: SampleCallback,
): Promise<DrivenDevice> {
  return openDriven(provider, "input", options, take);
}

import { AudioError } from "../core/errors.ts";
import { checkCallback, checkKeys, checkNumber, invalidOption } from "../core/checks.ts";
import { type AudioFormat, audioFormat, type AudioFormatInit, floatFormat } from "../pcm/format.ts";
import {
  checkDeviceOptions,
  chooseDevice,
  DEVICE_KEYS,
  type DeviceOptions,
  statedFields,
} from "../host/choose.ts";
import { startTask } from "../engine/start_task.ts";
import { MAX_VOLUME } from "../dsp/ramp.ts";
import * as renderTask from "./render_task.ts";

/** Options of {@linkcode openRenderer}. */
export interface RendererOptions extends DeviceOptions {
  /** The rate and channels that the module renders; its samples are floats. 48 kHz stereo by default. */
  readonly format?: Partial<AudioFormatInit>;
  /** A linear gain from 0 to 16. The default is 1. */
  readonly volume?: number;
  /** Gets what the module sends with `context.postMessage`. */
  readonly onMessage?: (message: unknown) => void;
}

/** An output that a module fills on a Worker. Disposing it is `close`. */
export interface AudioRenderer extends AsyncDisposable {
  /** The format that the module renders. */
  readonly format: AudioFormat;
  /** The format that the device had when it opened. */
  readonly deviceFormat: AudioFormat;
  /** The period that the device granted, in its own frames. */
  readonly periodFrames: number;
  /** Frames that have left the speaker. */
  readonly playedFrames: number;
  /** Whether it is paused. */
  readonly paused: boolean;
  /**
   * Settles once it has stopped: rejects with `render-failed` or `device-lost`. Asking for this
   * keeps the process alive until then; otherwise a renderer lets it exit.
   */
  readonly finished: Promise<void>;
  /** A linear gain from 0 to 16. A change takes 10 ms. */
  volume: number;
  /** Sends a clone of `message` to the module's `onMessage`. Throws what stopped the renderer. */
  postMessage(message: unknown): void;
  /** Fades out, and stops calling `render`. */
  pause(): void;
  /** Calls `render` again, and fades in. */
  resume(): void;
  /** Fades out, and frees the device and the Worker. Rejects with a failure not yet reported. */
  close(): Promise<void>;
}

/** In milliseconds: 256 frames on SDL at 44.1 and 48 kHz. */
const PERIOD = 6;

/**
 * Plays what a module's `render` function makes, one period at a time. The module (a `RenderModule`)
 * runs on a Worker, so it has the least delay and a busy main thread cannot interrupt it. If it
 * throws, the device falls silent and the error reaches `finished`, `postMessage` or `close`.
 *
 * The period is about 6 ms by default, and two are kept ready. A module that never returns loses
 * its real-time priority within 200 ms, and `close` gives up on it after two seconds. Deno cannot
 * stop such a Worker, so it keeps a core busy until the process exits. For `deno compile`, name the
 * module with `--include`.
 *
 * Throws `render-failed` for a module that does not load, and all that `openOutput` throws.
 *
 * @example
 * ```ts
 * import { openRenderer } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const noise = "export const render = (out) => out.forEach((_, i) => out[i] = Math.random() / 50);";
 * await using renderer = await openRenderer(`data:text/javascript,${encodeURIComponent(noise)}`);
 * assert.equal(renderer.format.sampleFormat, "f32");
 * ```
 */
export async function openRenderer(
  module: URL | string,
  options: RendererOptions = {},
): Promise<AudioRenderer> {
  checkKeys("openRenderer", options, [...DEVICE_KEYS, "format", "volume", "onMessage"]);
  checkDeviceOptions(options);
  const { periodFrames, reopen, realtime, signal, onMessage } = options;
  if (!URL.canParse(module)) {
    throw invalidOption("module", 'a URL, such as import.meta.resolve("./synth.ts")', module);
  }
  checkCallback("onMessage", onMessage);
  const format = floatFormat({
    sampleRate: 48000,
    channels: 2,
    sampleFormat: "f32",
    ...statedFields(options.format),
  });
  let volume = checkNumber("volume", options.volume ?? 1, 0, MAX_VOLUME);
  let paused = false;
  // Two periods in the driver: with one, it runs dry whenever the machine is a moment late.
  const reserve = 2 * (periodFrames ? periodFrames * 1000 / format.sampleRate : PERIOD);
  const { provider, device } = await chooseDevice("output", options);
  const played = new Float64Array(new SharedArrayBuffer(8));
  const request = { device, format, period: PERIOD, periodFrames, reserve };
  const init = { module: String(module), request, reopen, volume, played };
  const task = await startTask(renderTask, init, { provider, realtime, onMessage, signal });

  task.wake();

  let closed = false;
  let reported = false;
  let failure: { reason: unknown } | undefined;
  const abort = () => {
    failure ??= { reason: signal!.reason };
    reported = true;
    task.stop();
  };
  signal?.addEventListener("abort", abort);
  const finished = task.finished.catch((reason) => failure ??= { reason }).then(() => {
    signal?.removeEventListener("abort", abort);
    if (failure) throw failure.reason;
  });
  const settled = finished.catch(() => {});
  if (signal?.aborted) {
    abort();
    await finished;
  }

  const send = (command: renderTask.RenderCommand) => {
    reported ||= failure !== undefined;
    if (failure) throw failure.reason;
    if (closed) throw new AudioError("closed", "the renderer is closed. Open another.");
    task.send(command);
  };
  const setPaused = (next: boolean) => {
    send({ paused: next });
    paused = next;
  };
  const close = async () => {
    closed = true;
    await Promise.all([task.stop(), settled]);
    if (!failure || reported) return;
    reported = true;
    throw failure.reason;
  };
  return {
    format,
    deviceFormat: audioFormat(task.ready.deviceFormat),
    periodFrames: task.ready.periodFrames,
    get playedFrames() {
      return played[0];
    },
    get paused() {
      return paused;
    },
    get finished() {
      reported = true;
      task.keepAlive();
      return finished;
    },
    get volume() {
      return volume;
    },
    set volume(value) {
      send({ volume: checkNumber("volume", value, 0, MAX_VOLUME) });
      volume = value;
    },
    postMessage: (message) => send({ message }),
    pause: () => setPaused(true),
    resume: () => setPaused(false),
    close,
    [Symbol.asyncDispose]: close,
  };
}

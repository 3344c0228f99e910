/** The engine's half of a renderer: the user's module fills each period. */
import { type Block, copyBytes } from "../core/block.ts";
import { AudioError, messageOf } from "../core/errors.ts";
import type { Source } from "../dsp/source.ts";
import { renderPace } from "../engine/paces.ts";
import { type DeviceSpec, Speaker } from "../engine/speaker.ts";
import type { TaskStart } from "../engine/task.ts";
import { noDevice } from "../host/choose.ts";
import type { AudioFormat } from "../pcm/format.ts";

export const url: string = import.meta.url;

/** What a render module's functions get beside their data. */
export interface RenderContext {
  /** The format of the samples to fill: native floats, interleaved. */
  readonly format: AudioFormat;
  /** Sends a clone of `message` to the renderer's `onMessage`. */
  postMessage(message: unknown): void;
}

/** What a render module exports. */
export interface RenderModule {
  /** Fills one period, which starts as silence. It must be synchronous and not keep `samples`. */
  render(samples: Float32Array, context: RenderContext): void;
  /** Gets what was sent with the renderer's `postMessage`, between two periods. */
  onMessage?(message: unknown, context: RenderContext): void;
}

export interface RenderInit extends DeviceSpec {
  readonly module: string;
  readonly volume: number;
  /** One cell: the frames that have left the speaker. */
  readonly played: Float64Array;
}

export interface RenderReady {
  readonly deviceFormat: AudioFormat;
  readonly periodFrames: number;
}

export type RenderCommand = { message: unknown } | { volume: number } | { paused: boolean };

/** In milliseconds. A module may use timers and promises, which wait while the engine blocks. */
const YIELD_INTERVAL = 10;

export function stuck(): AudioError {
  return new AudioError(
    "render-failed",
    "the render module never returned. Look for an endless loop.",
  );
}

function failure(module: string, what: string, cause: unknown): AudioError {
  return new AudioError("render-failed", `${module} ${what}: ${messageOf(cause)}`, { cause });
}

async function load(module: string): Promise<RenderModule> {
  const loaded: Partial<RenderModule> = await import(module).catch((cause) => {
    // The module loader reports a missing permission as a TypeError.
    if (/run again with the --allow-/.test(messageOf(cause))) {
      const message = `cannot load ${module}: ${messageOf(cause)}`;
      throw new AudioError("permission-denied", message, { cause });
    }
    throw failure(module, "did not load", cause);
  });
  if (typeof loaded.render === "function") return loaded as RenderModule;
  throw new AudioError(
    "render-failed",
    `${module} must export a function render(samples, context).`,
  );
}

/** A module always renders one whole period, and the device may want a little more or less. */
class RenderSource implements Source {
  readonly format: AudioFormat;
  readonly #render: (samples: Float32Array) => void;
  #samples = new Float32Array(0);
  #bytes = new Uint8Array(0);
  #usedBytes = 0;

  constructor(format: AudioFormat, render: (samples: Float32Array) => void) {
    this.format = format;
    this.#render = render;
  }

  set period(period: number) {
    const frames = Math.max(1, Math.round(period * this.format.sampleRate / 1000));
    this.#samples = new Float32Array(frames * this.format.channels);
    this.#bytes = new Uint8Array(this.#samples.buffer);
    this.#usedBytes = this.#bytes.length;
  }

  read(out: Block, frames: number): number {
    const bytes = this.#bytes;
    for (let at = 0, end = 4 * frames * this.format.channels; at < end;) {
      if (this.#usedBytes === bytes.length) {
        this.#render(this.#samples.fill(0));
        this.#usedBytes = 0;
      }
      const size = Math.min(end - at, bytes.length - this.#usedBytes);
      copyBytes(bytes, this.#usedBytes, out.bytes, at, size);
      this.#usedBytes += size;
      at += size;
    }
    return frames;
  }
}

export const start: TaskStart<RenderInit, RenderReady, RenderCommand, unknown> = async (
  init,
  task,
) => {
  const user = await Promise.race([load(init.module), task.stopping]);
  if (!user) throw new AudioError("closed", "the renderer was stopped while its module loaded.");
  const { engine } = task;
  const { format } = init.request;
  const context: RenderContext = { format, postMessage: task.send };
  let failed = false;
  const source = new RenderSource(format, (samples) => {
    try {
      const result: unknown = failed || user.render(samples, context);
      if (result instanceof Promise) {
        result.catch(() => {});
        throw new Error("render must not be async");
      }
    } catch (cause) {
      failed = true;
      throw failure(init.module, "failed in render", cause);
    }
  });

  engine.yieldEvery = YIELD_INTERVAL;
  await task.prioritize();
  const speaker = await Speaker.open(engine, source, {
    ...init,
    callback: true,
    pace: (period) => renderPace(engine, source.period = period),
  });
  if (!speaker) throw noDevice(engine.provider, "output");
  engine.add("reports", {
    turn() {
      init.played[0] = speaker.sourceFrames(speaker.feeder.tape.played);
      return Infinity;
    },
  });

  const { port } = speaker.feeder;
  return {
    ready: { deviceFormat: port.format, periodFrames: port.periodFrames },
    receive(command) {
      const { feeder } = speaker;
      if ("volume" in command) return feeder.setVolume(command.volume);
      if ("paused" in command) return command.paused ? feeder.pause() : feeder.resume();
      try {
        user.onMessage?.(command.message, context);
      } catch (cause) {
        throw failure(init.module, "failed in onMessage", cause);
      }
    },
    stop: () => speaker.close(),
  };
};

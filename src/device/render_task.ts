/** The Worker's half of a renderer: the user's module fills each period. */
import { AudioError, messageOf } from "../core/errors.ts";
import type { AudioFormat } from "../pcm/format.ts";
import type { TaskStart } from "../engine/task.ts";
import { type DrivenOptions, openPullOutput } from "./pull_output.ts";
import { Ramp, VOLUME_RAMP } from "../dsp/ramp.ts";
import { letFade } from "../host/tail.ts";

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

export interface RenderInit {
  readonly module: string;
  readonly volume: number;
  readonly device: Omit<DrivenOptions, "onError">;
  /** One cell: the frames that have left the speaker. */
  readonly played: Float64Array;
}

export interface RenderReady {
  readonly deviceFormat: AudioFormat;
  readonly periodFrames: number;
}

export type RenderCommand = { message: unknown } | { volume: number; paused: boolean };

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

export const start: TaskStart<RenderInit, RenderReady, RenderCommand, unknown> = async (
  init,
  task,
) => {
  const user = await Promise.race([load(init.module), task.stopping]);
  if (!user) throw new AudioError("closed", "the renderer was stopped while its module loaded.");
  const { format } = init.device;
  const context: RenderContext = { format, postMessage: task.send };
  const gain = new Ramp(init.volume);
  let position = 0;
  let paused = false;
  let failed = false;
  let delayFrames = 0;
  const fadeTo = (level: number) =>
    gain.moveTo(level, position, VOLUME_RAMP * format.sampleRate / 1000);
  const onError = (error: unknown) => {
    failed = true;
    task.finish(error);
  };

  const device = await openPullOutput(
    task.provider,
    { ...init.device, onError },
    (samples) => {
      samples.fill(0);
      if (paused && gain.at(position) === 0) return void (init.played[0] = position);
      try {
        const result: unknown = user.render(samples, context);
        if (result instanceof Promise) {
          result.catch(() => {});
          throw new Error("render must not be async");
        }
      } catch (cause) {
        throw failure(init.module, "failed in render", cause);
      }
      gain.apply(samples, format.channels, position);
      init.played[0] = Math.max(init.played[0], position - delayFrames);
      position += samples.length / format.channels;
    },
  );
  const { port } = device;
  delayFrames = Math.round(port.delayFrames * format.sampleRate / port.format.sampleRate);

  return {
    ready: { deviceFormat: port.format, periodFrames: port.periodFrames },
    receive(command) {
      if ("volume" in command) {
        paused = command.paused;
        return fadeTo(paused ? 0 : command.volume);
      }
      try {
        user.onMessage?.(command.message, context);
      } catch (cause) {
        throw failure(init.module, "failed in onMessage", cause);
      }
    },
    async stop() {
      paused = true;
      fadeTo(0);
      await letFade(task.provider, () => !failed && gain.at(position) > 0);
      await device.close();
    },
  };
};

/**
 * On its way out Deno frees each Worker's callbacks while SDL's threads still call them, which
 * would turn a clean exit into a crash. So the thread that owns the Workers pauses those devices.
 */
import { loadSdl, STATUS_PLAYING } from "../../../ffi/sdl.ts";
import { CALLBACK_DEVICES, sharedState } from "../../../ffi/shared_state.ts";

/** In milliseconds. A callback that never returns must not hold up the exit. */
const PATIENCE = 500;

export function markCallbackDevice(id: number, open: boolean): void {
  if (open) Atomics.or(sharedState(), CALLBACK_DEVICES, 1 << id);
  else Atomics.and(sharedState(), CALLBACK_DEVICES, ~(1 << id));
}

function callbackDevices(): number[] {
  const bits = Atomics.load(sharedState(), CALLBACK_DEVICES);
  return Array.from({ length: 32 }, (_, id) => id).filter((id) => bits & 1 << id);
}

function pauseAll(): void {
  const end = performance.now() + PATIENCE;
  for (const id of callbackDevices()) {
    const sdl = loadSdl().symbols;
    sdl.SDL_PauseAudioDevice(id, 1);
    while (sdl.SDL_GetAudioDeviceStatus(id) === STATUS_PLAYING && performance.now() < end);
  }
  // This only runs if some listener has called off the exit.
  Deno.unrefTimer(setTimeout(() => {
    for (const id of callbackDevices()) loadSdl().symbols.SDL_PauseAudioDevice(id, 0);
  }));
}

let guarded: Promise<void> | undefined;

/** Call it before starting a Worker. */
export function guardExit(): Promise<void> {
  return guarded ??= import("node:process").then(({ default: process }) => {
    addEventListener("unload", pauseAll);
    // An uncaught error ends the process with no unload event.
    process.on("uncaughtExceptionMonitor", () => {
      if (process.listenerCount("uncaughtException") === 0) pauseAll();
    });
  });
}

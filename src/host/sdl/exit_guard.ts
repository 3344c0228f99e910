/**
 * On its way out Deno frees each Worker's callbacks while SDL's threads still call them, which
 * would turn a clean exit into a crash. So the thread that owns the Workers pauses those devices.
 */
import { isCompat, loadSdl, STATUS_PLAYING } from "../../../ffi/sdl.ts";
import { CALLBACK_DEVICES, SERVED_DEVICES, sharedState } from "../../../ffi/shared_state.ts";
import { blockUntil, onExit } from "../exit.ts";

export function markCallbackDevice(id: number, open: boolean): void {
  if (open) Atomics.or(sharedState(), CALLBACK_DEVICES, 1 << id);
  else Atomics.and(sharedState(), CALLBACK_DEVICES, ~(1 << id));
}

export function markServed(id: number): void {
  Atomics.or(sharedState(), SERVED_DEVICES, 1 << id);
}

function callbackDevices(): number[] {
  const bits = Atomics.load(sharedState(), CALLBACK_DEVICES);
  return Array.from({ length: 32 }, (_, id) => id).filter((id) => bits & 1 << id);
}

function pauseAll(): void {
  if (callbackDevices().length === 0) return;
  const sdl = loadSdl().symbols;
  // sdl2-compat tells a status only between callbacks, so asking is safe only while all return.
  const cells = sharedState();
  Atomics.store(cells, SERVED_DEVICES, 0);
  const served = (id: number) => Atomics.load(cells, SERVED_DEVICES) & 1 << id;
  const mayAsk = !isCompat() || blockUntil(() => callbackDevices().every(served));
  for (const id of callbackDevices()) sdl.SDL_PauseAudioDevice(id, 1);
  const paused = (id: number) => sdl.SDL_GetAudioDeviceStatus(id) !== STATUS_PLAYING;
  blockUntil(() => mayAsk && callbackDevices().every(paused));
}

function resumeAll(): void {
  for (const id of callbackDevices()) loadSdl().symbols.SDL_PauseAudioDevice(id, 0);
}

let guarded: Promise<void> | undefined;

/** Call it before starting a Worker. */
export function guardExit(): Promise<void> {
  return guarded ??= onExit(pauseAll, resumeAll);
}

/**
 * SDL makes PulseAudio's buffer one period long, so with a short period any hiccup of the machine
 * is a dropout. libpulse lets a variable override that, and reads it as a stream connects.
 */
import type { Sdl } from "../../../ffi/sdl.ts";
import { toCString } from "../../../ffi/strings.ts";

/** Call it under the thread lock. A value that the user has set stays. */
export async function withPulseBuffer<T>(
  sdl: Sdl,
  duration: number,
  open: () => T | Promise<T>,
): Promise<T> {
  const name = toCString("PULSE_LATENCY_MSEC");
  if (duration === 0 || !sdl.unsetenv || sdl.getenv?.(name) !== null) return open();
  sdl.setenv?.(name, toCString(`${Math.ceil(duration)}`), 1);
  try {
    return await open();
  } finally {
    sdl.unsetenv(name);
  }
}

/** A connection to PulseAudio that does nothing but show when the server has gone. */
import { type Library, openLibrary } from "./library.ts";
import { searchAt } from "./sdl.ts";
import { toCString } from "./strings.ts";

const SYMBOLS = {
  pa_mainloop_new: { parameters: [], result: "pointer" },
  pa_mainloop_get_api: { parameters: ["pointer"], result: "pointer" },
  pa_mainloop_iterate: { parameters: ["pointer", "i32", "pointer"], result: "i32" },
  pa_mainloop_free: { parameters: ["pointer"], result: "void" },
  pa_context_new: { parameters: ["pointer", "buffer"], result: "pointer" },
  pa_context_connect: { parameters: ["pointer", "pointer", "i32", "pointer"], result: "i32" },
  pa_context_get_state: { parameters: ["pointer"], result: "i32" },
  pa_context_disconnect: { parameters: ["pointer"], result: "void" },
  pa_context_unref: { parameters: ["pointer"], result: "void" },
} as const;
const NO_AUTOSPAWN = 1;
/** Lower states are steps of connecting, and higher ones are final. */
const READY = 4;

export interface PulseLink {
  /** Never waits. */
  isBroken(): boolean;
  close(): void;
}

let library: Library<typeof SYMBOLS> | undefined;

/** Gives `null` if libpulse is out of reach. */
export function linkToPulse(): PulseLink | null {
  try {
    library ??= openLibrary(searchAt("libpulse", ["libpulse.so.0"]), SYMBOLS);
  } catch {
    return null;
  }
  const pulse = library.symbols;
  const loop = pulse.pa_mainloop_new();
  const context = pulse.pa_context_new(pulse.pa_mainloop_get_api(loop), toCString("audiopipe"));
  let going = pulse.pa_context_connect(context, null, NO_AUTOSPAWN, null) >= 0;
  while (going && pulse.pa_context_get_state(context) < READY) {
    going = pulse.pa_mainloop_iterate(loop, 1, null) >= 0;
  }
  return {
    isBroken() {
      while (pulse.pa_mainloop_iterate(loop, 0, null) > 0);
      return pulse.pa_context_get_state(context) !== READY;
    },
    close() {
      pulse.pa_context_disconnect(context);
      pulse.pa_context_unref(context);
      pulse.pa_mainloop_free(loop);
    },
  };
}

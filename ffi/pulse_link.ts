/** A connection to PulseAudio that does nothing but show when the server or a device has gone. */
import { type Library, openLibrary } from "./library.ts";
import { searchAt } from "./sdl.ts";
import { fromCString, toCString } from "./strings.ts";

const LIST = { parameters: ["pointer", "function", "pointer"], result: "pointer" } as const;
const SYMBOLS = {
  pa_context_get_sink_info_list: LIST,
  pa_context_get_source_info_list: LIST,
  pa_context_set_subscribe_callback: {
    parameters: ["pointer", "function", "pointer"],
    result: "void",
  },
  pa_context_subscribe: { parameters: ["pointer", "u32", "pointer", "pointer"], result: "pointer" },
  pa_operation_unref: { parameters: ["pointer"], result: "void" },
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
const ON_INFO = { parameters: ["pointer", "pointer", "i32", "pointer"], result: "void" } as const;
const ON_EVENT = { parameters: ["pointer", "u32", "u32", "pointer"], result: "void" } as const;
/** Offsets in both `pa_sink_info` and `pa_source_info`. */
const [INDEX_AT, DESCRIPTION_AT] = [8, 16];
const [SINK_EVENTS, SOURCE_EVENTS] = [1, 2];
const [EVENT_TYPE_BITS, REMOVED] = [0x30, 0x20];

export interface PulseLink {
  /** Never waits. */
  isBroken(): boolean;
  /** Whether the server had removed every device of that description by the last `isBroken`. */
  isUnplugged(): boolean;
  close(): void;
}

let library: Library<typeof SYMBOLS> | undefined;

/** Gives `null` if libpulse is out of reach. */
export function linkToPulse(capture: number, description: string): PulseLink | null {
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

  const present = new Set<number>();
  let found = false;
  // libpulse calls these only inside `pa_mainloop_iterate`, so on this thread.
  const onInfo = new Deno.UnsafeCallback(ON_INFO, (_context, info) => {
    const view = info && new Deno.UnsafePointerView(info);
    if (!view || fromCString(view.getPointer(DESCRIPTION_AT)) !== description) return;
    present.add(view.getUint32(INDEX_AT));
    found = true;
  });
  const onEvent = new Deno.UnsafeCallback(ON_EVENT, (_context, event, index) => {
    if ((event & EVENT_TYPE_BITS) === REMOVED) present.delete(index);
  });
  pulse.pa_context_set_subscribe_callback(context, onEvent.pointer, null);
  const list = pulse[`pa_context_get_${capture ? "source" : "sink"}_info_list`];
  const requests = [
    pulse.pa_context_subscribe(context, capture ? SOURCE_EVENTS : SINK_EVENTS, null, null),
    list(context, onInfo.pointer, null),
  ];
  for (const request of requests) if (request) pulse.pa_operation_unref(request);
  // This sends both requests.
  while (pulse.pa_mainloop_iterate(loop, 0, null) > 0);

  return {
    isUnplugged: () => found && present.size === 0,
    isBroken() {
      while (pulse.pa_mainloop_iterate(loop, 0, null) > 0);
      return pulse.pa_context_get_state(context) !== READY;
    },
    close() {
      pulse.pa_context_disconnect(context);
      pulse.pa_context_unref(context);
      pulse.pa_mainloop_free(loop);
      onInfo.close();
      onEvent.close();
    },
  };
}

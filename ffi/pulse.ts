/** libpulse's asynchronous API, with the layouts that its headers give on 64-bit systems. */
import {
  type Library,
  type LibrarySearch,
  openLibrary,
  pathFromEnv,
  preloadLibrary,
  SYSTEM,
} from "./library.ts";

const P = "pointer", B = "buffer";

const SYMBOLS = {
  pa_get_library_version: { parameters: [], result: P },
  pa_strerror: { parameters: ["i32"], result: P },
  pa_mainloop_new: { parameters: [], result: P },
  pa_mainloop_free: { parameters: [P], result: "void" },
  pa_mainloop_get_api: { parameters: [P], result: P },
  pa_mainloop_prepare: { parameters: [P, "i32"], result: "i32" },
  pa_mainloop_poll: { parameters: [P], result: "i32" },
  pa_mainloop_dispatch: { parameters: [P], result: "i32" },
  pa_context_new: { parameters: [P, B], result: P },
  pa_context_connect: { parameters: [P, P, "i32", P], result: "i32" },
  pa_context_disconnect: { parameters: [P], result: "void" },
  pa_context_unref: { parameters: [P], result: "void" },
  pa_context_errno: { parameters: [P], result: "i32" },
  pa_context_get_state: { parameters: [P], result: "i32" },
  pa_context_set_state_callback: { parameters: [P, "function", P], result: "void" },
  pa_context_is_pending: { parameters: [P], result: "i32" },
  pa_context_get_server_info: { parameters: [P, "function", P], result: P },
  pa_context_get_sink_info_list: { parameters: [P, "function", P], result: P },
  pa_context_get_source_info_list: { parameters: [P, "function", P], result: P },
  pa_operation_get_state: { parameters: [P], result: "i32" },
  pa_operation_cancel: { parameters: [P], result: "void" },
  pa_operation_unref: { parameters: [P], result: "void" },
  pa_stream_new: { parameters: [P, B, B, B], result: P },
  pa_stream_connect_playback: { parameters: [P, B, B, "i32", P, P], result: "i32" },
  pa_stream_connect_record: { parameters: [P, B, B, "i32"], result: "i32" },
  pa_stream_disconnect: { parameters: [P], result: "i32" },
  pa_stream_unref: { parameters: [P], result: "void" },
  pa_stream_get_state: { parameters: [P], result: "i32" },
  pa_stream_get_buffer_attr: { parameters: [P], result: P },
  pa_stream_get_timing_info: { parameters: [P], result: P },
  pa_stream_get_underflow_index: { parameters: [P], result: "i64" },
  pa_stream_set_state_callback: { parameters: [P, "function", P], result: "void" },
  pa_stream_set_read_callback: { parameters: [P, "function", P], result: "void" },
  pa_stream_set_write_callback: { parameters: [P, "function", P], result: "void" },
  pa_stream_set_underflow_callback: { parameters: [P, "function", P], result: "void" },
  pa_stream_set_latency_update_callback: { parameters: [P, "function", P], result: "void" },
  // A `size_t`, of which the upper half is never needed and would make it a BigInt.
  pa_stream_writable_size: { parameters: [P], result: "i32" },
  pa_stream_write: { parameters: [P, B, "usize", P, "i64", "i32"], result: "i32" },
  pa_stream_flush: { parameters: [P, P, P], result: P },
  pa_stream_drain: { parameters: [P, P, P], result: P },
  pa_stream_peek: { parameters: [P, B, B], result: "i32" },
  pa_stream_drop: { parameters: [P], result: "i32" },
} as const;

const HOT = [
  "pa_mainloop_prepare",
  "pa_mainloop_poll",
  "pa_mainloop_dispatch",
  "pa_context_is_pending",
  "pa_stream_writable_size",
  "pa_stream_write",
  "pa_stream_peek",
  "pa_stream_drop",
] as const;

export type Pulse = Library<typeof SYMBOLS>["symbols"];

export const CONTEXT = { ready: 4, noAutospawn: 1 } as const;
export const STREAM_CREATING = 1, STREAM_READY = 2;
export const SEEK_RELATIVE = 0;
export const STREAM_FLAG = {
  autoTimingUpdate: 0x8,
  dontMove: 0x200,
  earlyRequests: 0x4000,
} as const;
export const OPERATION_RUNNING = 0;
export const IO_EVENT_INPUT = 1;
/** In a `pa_buffer_attr`, the server's choice; as an index, none. */
export const UNSET = 0xffffffff;

/** Offsets in `pa_sink_info` and `pa_source_info`, which begin alike. */
export const DEVICE_INFO = { name: 0, description: 16, spec: 24, map: 36, monitorOf: 308 } as const;
export const SERVER_INFO = { name: 24, defaultSink: 48, defaultSource: 56 } as const;
export const TIMING_INFO = { sinkMicroseconds: 24, sourceMicroseconds: 32 } as const;
export const BUFFER_ATTR = { minreq: 12, fragsize: 16 } as const;
export const MAINLOOP_API = { ioNew: 8, ioFree: 24 } as const;
export const CHANNEL_MAP_BYTES = 132;

let library: Library<typeof SYMBOLS> | undefined;

function search(): LibrarySearch {
  const elsewhere = 'it is only used on Linux, so leave out provider: "pulse"';
  return {
    name: "libpulse",
    overrides: { AUDIOPIPE_PULSE_PATH: pathFromEnv("AUDIOPIPE_PULSE_PATH") },
    paths: { linux: ["libpulse.so.0"], darwin: [], windows: [] },
    install: { linux: "sudo apt install libpulse0", darwin: elsewhere, windows: elsewhere },
  };
}

export function loadPulse(): Library<typeof SYMBOLS> {
  return library ??= openLibrary(search(), SYMBOLS, HOT);
}

export function preloadPulse(): void {
  if (!library && SYSTEM === "linux") preloadLibrary(search());
}

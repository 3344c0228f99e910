/** Talks to rtkit, the service that hands out real-time priority on Linux desktops. */
import { openLibrary } from "./library.ts";
import { nativeEnv } from "./linux.ts";
import { toCString } from "./strings.ts";

const SYMBOLS = {
  dbus_connection_open_private: { parameters: ["buffer", "pointer"], result: "pointer" },
  dbus_connection_get_is_authenticated: { parameters: ["pointer"], result: "u32" },
  dbus_connection_read_write: { parameters: ["pointer", "i32"], result: "u32" },
  dbus_connection_send_with_reply_and_block: {
    parameters: ["pointer", "pointer", "i32", "pointer"],
    result: "pointer",
  },
  dbus_connection_close: { parameters: ["pointer"], result: "void" },
  dbus_connection_unref: { parameters: ["pointer"], result: "void" },
  dbus_message_new_method_call: {
    parameters: ["buffer", "buffer", "buffer", "buffer"],
    result: "pointer",
  },
  dbus_message_unref: { parameters: ["pointer"], result: "void" },
  dbus_message_iter_init_append: { parameters: ["pointer", "buffer"], result: "void" },
  dbus_message_iter_append_basic: { parameters: ["buffer", "i32", "buffer"], result: "u32" },
  dbus_message_iter_init: { parameters: ["pointer", "buffer"], result: "u32" },
  dbus_message_iter_get_arg_type: { parameters: ["buffer"], result: "i32" },
  dbus_message_iter_recurse: { parameters: ["buffer", "buffer"], result: "void" },
  dbus_message_iter_get_basic: { parameters: ["buffer", "buffer"], result: "void" },
} as const;

const SYSTEM_BUS = "unix:path=/var/run/dbus/system_bus_socket";
const [BUS, RTKIT] = ["org.freedesktop.DBus", "org.freedesktop.RealtimeKit1"];
const [STRING, INT32, UINT32, INT64, UINT64, VARIANT] = [..."siuxtv"].map((c) => c.charCodeAt(0));
/** Room for a `DBusMessageIter`, which takes 72 bytes. */
const ITERATOR_BYTES = 128;

type Argument = string | [type: number, value: number];

export interface Rtkit extends Disposable {
  /** Undefined if rtkit gave no such number in time. */
  property(name: "MaxRealtimePriority" | "RTTimeUSecMax"): number | undefined;
  /** A request that is left unanswered may still be granted later. */
  makeRealtime(thread: number, level: number): "granted" | "refused" | "unanswered";
}

let symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

/** All calls together wait for at most `timeoutMs`. Throws if libdbus is missing. */
export function connectRtkit(timeoutMs: number): Rtkit | undefined {
  const dbus = symbols ??= openLibrary({
    name: "libdbus",
    overrides: {},
    paths: { linux: ["libdbus-1.so.3"], darwin: [], windows: [] },
    install: { linux: "apt install libdbus-1-3", darwin: "", windows: "" },
  }, SYMBOLS).symbols;
  const deadline = performance.now() + timeoutMs;
  const msLeft = () => Math.max(0, Math.ceil(deadline - performance.now()));

  // `dbus_bus_get_private` would wait for ever on a bus that hangs, and its connection would end
  // the process when the bus goes. So its steps are taken here: connect, authenticate, say hello.
  const address = nativeEnv("DBUS_SYSTEM_BUS_ADDRESS") || SYSTEM_BUS;
  const bus = dbus.dbus_connection_open_private(toCString(address), null);
  if (!bus) return undefined;
  const authenticated = () => dbus.dbus_connection_get_is_authenticated(bus);
  while (!authenticated() && msLeft() > 0 && dbus.dbus_connection_read_write(bus, msLeft()));

  /** Undefined for an error or no reply. Otherwise the integer in the reply's variant, or NaN. */
  function call(service: string, face: string, method: string, ...args: Argument[]) {
    if (!authenticated() || msLeft() === 0) return undefined;
    const path = `/${service.replaceAll(".", "/")}`;
    const [a, b, c, d] = [service, path, face, method].map(toCString);
    const message = dbus.dbus_message_new_method_call(a, b, c, d);
    const [outer, inner] = [new Uint8Array(ITERATOR_BYTES), new Uint8Array(ITERATOR_BYTES)];
    dbus.dbus_message_iter_init_append(message, outer);
    // A string is passed as its address, so its bytes sit behind that address in the same buffer.
    for (const arg of args) {
      const isText = typeof arg === "string";
      const cell = new Uint8Array([...new Uint8Array(8), ...toCString(isText ? arg : "")]);
      const value = isText ? Deno.UnsafePointer.value(Deno.UnsafePointer.of(cell)) + 8n : arg[1];
      new DataView(cell.buffer).setBigUint64(0, BigInt(value), true);
      dbus.dbus_message_iter_append_basic(outer, isText ? STRING : arg[0], cell);
    }
    const reply = dbus.dbus_connection_send_with_reply_and_block(bus, message, msLeft(), null);
    dbus.dbus_message_unref(message);
    if (!reply) return undefined;

    // libdbus aborts the process when it is asked for a type that is not there.
    let result = NaN;
    dbus.dbus_message_iter_init(reply, outer);
    if (dbus.dbus_message_iter_get_arg_type(outer) === VARIANT) {
      dbus.dbus_message_iter_recurse(outer, inner);
      const type = dbus.dbus_message_iter_get_arg_type(inner);
      const value = type === INT32 ? new Int32Array(1) : type === INT64 && new BigInt64Array(1);
      if (value) dbus.dbus_message_iter_get_basic(inner, value);
      if (value) result = Number(value[0]);
    }
    dbus.dbus_message_unref(reply);
    return result;
  }

  call(BUS, BUS, "Hello");
  return {
    property(name) {
      const value = call(RTKIT, `${BUS}.Properties`, "Get", RTKIT, name);
      return Number.isNaN(value) ? undefined : value;
    },
    makeRealtime(thread, level) {
      const reply = call(RTKIT, RTKIT, "MakeThreadRealtime", [UINT64, thread], [UINT32, level]);
      // libdbus counts in whole milliseconds, and may give up one early.
      return reply !== undefined ? "granted" : msLeft() > 1 ? "refused" : "unanswered";
    },
    [Symbol.dispose]() {
      dbus.dbus_connection_close(bus);
      dbus.dbus_connection_unref(bus);
    },
  };
}

/** Windows' own libraries, and the calls of its kernel that a blocking loop needs. */
import { type Library, openLibrary } from "./library.ts";
import { toWideString } from "./strings.ts";

/** Returns what loads a library of Windows on first use. `name` is what people know it by. */
export function windowsLibrary<const S extends Deno.ForeignLibraryInterface>(
  name: string,
  file: string,
  symbols: S,
): () => Library<S> {
  let library: Library<S> | undefined;
  const elsewhere = "it is only for Windows, so choose another provider";
  const paths = { linux: [], darwin: [], windows: [file] };
  const install = { linux: elsewhere, darwin: elsewhere, windows: "use Windows 10 or later" };
  return () => library ??= openLibrary({ name, overrides: {}, paths, install }, symbols);
}

// A kernel handle has 32 significant bits, so one that is returned can be a plain number.
const loadKernel = windowsLibrary("kernel32", "kernel32.dll", {
  CloseHandle: { parameters: ["isize"], result: "i32" },
  CreateEventW: { parameters: ["pointer", "i32", "i32", "pointer"], result: "i32" },
  SetEvent: { parameters: ["isize"], result: "i32" },
  CreateWaitableTimerExW: { parameters: ["pointer", "pointer", "u32", "u32"], result: "i32" },
  SetWaitableTimer: {
    parameters: ["isize", "buffer", "i32", "pointer", "pointer", "i32"],
    result: "i32",
  },
  WaitForSingleObject: { parameters: ["isize", "u32"], result: "u32" },
  WaitForMultipleObjects: { parameters: ["u32", "buffer", "i32", "u32"], result: "u32" },
  GetEnvironmentVariableW: { parameters: ["buffer", "buffer", "u32"], result: "u32" },
  FormatMessageW: {
    parameters: ["u32", "pointer", "u32", "u32", "buffer", "u32", "pointer"],
    result: "u32",
  },
  copyTo: { name: "RtlMoveMemory", parameters: ["usize", "buffer", "usize"], result: "void" },
  copyFrom: { name: "RtlMoveMemory", parameters: ["buffer", "usize", "usize"], result: "void" },
});

export function kernel32(): ReturnType<typeof loadKernel>["symbols"] {
  return loadKernel().symbols;
}

const CREATE_WAITABLE_TIMER_HIGH_RESOLUTION = 0x2;

export const WIN32 = {
  TIMER_MODIFY_STATE: 0x2,
  SYNCHRONIZE: 0x100000,
  FORMAT_MESSAGE_IGNORE_INSERTS: 0x200,
  FORMAT_MESSAGE_FROM_SYSTEM: 0x1000,
} as const;

/** An event that a wait resets as it ends, or 0 if the system has none to give. */
export function createEvent(): number {
  return kernel32().CreateEventW(null, 0, 0, null);
}

/** The timeout of a plain wait goes by ticks of 15.6 ms, which is longer than a device's period. */
export function createTimer(): number {
  const create = (flags: number) =>
    kernel32().CreateWaitableTimerExW(
      null,
      null,
      flags,
      WIN32.TIMER_MODIFY_STATE | WIN32.SYNCHRONIZE,
    );
  // Windows 10 before version 1803 refuses the flag.
  return create(CREATE_WAITABLE_TIMER_HIGH_RESOLUTION) || create(0);
}

export function closeHandle(handle: number): void {
  kernel32().CloseHandle(BigInt(handle));
}

/** Windows' words for an error code or an HRESULT, with no full stop. Empty if it has none. */
export function systemMessage(code: number): string {
  const text = new Uint16Array(512);
  const flags = WIN32.FORMAT_MESSAGE_FROM_SYSTEM | WIN32.FORMAT_MESSAGE_IGNORE_INSERTS;
  const length = kernel32().FormatMessageW(flags, null, code >>> 0, 0, text, text.length, null);
  return String.fromCharCode(...text.subarray(0, length)).replace(/[.\s]+$/, "");
}

/** A short variable that a native library reads by itself, and so whatever Deno permits. */
export function windowsEnv(name: string): string {
  const text = new Uint16Array(256);
  const length = kernel32().GetEnvironmentVariableW(toWideString(name), text, text.length);
  return length < text.length ? String.fromCharCode(...text.subarray(0, length)) : "";
}

const loadNtdll = windowsLibrary("ntdll", "ntdll.dll", {
  RtlGetVersion: { parameters: ["buffer"], result: "i32" },
});

/** Such as "10.0.19045". */
export function windowsVersion(): string {
  // An OSVERSIONINFOW: its own size, the three numbers, the platform, and 128 characters.
  const info = new Uint32Array(5 + 64);
  info[0] = info.byteLength;
  loadNtdll().symbols.RtlGetVersion(info);
  return info.subarray(1, 4).join(".");
}

/** The calls of Linux's C library that a blocking loop needs. The numbers hold on x86-64 and ARM64. */
import { type Library, openLibrary } from "./library.ts";
import { fromCString, toCString } from "./strings.ts";

const SYMBOLS = {
  __errno_location: { parameters: [], result: "pointer" },
  strerror: { parameters: ["i32"], result: "pointer" },
  getenv: { parameters: ["buffer"], result: "pointer" },
  setenv: { parameters: ["buffer", "buffer", "i32"], result: "i32" },
  unsetenv: { parameters: ["buffer"], result: "i32" },
  memcpy: { parameters: ["buffer", "usize", "usize"], result: "void" },
  close: { parameters: ["i32"], result: "i32" },
  eventfd: { parameters: ["u32", "i32"], result: "i32" },
  eventfd_read: { parameters: ["i32", "buffer"], result: "i32" },
  eventfd_write: { parameters: ["i32", "u64"], result: "i32" },
  inet_pton: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
  bind: { parameters: ["i32", "buffer", "u32"], result: "i32" },
  getsockname: { parameters: ["i32", "buffer", "buffer"], result: "i32" },
  // These two return a `ssize_t`. No datagram needs its upper half, which would make it a BigInt.
  recvfrom: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "buffer"], result: "i32" },
  sendto: { parameters: ["i32", "buffer", "usize", "i32", "buffer", "u32"], result: "i32" },
} as const;

const HOT = ["memcpy", "recvfrom", "sendto"] as const;

export const AF_INET = 2, AF_INET6 = 10, SOCK_DGRAM = 2;
/** `O_NONBLOCK | O_CLOEXEC`, as `socket` and `eventfd` take them. */
export const NONBLOCKING = 0o4000 | 0o2000000;

let library: Library<typeof SYMBOLS> | undefined;
/** This thread's. It is looked up beforehand, since any later call could change what it holds. */
let errno: Deno.UnsafePointerView;

export function libc(): Library<typeof SYMBOLS>["symbols"] {
  if (library) return library.symbols;
  const paths = { linux: ["libc.so.6"], darwin: [], windows: [] };
  const install = { linux: "it is part of Linux", darwin: "", windows: "" };
  const opened = openLibrary({ name: "libc", overrides: {}, paths, install }, SYMBOLS, HOT);
  errno = new Deno.UnsafePointerView(opened.symbols.__errno_location()!);
  return (library = opened).symbols;
}

const ERROR_NAMES: Readonly<Record<number, string>> = { 98: "EADDRINUSE", 99: "EADDRNOTAVAIL" };

/** Why the last call failed, in the form of Node's system errors. */
export function lastError(): Error & { code?: string } {
  const number = errno.getInt32();
  return Object.assign(new Error(fromCString(libc().strerror(number))), {
    code: ERROR_NAMES[number],
  });
}

/** A variable that a native library reads by itself, and so whatever Deno permits. */
export function nativeEnv(name: string): string {
  return fromCString(libc().getenv(toCString(name)));
}

/** Linux's system calls, for which the C library has no wrapper, or only in its later versions. */
import { openLibrary } from "./library.ts";
import { fromCString, toCString } from "./strings.ts";

const SYMBOLS = {
  // It is variadic, which on Linux changes nothing for integers and pointers.
  syscall: { parameters: ["i64", "pointer", "pointer", "pointer", "pointer"], result: "i32" },
  secure_getenv: { parameters: ["buffer"], result: "pointer" },
} as const;

/** On x86-64, and on arm64. */
const NUMBERS = {
  openat: [257, 56],
  read: [0, 63],
  close: [3, 57],
  gettid: [186, 178],
  tgkill: [234, 131],
  prctl: [157, 167],
  prlimit64: [302, 261],
  getpriority: [140, 141],
  sched_setattr: [314, 274],
  sched_getattr: [315, 275],
  clock_gettime: [228, 113],
  timer_create: [222, 107],
  timer_settime: [223, 110],
  timer_delete: [226, 111],
  rt_sigprocmask: [14, 135],
  rt_sigtimedwait: [128, 137],
} as const;

let symbols: Deno.DynamicLibrary<typeof SYMBOLS>["symbols"] | undefined;

function libc(): NonNullable<typeof symbols> {
  return symbols ??= openLibrary({
    name: "the C library",
    overrides: {},
    paths: { linux: ["libc.so.6"], darwin: [], windows: [] },
    install: { linux: "use a system with glibc", darwin: "", windows: "" },
  }, SYMBOLS).symbols;
}

/** Takes up to four arguments, and returns -1 for a failure. It allocates: keep it off hot paths. */
export function syscall(name: keyof typeof NUMBERS, ...args: (number | BufferSource)[]): number {
  const [a = null, b = null, c = null, d = null] = args.map((arg) =>
    typeof arg === "number"
      ? Deno.UnsafePointer.create(BigInt.asUintN(64, BigInt(arg)))
      : Deno.UnsafePointer.of(arg)
  );
  return libc().syscall(BigInt(NUMBERS[name][Deno.build.arch === "x86_64" ? 0 : 1]), a, b, c, d);
}

/** A variable as a native library would read it. */
export function nativeEnv(variable: string): string {
  return fromCString(libc().secure_getenv(toCString(variable)));
}

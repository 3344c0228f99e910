/** Finds and opens shared libraries. */
import { AudioError, messageOf } from "../src/core/errors.ts";
import { IS_DENO, requireDeno } from "../src/core/runtime.ts";
import { toCString, toWideString } from "./strings.ts";

export interface LibrarySearch {
  /** The name that people know it by. */
  readonly name: string;
  /** Paths that the user set, by the variable's name. When one is set, nothing else is tried. */
  readonly overrides: Readonly<Record<string, readonly string[] | undefined>>;
  /** Names and paths to try in order, on each system. Other systems use Linux's. */
  readonly paths: Readonly<Record<"linux" | "darwin" | "windows", readonly string[]>>;
  /** The line that installs it, on each system. */
  readonly install: Readonly<Record<"linux" | "darwin" | "windows", string>>;
}

export interface Library<S extends Deno.ForeignLibraryInterface> {
  readonly path: string;
  readonly symbols: Deno.DynamicLibrary<S>["symbols"];
}

/**
 * The functions that run in every period. The others are slower to call, and need `--allow-ffi` for
 * every library and not for this one alone.
 */
type Hot<S> = readonly (keyof S)[] | "all";

/** `Deno.build`, for use while a module loads. Another runtime opens no library, so any value does. */
export const BUILD: Pick<typeof Deno.build, "os" | "arch"> = IS_DENO
  ? Deno.build
  : { os: "linux", arch: "x86_64" };

export const SYSTEM: "linux" | "darwin" | "windows" =
  BUILD.os === "darwin" || BUILD.os === "windows" ? BUILD.os : "linux";

/** Whether the library at `path` may be loaded, or with no path any. Asking prompts nobody. */
export function mayUseFfi(path?: string): boolean {
  return IS_DENO && Deno.permissions.querySync({ name: "ffi", path }).state === "granted";
}

/** An environment variable. One that we may not read counts as unset, and prompts nobody. */
export function readEnv(variable: string): string | undefined {
  if (!IS_DENO) return undefined;
  if (Deno.permissions.querySync({ name: "env", variable }).state !== "granted") return undefined;
  return Deno.env.get(variable) || undefined;
}

/** The one path in an environment variable, in the form that `overrides` takes. */
export function pathFromEnv(variable: string): string[] | undefined {
  const path = readEnv(variable);
  return path === undefined ? undefined : [path];
}

const LOADERS = {
  linux: ["libdl.so.2", "dlopen"],
  darwin: ["/usr/lib/libSystem.B.dylib", "dlopen"],
  windows: ["kernel32.dll", "LoadLibraryW"],
} as const;
const RTLD_LAZY = 1;

/**
 * Deno unloads a thread's libraries when that thread ends, which crashes a library whose own
 * threads still run. One more reference, never given back, keeps it in memory.
 */
function pin(path: string, nonblocking = false): void {
  const [loader, name] = LOADERS[SYSTEM];
  if (!mayUseFfi(loader)) return;
  try {
    const load = { name, parameters: ["buffer", "i32"], result: "pointer", nonblocking } as const;
    const system = Deno.dlopen(loader, { load });
    const bytes = (SYSTEM === "windows" ? toWideString : toCString)(path);
    const loading = system.symbols.load(bytes, RTLD_LAZY);
    if (!(loading instanceof Promise)) return system.close();
    // The other thread reads `bytes` in place, so they are held until it is done.
    loading.then(() => bytes).finally(() => system.close());
  } catch {
    // A C library with another loader, such as musl, which never unloads anything.
  }
}

const FINDERS = { ...LOADERS, windows: ["kernel32.dll", "GetModuleHandleW"] } as const;
const RTLD_NOLOAD = SYSTEM === "darwin" ? 0x10 : 0x4;

/** Whether any thread of the process has loaded the library at `path`. False if we cannot tell. */
export function isLoaded(path: string): boolean {
  const [loader, name] = FINDERS[SYSTEM];
  if (!mayUseFfi(loader)) return false;
  try {
    const system = Deno.dlopen(loader, {
      find: { name, parameters: ["buffer", "i32"], result: "pointer" },
    });
    const bytes = (SYSTEM === "windows" ? toWideString : toCString)(path);
    const handle = system.symbols.find(bytes, RTLD_LAZY | RTLD_NOLOAD);
    system.close();
    return handle !== null;
  } catch {
    return false;
  }
}

/** Starts loading the likeliest candidate on another thread, for an `openLibrary` that follows. */
export function preloadLibrary({ overrides, paths }: LibrarySearch): void {
  pin((Object.values(overrides).find(Boolean) ?? paths[SYSTEM])[0], true);
}

/**
 * Deno compiles a stub for each function that it binds, and forty take 10 ms. So a function that is
 * `hot` gets its stub when it is first used, and the others are called through their pointers.
 */
function bindSparingly<S extends Deno.ForeignLibraryInterface>(
  path: string,
  symbols: S,
  hot: Hot<S>,
): Library<S>["symbols"] {
  const functions = Object.entries(symbols) as [string, Deno.ForeignFunction][];
  // A library that lacks a function must be refused now, and not in the middle of a sound.
  const lookups = functions.map(([key, { name = key }]) => [key, { name, type: "pointer" }]);
  const addresses: Record<string, unknown> = Deno.dlopen(path, Object.fromEntries(lookups)).symbols;
  const bind = (key: string, definition: Deno.ForeignFunction) => {
    if (hot === "all" || hot.includes(key)) {
      return Deno.dlopen(path, { [key]: definition }).symbols[key];
    }
    const pointer = new Deno.UnsafeFnPointer(addresses[key] as never, definition);
    return pointer.call.bind(pointer);
  };
  const bound = {};
  for (const [key, definition] of functions) {
    let call: unknown;
    Object.defineProperty(bound, key, { get: () => call ??= bind(key, definition) });
  }
  return bound as Library<S>["symbols"];
}

/**
 * Opens the first candidate that loads, for good. Throws `permission-denied` or `library-missing`.
 * With `hot` it opens sooner, since each function is bound when it is first used.
 */
export function openLibrary<const S extends Deno.ForeignLibraryInterface>(
  search: LibrarySearch,
  symbols: S,
  hot?: Hot<S>,
): Library<S> {
  requireDeno(`loading ${search.name}`);
  const override = Object.entries(search.overrides).find(([, paths]) => paths !== undefined);
  // A path of the user's may be relative, and lead elsewhere by the time that a function is used.
  const lazily = override ? undefined : hot;
  let cause: unknown;
  /** A candidate that loaded, but lacks a function. */
  let unfit: string | undefined;
  for (const path of override?.[1] ?? search.paths[SYSTEM]) {
    try {
      const library = {
        path,
        symbols: lazily ? bindSparingly(path, symbols, lazily) : Deno.dlopen(path, symbols).symbols,
      };
      pin(path);
      return library;
    } catch (error) {
      if (error instanceof Deno.errors.NotCapable) {
        const message = `loading ${search.name} needs the --allow-ffi flag.`;
        throw new AudioError("permission-denied", message, { cause: error });
      }
      if (!unfit && /register symbol/.test(messageOf(error))) [unfit, cause] = [path, error];
      cause ??= error;
    }
  }
  const message = override
    ? `${search.name} did not load from ${override[0]} (${messageOf(cause)}). ` +
      `Correct or unset that variable. To install ${search.name}: ${search.install[SYSTEM]}`
    : unfit
    ? `${unfit} is too old, or is not ${search.name} (${messageOf(cause)}). ` +
      `To install ${search.name}: ${search.install[SYSTEM]}`
    : `${search.name} was not found. To install it: ${search.install[SYSTEM]}`;
  throw new AudioError("library-missing", message, { cause });
}

/** Checks for the public surface. Each failure names the option and what it accepts. */
import { AudioError } from "./errors.ts";

function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.slice(0, 20).map(show).join(", ")}]`;
  if (typeof value === "function") return "a function";
  if (typeof value === "bigint") return `${value}n`;
  if (value instanceof Promise) return "a Promise that has not been awaited";
  if (value instanceof ReadableStream || value instanceof WritableStream) {
    if (value.locked) return `a ${value.constructor.name} that is locked`;
  }
  if (typeof value === "object" && value !== null) {
    return `an object (${value.constructor?.name || "Object"})`;
  }
  return String(value);
}

/** The error for an option that is not what `accepts` describes. */
export function invalidOption(name: string, accepts: string, value: unknown): AudioError {
  return new AudioError("invalid-option", `${name} must be ${accepts}, not ${show(value)}.`);
}

export function checkNumber(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === "number" && value >= min && value <= max) return value;
  throw invalidOption(name, `a number from ${min} to ${max}`, value);
}

export function checkInteger(name: string, value: unknown, min: number, max: number): number {
  if (typeof value === "number" && Number.isInteger(value) && value >= min && value <= max) {
    return value;
  }
  throw invalidOption(name, `a whole number from ${min} to ${max}`, value);
}

export function checkChoice<T>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw invalidOption(name, `one of ${choices.map(show).join(", ")}`, value);
}

export function checkBoolean(name: string, value: unknown): boolean {
  if (typeof value === "boolean") return value;
  throw invalidOption(name, "true or false", value);
}

/** Takes a `Uint8Array`, or else the one other kind of typed array that `typed` names. */
export function checkBytes<T>(name: string, value: T, typed?: string): T {
  const array = value as Uint8Array;
  const isRightKind = ArrayBuffer.isView(value) &&
    (value instanceof Uint8Array || (typed && array[Symbol.toStringTag] === typed));
  if (!isRightKind) throw invalidOption(name, `a Uint8Array${typed ? ` or ${typed}` : ""}`, value);
  try {
    // An array whose buffer was transferred or shrunk passes for empty, but throws when it is used.
    if (array.length === 0) array.at(0);
    return value;
  } catch {
    throw new AudioError("invalid-option", `the buffer of ${name} was transferred. Pass a copy.`);
  }
}

/** For a callback that may be left out. */
export function checkCallback(name: string, value: unknown): void {
  if (value !== undefined && typeof value !== "function") {
    throw invalidOption(name, "a function", value);
  }
}

/** For a signal that may be left out. */
export function checkSignal(signal: unknown): void {
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw invalidOption("signal", "an AbortSignal", signal);
  }
}

/** The options of a call that only waits. The signal ends the wait, and nothing else. */
export type WaitOptions = { readonly signal?: AbortSignal };

export function checkWaitOptions(name: string, options: WaitOptions): void {
  checkKeys(name, options, ["signal"]);
  checkSignal(options.signal);
}

/** Without the fields that are `undefined`, which would replace a default in a spread. */
export function definedFields<T extends object>(options: T): T {
  return Object.fromEntries(
    Object.entries(options).filter(([, value]) => value !== undefined),
  ) as T;
}

const FORMAT_FIELDS = ["sampleRate", "channels", "sampleFormat", "byteOrder", "layout"];

/** Where a key that is unknown here most likely belongs. */
function hintFor(key: string, known: readonly string[]): string {
  if (FORMAT_FIELDS.includes(key) && known.includes("format")) return " It belongs inside format.";
  if (FORMAT_FIELDS.includes(key) && known.includes("as")) return " It belongs inside as.";
  const letters = (text: string) => text.toLowerCase().replace(/[-_]/g, "");
  const meant = known.find((name) => letters(name) === letters(key));
  return meant ? ` Write it as ${meant}.` : "";
}

/**
 * Refuses a misspelt option, which would otherwise be ignored without a word. `example` is shown to
 * whoever gives no options where some are needed.
 */
export function checkKeys(
  name: string,
  options: unknown,
  known: readonly string[],
  example?: string,
): void {
  // These have no keys of their own, so they would pass for options that ask for nothing.
  const isMisplaced = options instanceof AbortSignal || options instanceof Promise;
  if (typeof options !== "object" || options === null || isMisplaced) {
    const wayOut = example ? `Try ${example}.` : `It accepts: ${known.join(", ")}.`;
    const message = `the options for ${name} must be an object, not ${show(options)}. ${wayOut}`;
    throw new AudioError("invalid-option", message);
  }
  for (const [key, value] of Object.entries(options)) {
    if (value === undefined || known.includes(key)) continue;
    throw new AudioError(
      "invalid-option",
      `${name} has no option ${show(key)}.${hintFor(key, known)} It accepts: ${known.join(", ")}.`,
    );
  }
}

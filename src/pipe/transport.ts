/** What the adapters for sources, sinks and connections have in common. */
import { systemError } from "../core/errors.ts";
import { checkBoolean, checkKeys, checkSignal, invalidOption } from "../core/checks.ts";
import { IS_DENO } from "../core/runtime.ts";
import { PIPE_OPTIONS } from "./pipe_state.ts";
import type { PipeOptions, PipeReader, PipeWriter } from "./types.ts";

/** Who closes what an adapter wraps. */
export interface OwnershipOptions {
  /** Keeps what is wrapped open, and unlocked, after the adapter has ended. */
  leaveOpen?: boolean;
}

/** Options of every adapter between a pipe and the outside. */
export interface AdapterOptions extends PipeOptions, OwnershipOptions {
  /** Ends the adapter with the signal's reason, and closes what it wraps. */
  signal?: AbortSignal;
}

export const ADAPTER_OPTIONS = [...PIPE_OPTIONS, "leaveOpen", "signal"] as const;
const SWITCHES = ["leaveOpen", "readAhead", "background", "halfClose", "text"];

/** Refuses unknown options, and checks the signal and the true-or-false ones. */
export function checkOptions(name: string, options: object, known: readonly string[]): void {
  checkKeys(name, options, known);
  for (const [key, value] of Object.entries(options)) {
    if (key === "signal") checkSignal(value);
    else if (value !== undefined && SWITCHES.includes(key)) checkBoolean(key, value);
  }
}

export function hasMethod<K extends string>(
  value: unknown,
  name: K,
): value is Record<K, (...args: never[]) => unknown> {
  return typeof (value as Record<string, unknown> | null | undefined)?.[name] === "function";
}

export const isPipeReader = (value: unknown): value is PipeReader => hasMethod(value, "advanceTo");
export const isPipeWriter = (value: unknown): value is PipeWriter => hasMethod(value, "getBuffer");

export function checkReader(reader: unknown): void {
  if (!isPipeReader(reader)) {
    throw invalidOption("reader", "a PipeReader; see pipeReader()", reader);
  }
}

export function checkWriter(writer: unknown): void {
  if (!isPipeWriter(writer)) {
    throw invalidOption("writer", "a PipeWriter; see pipeWriter()", writer);
  }
}

/** Types a failure of one of the runtime's files or sockets. A user's own error is kept as it is. */
export function transportError(cause: unknown, action: string, transport: object): unknown {
  if (!(cause instanceof Error)) return cause ?? systemError(cause, action);
  const isSystem = /\(os error \d+\)/.test(cause.message) ||
    IS_DENO && Object.values(Deno.errors).some((type) => cause instanceof type);
  if (!isSystem) return cause;
  const isNetwork = "remoteAddr" in transport || /^(Connection|NotConnected)/.test(cause.name);
  return systemError(cause, action, isNetwork ? "network" : "io");
}

/** For when another outcome has been reported, or the thing may be closed already. */
export async function closeQuietly(transport: { close?(): unknown }): Promise<void> {
  try {
    await transport.close?.();
  } catch {
    // Nobody is left to tell.
  }
}

/** The writers that feed a sink. */
export const sinkWriters = new WeakSet<PipeWriter>();

/**
 * Completes a writer and, where it feeds a sink, waits until that has everything and is closed.
 * Other writers are not waited for: their reader may be the caller's next step.
 */
export async function finishWriter(writer: PipeWriter): Promise<void> {
  writer.complete();
  if (sinkWriters.has(writer)) await writer.readerCompleted;
}

/** What went wrong, in a form that programs can rely on. `docs/errors.md` explains each. */
export type AudioErrorCode =
  | "invalid-option"
  | "invalid-state"
  | "closed"
  | "permission-denied"
  | "library-missing"
  | "unsupported"
  | "corrupt"
  | "truncated"
  | "limit-exceeded"
  | "not-found"
  | "already-exists"
  | "io"
  | "network"
  | "device-not-found"
  | "device-failed"
  | "device-lost"
  | "render-failed";

/**
 * The one error type of this package. The message gives the cause and the way out; `code` is
 * stable. An aborted operation rejects with its signal's reason instead.
 *
 * @example
 * ```ts
 * import { AudioError, audioFormat } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * assert.throws(
 *   () => audioFormat({ sampleRate: 0, channels: 2, sampleFormat: "s16" }),
 *   (error) => error instanceof AudioError && error.code === "invalid-option",
 * );
 * ```
 */
export class AudioError extends Error {
  /** The kind of failure. */
  readonly code: AudioErrorCode;

  /** Providers and formatters of your own can throw these too. */
  constructor(code: AudioErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = "AudioError";
    this.code = code;
  }

  /** `AudioError [code]: message` */
  override toString(): string {
    return `${this.name} [${this.code}]: ${this.message}`;
  }
}

/** The message of anything that can be thrown. */
export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/**
 * Types an error from the runtime's files, sockets or permissions. `action` completes "cannot …".
 * Our own errors and aborts pass through unchanged.
 */
export function systemError(cause: unknown, action: string, code: "io" | "network" = "io"): Error {
  if (cause instanceof AudioError) return cause;
  if (cause instanceof DOMException && /^(Abort|Timeout)Error$/.test(cause.name)) return cause;
  // Deno's own message for a missing permission names the flag.
  const message = `cannot ${action}: ${messageOf(cause)}`;
  const name = cause instanceof Error ? cause.name : "";
  if (name === "NotCapable" || name === "PermissionDenied") {
    return new AudioError("permission-denied", message, { cause });
  }
  if (name === "NotFound") return new AudioError("not-found", message, { cause });
  if (name === "AlreadyExists") return new AudioError("already-exists", message, { cause });
  return new AudioError(code, message, { cause });
}

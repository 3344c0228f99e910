import { AudioError, messageOf } from "../core/errors.ts";
import { invalidOption } from "../core/checks.ts";
import { bytesOf } from "../pipe/byte_sequence.ts";

/** Turns messages into bytes and back. Either way may be asynchronous; the order is kept. */
export interface Formatter<T> {
  /** The payload for a message. */
  encode(message: T): Uint8Array | Promise<Uint8Array>;
  /** The message in a payload, which is the formatter's to keep. Throwing skips this message. */
  decode(payload: Uint8Array): T | Promise<T>;
}

/**
 * Messages are plain bytes. This is a handler's default.
 *
 * Errors: `invalid-option` for a message that is not bytes.
 *
 * @example
 * ```ts
 * import { bytesFormatter } from "@audiopipe/audiopipe/message";
 * import assert from "node:assert/strict";
 *
 * assert.deepEqual(bytesFormatter().encode(Uint8Array.of(1)), Uint8Array.of(1));
 * ```
 */
export function bytesFormatter(): Formatter<Uint8Array> {
  return { encode: (message) => bytesOf("a message", message), decode: (payload) => payload };
}

const EXCERPT_BYTES = 60;

/** Quoted and escaped, so that a peer's bytes cannot steer a terminal. */
function excerpt(payload: Uint8Array): string {
  const text = JSON.stringify(new TextDecoder().decode(payload.subarray(0, EXCERPT_BYTES)));
  return text.replace(/\p{Cc}/gu, "\ufffd") + (payload.length > EXCERPT_BYTES ? "…" : "");
}

/**
 * Messages are JSON in UTF-8. `T` is what you expect; nothing checks that the peer keeps to it.
 *
 * Errors: `invalid-option` for a value that JSON cannot hold; `corrupt` for a payload that is not
 * JSON, with its first bytes in the message.
 *
 * @example
 * ```ts
 * import { jsonFormatter, MessageHandler } from "@audiopipe/audiopipe/message";
 * import { Pipe } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * const formatter = jsonFormatter<{ volume: number }>();
 * await using messages = new MessageHandler(new Pipe(), { formatter });
 * await messages.write({ volume: 0.5 });
 * assert.deepEqual(await messages.read(), { volume: 0.5 });
 * ```
 */
export function jsonFormatter<T = unknown>(): Formatter<T> {
  const encoder = new TextEncoder();
  const decoder = new TextDecoder("utf-8", { fatal: true });
  return {
    encode(message) {
      let text: string | undefined;
      try {
        text = JSON.stringify(message);
      } catch (cause) {
        const problem = `the message cannot be written as JSON: ${messageOf(cause)}`;
        throw new AudioError("invalid-option", problem, { cause });
      }
      if (text === undefined) throw invalidOption("a message", "a JSON value", message);
      return encoder.encode(text);
    },
    decode(payload) {
      try {
        return JSON.parse(decoder.decode(payload));
      } catch (cause) {
        throw new AudioError("corrupt", `${excerpt(payload)} is not JSON in UTF-8.`, { cause });
      }
    },
  };
}

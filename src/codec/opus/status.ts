import { AudioError } from "../../core/errors.ts";

/**
 * The negative results of `OpusEncoder` and `OpusDecoder`, with libopus's own values.
 *
 * @example
 * ```ts
 * import { OpusDecoder, OpusStatus } from "@audiopipe/audiopipe";
 * import assert from "node:assert/strict";
 *
 * const format = { sampleRate: 48000, channels: 1, sampleFormat: "s16" } as const;
 * using decoder = await OpusDecoder.create({ format });
 * assert.equal(decoder.decode(Uint8Array.of(0xff), new Int16Array(5760)), OpusStatus.invalidPacket);
 * ```
 */
export const OpusStatus: {
  /** The PCM or the count of frames has a length that the codec cannot take. */
  readonly badArgument: -1;
  /** The result does not fit in the buffer. */
  readonly bufferTooSmall: -2;
  /** libopus failed. */
  readonly internalError: -3;
  /** The packet is not Opus. */
  readonly invalidPacket: -4;
} = Object.freeze({ badArgument: -1, bufferTooSmall: -2, internalError: -3, invalidPacket: -4 });

/** For calls whose arguments we have checked, so that only an unusual libopus can refuse them. */
export function expectOk(status: number, action: string): number {
  if (status >= 0) return status;
  const message = `libopus cannot ${action} (status ${status}). Use version 1.2 or later.`;
  throw new AudioError("unsupported", message);
}

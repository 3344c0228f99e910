import { AudioError } from "../core/errors.ts";
import { checkInteger, checkKeys } from "../core/checks.ts";
import { runStage } from "../core/stream_shell.ts";
import { bytesOf } from "../pipe/byte_sequence.ts";
import { Pipe } from "../pipe/pipe.ts";
import type { ByteSequence } from "../pipe/types.ts";
import { type Framing, PayloadReader } from "./framing.ts";

/** Options of the length prefix. */
export interface LengthPrefixOptions {
  /**
   * The largest message, without its prefix. 16 MiB by default, and at most 1 GiB. Below it, memory
   * follows the bytes that have arrived, whatever length was announced. Empty messages are allowed.
   */
  maxBytes?: number;
}

const PREFIX_BYTES = 4;

function limitOf(name: string, options: LengthPrefixOptions): number {
  checkKeys(name, options, ["maxBytes"]);
  const { maxBytes = 16 << 20 } = options;
  return checkInteger("maxBytes", maxBytes, 0, 1 << 30);
}

function tooLarge(length: number, maxBytes: number, wayOut = "Raise maxBytes to allow it.") {
  const problem = `a message of ${length} bytes is over the limit of ${maxBytes}.`;
  return new AudioError("limit-exceeded", `${problem} ${wayOut}`);
}

function writePrefix(target: Uint8Array, length: number): void {
  for (let i = 0; i < PREFIX_BYTES; i++) target[i] = length >>> (24 - 8 * i);
}

function readPrefix(buffer: ByteSequence, maxBytes: number): number {
  let length = 0;
  for (let i = 0; i < PREFIX_BYTES; i++) length = length * 256 + buffer.at(i);
  if (length <= maxBytes) return length;
  const text = String.fromCharCode(...buffer.toBytes(0, PREFIX_BYTES));
  if (text === "OggS" || text === "RIFF") {
    throw tooLarge(length, maxBytes, `"${text}" starts a container: open it with openAudio.`);
  }
  if (!/^[ -~]+$/.test(text)) throw tooLarge(length, maxBytes);
  throw tooLarge(length, maxBytes, `The data starts with ${JSON.stringify(text)}, not a length.`);
}

/**
 * The framing that puts each message after its length, as four big-endian bytes.
 *
 * Errors: `invalid-option`; `limit-exceeded` for a message above `maxBytes`, in either direction.
 *
 * @example
 * ```ts
 * import { lengthPrefix, MessageHandler } from "@audiopipe/audiopipe/message";
 * import { Pipe } from "@audiopipe/audiopipe/pipe";
 * import assert from "node:assert/strict";
 *
 * await using messages = new MessageHandler(new Pipe(), { framing: lengthPrefix({ maxBytes: 8 }) });
 * await assert.rejects(messages.write(new Uint8Array(9)), { code: "limit-exceeded" });
 * ```
 */
export function lengthPrefix(options: LengthPrefixOptions = {}): Framing {
  const maxBytes = limitOf("lengthPrefix", options);
  const prefix = new Uint8Array(PREFIX_BYTES);
  return {
    write(writer, payload) {
      if (payload.length > maxBytes) throw tooLarge(payload.length, maxBytes);
      writePrefix(prefix, payload.length);
      writer.write(prefix);
      writer.write(payload);
    },
    find(buffer) {
      if (buffer.length < PREFIX_BYTES) return PREFIX_BYTES;
      const end = PREFIX_BYTES + readPrefix(buffer, maxBytes);
      return buffer.length < end ? end : { start: PREFIX_BYTES, end, next: end };
    },
  };
}

/**
 * Turns packets into bytes for a socket or file. Each comes out as one chunk, after its length as
 * four big-endian bytes.
 *
 * Errors: `invalid-option`; `limit-exceeded` for a packet above `maxBytes`.
 *
 * @example
 * ```ts
 * import { LengthPrefixEncoderStream } from "@audiopipe/audiopipe/message";
 * import assert from "node:assert/strict";
 *
 * const bytes = ReadableStream.from([Uint8Array.of(9)]).pipeThrough(new LengthPrefixEncoderStream());
 * assert.deepEqual(await Array.fromAsync(bytes), [Uint8Array.of(0, 0, 0, 1, 9)]);
 * ```
 */
export class LengthPrefixEncoderStream
  extends TransformStream<Uint8Array, Uint8Array<ArrayBuffer>> {
  /** Checks the options at once. */
  constructor(options: LengthPrefixOptions = {}) {
    super();
    const maxBytes = limitOf("LengthPrefixEncoderStream", options);
    runStage(this, (emit) => ({
      push(chunk) {
        const packet = bytesOf("a packet", chunk);
        if (packet.length > maxBytes) throw tooLarge(packet.length, maxBytes);
        const framed = new Uint8Array(PREFIX_BYTES + packet.length);
        writePrefix(framed, packet.length);
        framed.set(packet, PREFIX_BYTES);
        emit(framed);
      },
      finish() {},
    }));
  }
}

/**
 * Turns length-prefixed bytes, cut anywhere, back into one chunk for each packet. Any error comes
 * after the last whole packet.
 *
 * Errors: `invalid-option`; `limit-exceeded` as soon as a prefix is above `maxBytes`; `truncated`
 * if the bytes end inside a packet.
 *
 * @example
 * ```ts
 * import { LengthPrefixDecoderStream } from "@audiopipe/audiopipe/message";
 * import assert from "node:assert/strict";
 *
 * const bytes = ReadableStream.from([Uint8Array.of(0, 0, 0), Uint8Array.of(2, 8, 9)]);
 * const packets = bytes.pipeThrough(new LengthPrefixDecoderStream());
 * assert.deepEqual(await Array.fromAsync(packets), [Uint8Array.of(8, 9)]);
 * ```
 */
export class LengthPrefixDecoderStream
  extends TransformStream<Uint8Array, Uint8Array<ArrayBuffer>> {
  /** Checks the options at once. */
  constructor(options: LengthPrefixOptions = {}) {
    super();
    const maxBytes = limitOf("LengthPrefixDecoderStream", options);
    const { reader, writer } = new Pipe();
    const payloads = new PayloadReader(reader, lengthPrefix({ maxBytes }));
    runStage(this, () => ({
      push(chunk) {
        writer.write(chunk);
        return writer.flush();
      },
      async read() {
        let packet = payloads.tryRead();
        while (packet === undefined) packet = await payloads.readMore();
        return packet;
      },
      finish: () => writer.complete(),
      close: () => reader.complete(),
    }));
  }
}

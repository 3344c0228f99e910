/**
 * Whole messages, in order, over any byte transport. Framing and formatter are separate and
 * replaceable. Nothing here needs a permission of its own.
 *
 * @module
 */
export type { DispatchOptions } from "./dispatch.ts";
export { bytesFormatter, type Formatter, jsonFormatter } from "./formatters.ts";
export type { Framing, MessageBounds } from "./framing.ts";
export {
  lengthPrefix,
  LengthPrefixDecoderStream,
  LengthPrefixEncoderStream,
  type LengthPrefixOptions,
} from "./length_prefix.ts";
export { MessageHandler, type MessageHandlerOptions } from "./message_handler.ts";
export type { MessageTransport } from "./transport.ts";
